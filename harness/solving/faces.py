"""Boundary conditions, met by solving them for the nodes nearest each face."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from harness.solving.conditions import described
from harness.solving.differences import weights
from harness.solving.fitted import EDGE_NODES
from problems.arrays import Floats
from problems.errors import InputError
from problems.model.calculus import call, partial_derivative
from problems.model.edges import clamped
from problems.model.evolution import Evolution
from problems.model.expression import Expression, Symbol, compiled, symbols
from problems.model.parts import Condition

_EXTRAPOLATED = 4


@dataclass(frozen=True, eq=False)
class Face:
    """One field's conditions at one end. Each takes the place of the equation at one node."""

    evolution: Evolution
    field: str
    side: int
    """Node 0 or node −1."""
    stated: tuple[Expression, ...]
    fitted: tuple[int, ...]
    """Where too few are stated, the orders of the derivatives that follow their fitted values."""

    @property
    def count(self) -> int:
        return len(self.stated) + len(self.fitted)

    @property
    def held(self) -> slice:
        return self.inward(self.count)

    def inward(self, count: int) -> slice:
        return slice(count) if self.side == 0 else slice(-1, -count - 1, -1)

    @cached_property
    def _conditions(self) -> list[tuple[Any, dict[int, Any]]]:
        """Each one's residual, and its slope by each derivative of the field."""
        found = []
        names = (self.evolution.in_space(self.field, k) if k else self.field for k in self.fitted)
        followed = (call("-", Symbol(name), Symbol(f"#{i}")) for i, name in enumerate(names))
        for each in (*self.stated, *followed):
            safe = clamped(each)
            own = {self.evolution.split(n)[2]: n for n in symbols(each) if self._is_own(n)}
            slopes = {k: compiled(partial_derivative(safe, name)) for k, name in own.items()}
            found.append((compiled(safe), slopes))
        return found

    def _is_own(self, name: str) -> bool:
        return self.evolution.split(name)[:2] == (self.field, 0)

    def stencil(self, order: int, step: float) -> Floats:
        """For a derivative on the face, from the nodes inward."""
        return np.asarray(
            weights(order, 0, EDGE_NODES) / (step if self.side == 0 else -step) ** order
        )

    def hold(
        self, values: Floats, step: float, others: Callable[[str], Floats], edges: Floats | None
    ) -> None:
        """Set the nodes of the field's `values`, in place. `others` gives any other symbol.

        They are extrapolated from within, and then take one Newton step. That is exact for a linear
        condition, and as accurate as the differences for another. A face that follows fitted values
        reads them from `edges`.
        """
        near, count = values[:, self.inward(EDGE_NODES)], self.count
        at, zero = _OnFace(self, near, step, others), np.zeros(len(values))
        for index, order in enumerate(self.fitted):
            assert edges is not None
            fitted = edges[:, self.inward(EDGE_NODES)] @ self.stencil(order, step)
            # Draws of a formula may outnumber the fit's own that they stand in for.
            at[f"#{index}"] = np.resize(fitted, len(values))
        for node in range(count):
            inner = near[:, count : count + _EXTRAPOLATED]
            near[:, node] = inner @ weights(0, count - node, _EXTRAPOLATED)
        residuals = np.stack([residual(at) + zero for residual, _ in self._conditions], axis=-1)
        rows = [
            sum(np.outer(each(at) + zero, self.stencil(k, step)[:count]) for k, each in own.items())
            for _, own in self._conditions
        ]
        matrices = np.stack(rows, axis=1)
        if count == 1:
            near[:, 0] -= residuals[:, 0] / matrices[:, 0, 0]
            return
        # Cramer's rule, since no field has more than two conditions at a face.
        (a, b), (c, d) = matrices.transpose(1, 2, 0)
        near[:, 0] -= (d * residuals[:, 0] - b * residuals[:, 1]) / (a * d - b * c)
        near[:, 1] -= (a * residuals[:, 1] - c * residuals[:, 0]) / (a * d - b * c)


class _OnFace(dict[str, Floats]):
    def __init__(
        self, face: Face, near: Floats, step: float, others: Callable[[str], Floats]
    ) -> None:
        self._face, self._near, self._step, self._others = face, near, step, others

    def __missing__(self, name: str) -> Floats:
        base, in_time, in_space = self._face.evolution.split(name)
        if (base, in_time) == (self._face.field, 0):
            return self._near @ self._face.stencil(in_space, self._step)
        value = np.asarray(self._others(name))
        return value[..., self._face.side] if value.ndim else value


def faces_of(evolution: Evolution, nodes: Floats, drifts: Mapping[str, float]) -> list[Face]:
    """`drifts` has the factor on each field's highest derivative in space, if its order is odd."""
    stated: dict[tuple[str, int], list[Condition]] = {}
    for condition in (each for each in evolution.model.conditions if evolution.time not in each.at):
        stated.setdefault(_owner(evolution, nodes, condition), []).append(condition)
    found = []
    for field, order in evolution.orders_in_space.items() if not evolution.is_ring else ():
        own = [stated.get((field, side), []) for side in (0, -1)]
        counts = _counts(order, own, drifts.get(field, 0.0))
        for side, conditions, count in zip((0, -1), own, counts, strict=True):
            if len(conditions) > count:
                raise _unmet(conditions[count], f"the equation of {field} takes only {count} there")
            given = tuple(evolution.model.residual(each.equation) for each in conditions)
            highest = {_order(evolution, field, each) for each in given}
            fitted = [k for k in range(order) if k not in highest][: count - len(given)]
            found += [Face(evolution, field, side, given, tuple(fitted))] * bool(count)
    return found


def _counts(order: int, stated: Sequence[Sequence[Condition]], drift: float) -> list[int]:
    """Half of the conditions on each side. An odd one belongs where the waves come in."""
    counts = [order // 2] * 2
    if order % 2:
        # u_t = u_x and u_t = −u_xxx both carry short waves towards the first node.
        counts[int((drift > 0) == (order == 1))] += 1
    most = (order + 1) // 2
    return [max(count, min(len(own), most)) for count, own in zip(counts, stated, strict=True)]


def _order(evolution: Evolution, field: str, condition: Expression) -> int:
    return max(k for base, _, k in map(evolution.split, symbols(condition)) if base == field)


def _owner(evolution: Evolution, nodes: Floats, condition: Condition) -> tuple[str, int]:
    """The field whose derivative in a boundary condition is highest, and the condition's side."""
    place, residual = (
        condition.at[str(evolution.space)],
        evolution.model.residual(condition.equation),
    )
    sides = [side for side in (0, -1) if np.isclose(place, nodes[side], 0, 1e-9 * np.ptp(nodes))]
    orders = {
        base: _order(evolution, base, residual)
        for base, in_time, _ in map(evolution.split, symbols(residual))
        if base in evolution.orders_in_space and not in_time
    }
    if evolution.is_ring or not sides:
        raise _unmet(condition, "it is not at an end of a bounded coordinate")
    if not all(map(evolution.is_known, symbols(residual))):
        raise _unmet(condition, "it has a derivative in time that the state does not hold")
    if not orders:
        raise _unmet(condition, "it holds no field that has a derivative in space in the equations")
    return max(orders, key=orders.__getitem__), sides[0]


def _unmet(condition: Condition, cause: str) -> InputError:
    return InputError(
        f"A forecast cannot meet {described(condition)}, since {cause}. Use 'harness predict' for "
        "the fitted experiments, or rewrite or remove that condition and fit again."
    )
