"""A forecast: the corrected equation, solved from a new start for each posterior draw."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from harness.solving.assimilation import Assimilation
from harness.solving.conditions import refuse_later_conditions
from harness.solving.driving import Driving, finite_values
from harness.solving.faces import Face
from harness.solving.fitted import FittedDraws, fitted_draws
from harness.solving.grids import Grids, grids_for
from harness.solving.lines import MethodOfLines
from harness.solving.outlook import Outlook
from harness.solving.scenario import Scenario, first_measurements, start_of
from harness.solving.summaries import Summary
from harness.solving.turns import turning_times
from harness.storage.opened import OpenRun
from problems.arrays import Floats
from problems.errors import InputError
from problems.model import Model
from problems.model.evolution import Evolution
from problems.model.task import Domain, spans

_TRIAL_DRAWS = 4
# The default and the most draws. A draw of a PDE, or of a fit to a long record, costs far more.
_DRAWS, _COSTLY_DRAWS = (200, 2000), (60, 400)
_LONG = 10_000


Posterior = Callable[[Floats, int], list[FittedDraws]]
"""From nodes and a number of draws to those draws, in groups."""


class Forecast(NamedTuple):
    summaries: dict[str, Summary]
    warnings: list[str]
    informative_until: float
    stopped: int
    """The number of draws that were stopped early."""


def evolution_of(model: Model, domain: Domain) -> Evolution:
    """The model as an initial value problem. It refuses a model that is not one."""
    # This comes before Evolution's own refusals, whose advice would not mend such a model.
    if model.time:
        refuse_later_conditions(model, domain, model.time)
    evolution = Evolution(model)
    if not model.time:
        refuse_later_conditions(model, domain, evolution.time)
    return evolution


def own_posterior(opened: OpenRun, evolution: Evolution) -> Posterior:
    """The fit's draws, with its corrections as the functions that it learned."""
    first, seed = opened.experiments[0], opened.run.seed
    return lambda nodes, count: fitted_draws(
        first.method, first.task, opened.fit, evolution, nodes, count, seed
    )


