"""Boundary conditions, met by solving them for the nodes nearest each face."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from harness.solving.differences import weights
from harness.solving.fitted import EDGE_NODES
from harness.solving.nodes import Nodes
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
    nodes: Nodes
    field: str
    axis: int
    side: int
    """Node 0 or node −1."""
    stated: tuple[Expression, ...]
    fitted: tuple[int, ...]
    """Where too few are stated, the orders of the derivatives that follow their fitted values."""
    is_axis: bool = False
    """Whether the equations divide by zero there."""

    @property
    def place(self) -> str:
        return f"{self.evolution.space[self.axis]} = {self.nodes.axes[self.axis][self.side]:g}"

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
        names = (self.evolution.in_space(self.field, self.axis, k) for k in self.fitted)
        followed = (call("-", Symbol(name), Symbol(f"#{i}")) for i, name in enumerate(names))
        for each in (*self.stated, *followed):
            safe = clamped(each)
            own = {len(self.evolution.split(n)[2]): n for n in symbols(each) if self.is_own(n)}
            slopes = {k: compiled(partial_derivative(safe, name)) for k, name in own.items()}
            found.append((compiled(safe), slopes))
        return found

    def is_own(self, name: str) -> bool:
        """Whether a symbol is the field, or one of its derivatives across the face."""
        base, in_time, in_space = self.evolution.split(name)
        return (base, in_time) == (self.field, 0) and set(in_space) <= {self.axis}

    def stencil(self, order: int) -> Floats:
        """For a derivative on the face, from the nodes inward."""
        step = self.nodes.steps[self.axis]
        return np.asarray(
            weights(order, 0, EDGE_NODES) / (step if self.side == 0 else -step) ** order
        )

    def hold(self, values: Floats, others: Callable[[str], Floats], edges: Floats | None) -> None:
        """Set the nodes of the field's `values`, in place. `others` gives any other symbol.

        They are extrapolated from within, and then take one Newton step. That is exact for a linear
        condition, and as accurate as the differences for another. A face that follows fitted values
        reads them from `edges`.
        """
        near, count = self.nodes.along(values, self.axis)[..., self.inward(EDGE_NODES)], self.count
        at, zero = _OnFace(self, near, others), np.zeros(near.shape[:-1])
        for index, order in enumerate(self.fitted):
            assert edges is not None
            fitted = edges[..., self.inward(EDGE_NODES)] @ self.stencil(order)
            # Draws of a formula may outnumber the fit's own that they stand in for.
            at[f"#{index}"] = np.resize(fitted, zero.shape)
        for node in range(count):
            inner = near[..., count : count + _EXTRAPOLATED]
            near[..., node] = inner @ weights(0, count - node, _EXTRAPOLATED)
        residuals = [residual(at) + zero for residual, _ in self._conditions]
        rows = [
            sum(np.multiply.outer(self.stencil(k)[:count], e(at) + zero) for k, e in own.items())
            for _, own in self._conditions
        ]
        matrices = np.array(rows)
        if count == 1:
            near[..., 0] -= residuals[0] / matrices[0, 0]
            return
        # Cramer's rule, since no field has more than two conditions at a face.
        (a, b), (c, d) = matrices
        near[..., 0] -= (d * residuals[0] - b * residuals[1]) / (a * d - b * c)
        near[..., 1] -= (a * residuals[1] - c * residuals[0]) / (a * d - b * c)


class _OnFace(dict[str, Floats]):
    def __init__(self, face: Face, near: Floats, others: Callable[[str], Floats]) -> None:
        self._face, self._near, self._others = face, near, others

    def __missing__(self, name: str) -> Floats:
        face = self._face
        if face.is_own(name):
            return self._near @ face.stencil(len(face.evolution.split(name)[2]))
        return face.nodes.along(self._others(name), face.axis)[..., face.side]


def faces_of(
    evolution: Evolution, nodes: Nodes, drifts: Mapping[tuple[str, int], float]
) -> list[Face]:
    """`drifts` has the factor on each field's highest derivative along an axis, if that is odd.

    On the axis of radial coordinates, a field that has no condition is symmetric.
    """
    stated: dict[tuple[str, int, int], list[Condition]] = {}
    for condition in (each for each in evolution.model.conditions if evolution.time not in each.at):
        stated.setdefault(_owner(evolution, nodes, condition), []).append(condition)
    found, domain = [], {n: (e[0], e[-1]) for n, e in zip(evolution.space, nodes.axes, strict=True)}
    for (field, axis), order in evolution.orders_in_space.items():
        if evolution.rings[axis]:
            continue
        own = [stated.get((field, axis, side), []) for side in (0, -1)]
        counts = _counts(order, own, drifts.get((field, axis), 0.0))
        for side, conditions, count in zip((0, -1), own, counts, strict=True):
            if len(conditions) > count:
                raise _unmet(conditions[count], f"the equation of {field} takes only {count} there")
            given = tuple(evolution.model.residual(each.equation) for each in conditions)
            if (is_axis := side in evolution.singular_sides(axis, domain)) and not given:
                given = tuple(
                    Symbol(evolution.in_space(field, axis, 2 * k + 1)) for k in range(count)
                )
            highest = {_order(evolution, field, axis, each) for each in given}
            fitted = tuple([k for k in range(order) if k not in highest][: count - len(given)])
            found += [Face(evolution, nodes, field, axis, side, given, fitted, is_axis)] * bool(
                count
            )
    return found


def _counts(order: int, stated: Sequence[Sequence[Condition]], drift: float) -> list[int]:
    """Half of the conditions on each side. An odd one belongs where the waves come in."""
    counts = [order // 2] * 2
    if order % 2:
        # u_t = u_x and u_t = −u_xxx both carry short waves towards the first node.
        counts[int((drift > 0) == (order == 1))] += 1
    most = (order + 1) // 2
    return [max(count, min(len(own), most)) for count, own in zip(counts, stated, strict=True)]


def _order(evolution: Evolution, field: str, axis: int, condition: Expression) -> int:
    used = map(evolution.split, symbols(condition))
    return max(own.count(axis) for base, _, own in used if base == field)


def _owner(evolution: Evolution, nodes: Nodes, condition: Condition) -> tuple[str, int, int]:
    """The field whose derivative in a boundary condition is highest, and the axis and the side."""
    if len(condition.at) > 1:
        raise _unmet(condition, "it holds at one point, and not on a whole face")
    ((name, place),) = condition.at.items()
    axis, residual = evolution.space.index(name), evolution.model.residual(condition.equation)
    ticks = nodes.axes[axis]
    sides = [side for side in (0, -1) if np.isclose(place, ticks[side], 0, 1e-9 * np.ptp(ticks))]
    orders = {
        base: _order(evolution, base, axis, residual)
        for base, in_time, _ in map(evolution.split, symbols(residual))
        if (base, axis) in evolution.orders_in_space and not in_time
    }
    if evolution.rings[axis] or not sides:
        raise _unmet(condition, "it is not at an end of a bounded coordinate")
    if not all(map(evolution.is_known, symbols(residual))):
        raise _unmet(condition, "it has a derivative in time that the state does not hold")
    if not orders:
        raise _unmet(condition, "it holds no field that has a derivative in space in the equations")
    return max(orders, key=orders.__getitem__), axis, sides[0]


def _unmet(condition: Condition, cause: str) -> InputError:
    return InputError(
        f"A forecast cannot meet {condition.description}, since {cause}. Use 'harness predict' for "
        "the fitted experiments, or rewrite or remove that condition and fit again."
    )
