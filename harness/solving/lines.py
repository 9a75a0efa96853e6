"""The method of lines (Schiesser, 1991): all draws as one banded system of ODEs.

Space is discretised by central differences, uₓₓ ≈ (uᵢ₋₁ − 2uᵢ + uᵢ₊₁) / h², and SciPy's LSODA
integrates in time. An ODE has one node.
"""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from harness.solving.evolution import Evolution, Linear
from harness.solving.inputs import Forcing, Inputs
from problems.expression import evaluate, symbols
from problems.task import Floats

# A draw that grows to this many times its size is held still, so that the others can go on.
_BLOW_UP = 1e4
_MOST_EVALUATIONS = 200_000


@dataclass(frozen=True, eq=False)
class MethodOfLines:
    evolution: Evolution
    inputs: Inputs
    nodes: Floats
    """Evenly spaced, with the faces among them."""
    forcing: Mapping[str, Forcing]
    """In place of the fitted sources."""

    @cached_property
    def faces(self) -> dict[tuple[str, int], Linear | None]:
        """The condition on each field that diffuses or moves, at node 0 and at node −1.

        Where the model gives none, the slope is taken to be zero.
        """
        model, space = self.evolution.model, self.evolution.space
        used = [
            self.evolution.split(name) for name in symbols(*map(model.residual, model.equations))
        ]
        found: dict[tuple[str, int], Linear | None] = {
            (base, side): None
            for base, _, order in used
            for side in (0, -1)
            if order and base in model.fields
        }
        for condition in (each for each in model.conditions if list(each.at) == [space]):
            residual = model.residual(condition.equation)
            bases = {model.derivative(name)[0] for name in symbols(residual)}
            for field, side in found:
                on_face = np.isclose(
                    condition.at[str(space)], self.nodes[side], 0, 1e-9 * np.ptp(self.nodes)
                )
                if on_face and bases & set(model.fields) == {field}:
                    found[field, side] = Linear.of(residual, (field, f"{field}_{space}"))
        return found

    def values(self, time: float, state: Floats) -> "Symbols":
        """`state` has shape (draws, nodes, state variables)."""
        return Symbols(self, time, state)

    def quantities(self, time: float, state: Floats) -> dict[str, Floats]:
        """All that a method predicts, shape (draws, nodes)."""
        model, values = self.evolution.model, self.values(time, state)
        zero = np.zeros(state.shape[:2])
        with np.errstate(all="ignore"):
            values |= zip(
                self.evolution.highest,
                self.evolution.highest_values(values, zero.shape),
                strict=True,
            )
            found = {
                name: values[name] for name in (*model.fields, *model.sources, *model.corrections)
            }
            for name in model.outputs:
                # An output may read a derivative in time that the equations do not give.
                with suppress(KeyError):
                    found[name] = values[name] = evaluate(
                        model.argument(model.outputs[name]), values
                    )
        return {name: each + zero for name, each in (found | self.inputs.unknowns).items()}

    def solve(
        self, start: Floats, times: Floats, sizes: Floats, tolerance: float
    ) -> tuple[Floats, Floats]:
        """The state at each of the rising `times`, the first being `start`'s; and who ran away."""
        from scipy.integrate import solve_ivp

        evolution, shape, calls = self.evolution, start.shape, iter(range(_MOST_EVALUATIONS))
        limit = _BLOW_UP * np.maximum(sizes, np.abs(start).max(axis=(0, 1)))

        def rhs(time: float, flat: Floats) -> Floats:
            if next(calls, None) is None:
                raise FloatingPointError(
                    "The solution changes too quickly to follow. Forecast a shorter time."
                )
            state = flat.reshape(shape)
            values = self.values(time, state)
            values |= zip(
                evolution.highest, evolution.highest_values(values, shape[:2]), strict=True
            )
            rates = [
                evolution.rate(f, k + 1)
                for f, order in evolution.orders.items()
                for k in range(order)
            ]
            change = np.nan_to_num(
                np.stack([values[name] for name in rates], axis=-1), posinf=0, neginf=0
            )
            for field, side in self.faces:
                change[:, side, evolution.state.index(field)] = 0
            # A smooth brake, since the solver would stall at a sudden one.
            excess = (np.abs(state) / limit).max(axis=-1, keepdims=True)
            return np.asarray((change * np.clip(2 - excess, 0, 1) ** 2).ravel())

        states = start[None]
        if len(times) > 1:
            band = min(shape[-1] * (3 if len(self.nodes) > 1 else 1), start.size) - 1
            absolute = np.broadcast_to(0.1 * tolerance * sizes, shape).ravel()
            with np.errstate(all="ignore"):
                solved = solve_ivp(
                    rhs,
                    (times[0], times[-1]),
                    start.ravel(),
                    "LSODA",
                    times,
                    rtol=tolerance,
                    atol=absolute,
                    lband=band,
                    uband=band,
                )
            if not solved.success:
                raise FloatingPointError(
                    "The corrected equation has no solution that far. Forecast a shorter time."
                )
            states = solved.y.T.reshape(len(times), *shape)
        return states, (np.abs(states) > limit).any(axis=(0, 2, 3))


