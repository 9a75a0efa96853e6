"""What drives a forecast: inputs, constants and sources, as fitted or as newly given."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from harness.solving.fitted import FittedDraws, Forcing, space_time_points
from harness.solving.lines import MethodOfLines
from problems.arrays import Floats
from problems.errors import InputError
from problems.model.evolution import Evolution
from problems.model.expression import Expression, evaluate, symbols
from problems.model.inputs import Input
from problems.model.names import Order
from problems.model.task import Domain, spans


def finite_values(
    name: str, expression: Expression, at: Mapping[str, Floats], shape: tuple[int, ...]
) -> Floats:
    with np.errstate(all="ignore"):
        values = np.zeros(shape) + (
            evaluate(expression, at) if set(symbols(expression)) <= set(at) else np.nan
        )
    if not np.isfinite(values).all():
        raise InputError(
            f"The value given for {name!r} is not a finite number everywhere; change it."
        )
    return np.asarray(values)


@dataclass(frozen=True, eq=False)
class Driving:
    """A formula comes before a column, and a column before what was fitted."""

    evolution: Evolution
    nodes: Floats
    fitted: Mapping[str, Input]
    columns: Mapping[str, Input]
    formulas: Mapping[str, Expression]

    @cached_property
    def _sampled(self) -> dict[str, Input]:
        found = {**self.fitted, **self.columns}
        return {name: each for name, each in found.items() if name not in self.formulas}

    @cached_property
    def _axis(self) -> int:
        return self.evolution.model.coordinates.index(self.evolution.time)

    def lines(self, draws: FittedDraws) -> MethodOfLines:
        model, sampled = self.evolution.model, {}
        forcing: dict[str, Forcing] = {}
        for name in (*model.given_symbols, *model.sources):
            base, order = model.derivative(name)
            if base in self.formulas:
                formula = model.along(self.formulas[base], order)
                forcing[name] = partial(finite_values, base, formula, shape=self.nodes.shape)
            elif base in self._sampled:
                forcing[name] = self._sampler(self._sampled[base], order)
                sampled[name] = self._sampled[base], len(order)
        timed = [each for each in self._sampled.values() if self._axis in each.axes]
        breaks = tuple(time for each in timed for time in each.breaks(self._axis).tolist())
        # A longer step could pass over a pulse in a smooth input.
        gaps = (
            np.diff(np.unique(each.points[:, each.axes.index(self._axis)])).max()
            for each in timed
            if each.hold == "smooth"
        )
        longest = min(gaps, default=np.inf)
        return MethodOfLines(self.evolution, draws, self.nodes, forcing, breaks, longest, sampled)

    def _sampler(self, given: Input, order: Order) -> Forcing:
        evolution, clock = self.evolution, self.evolution.time
        if evolution.space:
            points = partial(space_time_points, evolution, nodes=self.nodes)
            return lambda at: given.at(points(np.atleast_1d(at[clock])), order)
        quick = given.in_time(len(order))

        def value(at: Mapping[str, Floats]) -> Floats:
            time = at[clock]
            return given.at(time[:, None], order) if time.ndim else np.asarray(quick(float(time)))

        return value

    def refuse_unknown(self, domain: Domain, begin: float, end: float) -> None:
        """An input must be known wherever the equations are solved. `domain` is the fit's."""
        time = self.evolution.time
        for name, given in self._sampled.items():
            for place, axis in enumerate(given.axes):
                coordinate = self.evolution.model.coordinates[axis]
                needed = (begin, end) if axis == self._axis else domain[coordinate]
                known = given.bounds[:, place] if name in self.columns else domain[coordinate]
                if given.reaches(axis, *needed) if name in self.columns else spans(known, *needed):
                    continue
                start = f", start at --initial {time}={known[0]:g}"
                raise InputError(
                    f"{name} is known for {coordinate} from {known[0]:g} to {known[1]:g} only, and "
                    f"the forecast needs it from {needed[0]:g} to {needed[1]:g}. Give it a column "
                    f"that covers that range{start * bool(axis == self._axis and begin < known[0])}"
                    f", or give a formula, as in --forcing {name}=0."
                )

    def warnings(self, experiments: int) -> Iterator[str]:
        for name in (name for name in self.columns if name in self.formulas):
            yield f"{name} is taken from --forcing, and its column is not used."
        for name, given in self._sampled.items():
            if name not in self.columns and (experiments > 1 or given.axes):
                whose = "first fitted experiment" if experiments > 1 else "fitted data"
                yield f"The points have no column {name}, so its values are taken from the {whose}."