class Forecaster:
    def __init__(
        self, opened: OpenRun, evolution: Evolution, scenario: Scenario, draws: int | None
    ) -> None:
        """Refuses points that cannot be forecast, and too many draws."""
        self._opened, self._evolution, self._scenario = opened, evolution, scenario
        model, time = evolution.model, evolution.time
        task = self._task = opened.experiments[0].task
        is_long = max(len(each.values) for each in task.observations.values()) > _LONG
        self._count = opened.count(
            draws, *(_COSTLY_DRAWS if evolution.space or is_long else _DRAWS)
        )
        self._times = times = scenario.points[:, model.coordinates.index(time)]
        self._given, begin = dict(scenario.initial), task.domain[time][0]
        if time in self._given:
            begin = float(finite_values(time, self._given.pop(time), {}, ()))
        elif scenario.first_rows:
            begin = float(times[: len(next(iter(scenario.first_rows.values())))].min())
        if times.min() < begin:
            raise InputError(
                f"The forecast starts at {time} = {begin:g}, and a point has {time} = "
                f"{times.min():g}. Drop it, or start earlier, as in --initial "
                f"{time}={times.min():g}."
            )
        self._begin, self._end = begin, float(times.max())
        self._turns: tuple[float, ...] | None = None
        self._places = np.zeros(len(times))
        if space := evolution.space:
            low, high = task.domain[space]
            self._places = task.wrapped(scenario.points)[:, model.coordinates.index(space)]
            if self._places.min() < low or self._places.max() > high:
                raise InputError(f"Keep {space} within the fitted range, {low:g} to {high:g}.")
        self._driving(np.zeros(1)).refuse_unknown(task.domain, begin, self._end)

    def solved(self, posterior: Posterior) -> Forecast:
        summaries: dict[str, Summary] = {}
        grids, errors, unsettled = self._grids(posterior)
        # The rows with the last time come last, since their solution has seen all that went before.
        for cells in sorted(set(grids), key=lambda each: self._times[grids == each].max()):
            lines, states, warnings = self._started(posterior, cells, self._count)
            rows = grids == cells
            times, places = self._times[rows], self._places[rows]
            outlook = Outlook(
                lines, states, self._begin, times, places, {n: e[rows] for n, e in errors.items()}
            )
            for name, summary in outlook.summaries.items():
                blank = Summary(*np.empty((len(summary), len(rows))))
                for whole, own in zip(summaries.setdefault(name, blank), summary, strict=True):
                    whole[rows] = own
        warnings += [*self._assumptions(lines[0]), *unsettled]
        warnings += outlook.warnings(self._opened.along_solutions())
        stopped = int(np.sum(outlook.stopped < np.inf))
        return Forecast(summaries, warnings, outlook.informative_until, stopped)

    def _grids(self, posterior: Posterior) -> Grids:
        if not self._evolution.space:
            return Grids(np.zeros(len(self._times)), {}, [])
        return grids_for(
            lambda cells: self._started(posterior, cells, _TRIAL_DRAWS)[:2],
            self._formulas,
            self._begin,
            self._times,
            self._places,
        )

    def _nodes(self, cells: int) -> Floats:
        space = self._evolution.space
        return np.linspace(*self._task.domain[space], cells + 1) if space else np.zeros(1)

    def _formulas(self, time: float, cells: int) -> dict[str, Floats]:
        nodes, every = self._nodes(cells), {**self._given, **self._scenario.formulas}
        at = {self._evolution.space or "": nodes, self._evolution.time: np.asarray(time)}
        return {name: finite_values(name, each, at, nodes.shape) for name, each in every.items()}

    def _driving(self, nodes: Floats) -> Driving:
        scenario = self._scenario
        return Driving(
            self._evolution, nodes, self._task.inputs, scenario.columns, scenario.formulas
        )

    def _started(
        self, posterior: Posterior, cells: int, count: int
    ) -> tuple[list[MethodOfLines], list[Floats], list[str]]:
        """Each group of draws, with its state at the start; and warnings."""
        opened, scenario, begin = self._opened, self._scenario, self._begin
        driving = self._driving(nodes := self._nodes(cells))
        lines = list(map(driving.lines, posterior(nodes, count)))
        for each in lines:
            self._refuse_unknown(each)
        if self._turns is None:
            self._turns = turning_times(lines[0], scenario.formulas.values(), begin, self._end)
        lines = [replace(each, breaks=(*each.breaks, *self._turns)) for each in lines]
        # A new record may begin at any stage of its experiment, where no initial condition holds.
        is_start = not scenario.first_rows or begin == self._task.domain[self._evolution.time][0]
        states, settled = zip(
            *(start_of(each, self._given, begin, is_start) for each in lines), strict=True
        )
        warnings = list(driving.warnings(len(opened.experiments)))
        if scenario.first_rows:
            measured = first_measurements(opened, scenario, self._times, self._places)
            random = np.random.default_rng(0)
            states, unsettled = zip(
                *(
                    Assimilation(each, measured, state, begin, settled[0]).draw(random)
                    for each, state in zip(lines, states, strict=True)
                ),
                strict=True,
            )
            if unsettled[0]:
                warnings.append(
                    f"The first rows do not settle {', '.join(unsettled[0])}, so the bands start "
                    "as wide as its range in the fit. Raise --start-from, or give it in --initial."
                )
        elif self._given and (rest := [n for n in self._evolution.state if n not in settled[0]]):
            warnings.append(f"{', '.join(rest)} is not in --initial, so it starts from its fit.")
        return lines, list(states), warnings

    def _refuse_unknown(self, lines: MethodOfLines) -> None:
        """What was fitted along the observed solution is known for its times alone."""
        time, scenario = self._evolution.time, self._scenario
        low, high = self._task.domain[time]
        is_within = spans((low, high), self._begin, self._end)
        for name in (n for n in lines.fitted.along if n not in lines.forcing and not is_within):
            fix = (
                f"Give it a column in the points, or a formula, as in --forcing {name}=0"
                if name in self._evolution.model.sources
                else "Keep the points in that range, or let it depend on the state and fit again"
            )
            raise InputError(f"{name} is known for {time} from {low:g} to {high:g} only. {fix}.")
        if not (faces := [each for each in lines.faces if each.fitted]):
            return
        is_new = bool(self._given or self._begin != low or scenario.first_rows or scenario.formulas)
        inputs, points = self._task.inputs, scenario.points
        is_new |= not all(
            name in inputs and np.allclose(own.at(points), inputs[name].at(points), atol=0)
            for name, own in scenario.columns.items()
        )
        if is_new or not is_within:
            face, space = faces[0], self._evolution.space
            scope = "the fitted start and forcing" if is_new else f"{time} from {low:g} to {high:g}"
            example = self._evolution.in_space(face.field, face.fitted[0])
            raise InputError(
                f"{self._lacking(lines, face)}, and the fitted values there hold only for {scope}. "
                "State what holds at each end in the model file, as in conditions = [{ at = "
                f'{{ {space} = {lines.nodes[face.side]:g} }}, equation = "{example} = 0" }}], '
                "and fit again."
            )

    def _assumptions(self, lines: MethodOfLines) -> Iterator[str]:
        opened = self._opened
        own = [name for name, each in opened.model.unknowns.items() if each.per_experiment]
        if own and len(opened.experiments) > 1:
            yield (
                f"{', '.join(own)} has the value from the first experiment, "
                f"{opened.experiments[0].label!r}; the bands do not allow for another value."
            )
        for name in lines.unsolved_outputs:
            yield f"{name} is left out, since the equations do not give its derivatives."
        for face in (each for each in lines.faces if each.fitted):
            yield f"{self._lacking(lines, face)}, so the forecast follows the fitted values there."

    def _lacking(self, lines: MethodOfLines, face: Face) -> str:
        return (
            f"The model has {'too few conditions' if face.stated else 'no condition'} on "
            f"{face.field} at {self._evolution.space} = {lines.nodes[face.side]:g}"
        )