class Symbols(dict[str, Floats]):
    """Each symbol at one time, computed when first asked for; shape (draws, nodes) or less."""

    def __init__(self, lines: MethodOfLines, time: float, state: Floats) -> None:
        self._lines, self._evolution = lines, lines.evolution
        self._at = {self._evolution.time: np.array(time)}
        if space := self._evolution.space:
            self._at[space] = lines.nodes
        super().__init__(self._at | lines.inputs.unknowns)
        self._zero = np.zeros(state.shape[:2])
        self.update(zip(self._evolution.state, np.moveaxis(state, -1, 0).copy(), strict=True))
        for (field, side), condition in lines.faces.items():
            self._hold(field, side, condition)

    def _hold(self, field: str, side: int, condition: Linear | None) -> None:
        """Set a face's value so that a u + b uₓ + c = 0, with uₓ ≈ (−3u₀ + 4u₁ − u₂) / 2h."""
        a, b, c = (0.0, 1.0, 0.0)
        if condition:
            a, b, c = (
                (evaluate(e, self) + self._zero)[:, side]
                for e in (*condition.factors, condition.rest)
            )
        nodes, values, inward = self._lines.nodes, self[field], 1 if side == 0 else -1
        step = 2 * (nodes[side + inward] - nodes[side])
        inner = 4 * values[:, side + inward] - values[:, side + 2 * inward]
        values[:, side] = -(c + b * inner / step) / (a - 3 * b / step)

    def __missing__(self, name: str) -> Floats:
        lines, model = self._lines, self._evolution.model
        base, in_time, in_space = self._evolution.split(name)
        if in_space:
            value = _differentiate(
                self[self._evolution.rate(base, in_time)] + self._zero, lines.nodes, in_space
            )
        elif function := name in model.corrections and lines.inputs.functions.get(
            model.function_of(name)
        ):
            value = function.evaluate(self.arguments(name))
        else:
            value = (lines.forcing.get(name) or lines.inputs.along[name])(self._at)
        self[name] = value
        return value

    def arguments(self, correction: str) -> list[Floats]:
        """Of a correction that reads the state."""
        model = self._evolution.model
        owner = model.function_of(correction)
        own = dict(
            zip(
                model.corrections[owner].arguments,
                model.corrections[correction].arguments,
                strict=True,
            )
        )
        read = self._lines.inputs.functions[owner].arguments
        return [evaluate(model.argument(own[text]), self) + self._zero for text in read]


def _differentiate(values: Floats, nodes: Floats, order: int) -> Floats:
    step = nodes[1] - nodes[0]
    if order == 1:
        return np.asarray(np.gradient(values, step, axis=1, edge_order=2))
    return np.pad(np.diff(values, 2, axis=1), ((0, 0), (1, 1)), mode="edge") / float(step) ** 2
