"""A forecast in time: the corrected equation, solved from a new start for each posterior draw."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from harness.solving.assimilation import Assimilation
from harness.solving.driving import (
    Driving,
    borrowed_events,
    borrowed_inputs,
    borrowed_parameters,
    finite_values,
    only_fitted_times,
    refuse_unknown_inputs,
)
from harness.solving.faces import Face
from harness.solving.fitted import fitted_draws
from harness.solving.grids import Grids, grids_for
from harness.solving.lines import MethodOfLines
from harness.solving.nodes import Nodes
from harness.solving.outlook import Outlook
from harness.solving.scenario import Scenario, first_measurements, start_of
from harness.solving.snapshot import from_snapshot
from harness.solving.summaries import Forecast, Summary
from harness.solving.turns import turning_times
from harness.storage.opened import OpenRun
from problems.arrays import Floats
from problems.errors import InputError
from problems.model.evolution import Evolution
from problems.model.expression import symbols
from problems.model.task import spans
from problems.model.timing import Schedule

_TRIAL_DRAWS = 4
# The default and the most draws. A draw of a PDE, or of a fit to a long record, costs far more.
_DRAWS, _COSTLY_DRAWS = (200, 2000), (60, 400)
_LONG = 10_000
# Boundary values that are not known may move by their field's whole range, within this share of
# the fitted record's duration. A forecast is refused where that moves it by the second share.
_SWING, _MOST_INFLUENCE = 0.1, 0.02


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
        self._places = scenario.places(task, evolution.space)
        needs = {**task.domain, time: (begin, self._end)}
        refuse_unknown_inputs(task, scenario.columns, scenario.formulas, needs, time)

    def solved(self, posterior: OpenRun) -> Forecast:
        """`posterior` is the run, with those of its draws that are to be used."""
        summaries: dict[str, Summary] = {}
        grids, errors, unsettled = self._grids(posterior)
        for name, influence in self._influence_of_edges(posterior, int(grids.min())).items():
            errors[name] = np.hypot(errors.get(name, 0.0), influence / 2)
        # The rows with the last time come last, since their solution has seen all that went before.
        order = sorted(set(grids), key=lambda each: self._times[grids == each].max())
        for cells in order:
            lines, states, warnings = self._started(posterior, cells, self._count)
            rows = grids == cells
            times, places = self._times[rows], self._places[rows]
            added = {name: each[rows] for name, each in errors.items()}
            outlook = Outlook(lines, states, self._begin, times, places, added, cells == order[-1])
            for name, summary in outlook.summaries.items():
                blank = Summary(*np.empty((len(summary), len(rows))))
                for whole, own in zip(summaries.setdefault(name, blank), summary, strict=True):
                    whole[rows] = own
        warnings += [*self._assumptions(lines[0]), *unsettled]
        warnings += outlook.warnings(self._opened.along_solutions())
        for name, bounds in self._evolution.model.bounds.items():
            # Interpolation in space, and the errors of a grid, may have crossed them.
            for each in summaries[name][:4]:
                each.clip(*bounds.ends, out=each)
        stopped = int(np.sum(outlook.stopped < np.inf))
        return Forecast(summaries, warnings, outlook.informative_until, stopped)

    def draws(self) -> dict[str, Floats]:
        """Of each quantity of an ODE, at the points."""
        lines, states, _ = self._started(self._opened, 0, self._count)
        return Outlook(
            lines, states, self._begin, self._times, self._places, keeps_draws=True
        ).draws

    def _grids(self, posterior: OpenRun) -> Grids:
        if not self._evolution.space:
            return Grids(np.zeros(len(self._times), int), {}, [])
        return grids_for(
            lambda cells: self._started(posterior, cells, _TRIAL_DRAWS)[:2],
            self._formulas,
            self._begin,
            self._times,
            self._places,
        )

    def _influence_of_edges(self, posterior: OpenRun, cells: int) -> dict[str, Floats]:
        """How far each field at the points depends on open boundaries after the fitted times."""
        low, high = self._task.domain[self._evolution.time]
        # A new start or forcing has been refused already if a boundary is open.
        if not self._evolution.space or self._is_new or spans((low, high), self._begin, self._end):
            return {}
        lines, states, _ = self._started(posterior, cells, _TRIAL_DRAWS)
        if not (faces := [each for each in lines[0].faces if each.fitted]):
            return {}
        ranges = {name: most - least for name, (least, most) in lines[0].fitted.ranges.items()}

        def swinging(own: MethodOfLines) -> MethodOfLines:
            def edges(name: str, axis: int, time: float) -> Floats:
                assert own.fitted.edges
                share = np.clip((time - high) / (_SWING * (high - low)), 0, 1)
                return np.asarray(own.fitted.edges(name, axis, time) + share * ranges[name])

            return replace(own, fitted=replace(own.fitted, edges=edges))

        held, moved = (
            Outlook(each, states, self._begin, self._times, self._places).summaries
            for each in (lines, list(map(swinging, lines)))
        )
        found = {name: np.abs(moved[name].median - held[name].median) for name in ranges}
        is_known = all((found[name] <= _MOST_INFLUENCE * ranges[name]).all() for name in ranges)
        # A slope that follows its fitted values would not feel the swing.
        if not is_known or any(each.fitted != (0,) for each in faces):
            raise self._open(faces[0], f"{self._evolution.time} from {low:g} to {high:g}")
        return found

    def _nodes(self, cells: int) -> Nodes:
        return Nodes.of(self._evolution, self._task.domain, cells)

    def _formulas(self, time: float, cells: int) -> dict[str, Floats]:
        nodes, every = self._nodes(cells), {**self._given, **self._scenario.formulas}
        grids = np.meshgrid(*nodes.axes, indexing="ij", sparse=True)
        at = dict(zip(self._evolution.space, grids, strict=True))
        at[self._evolution.time] = np.asarray(time)
        if time != self._begin:
            every = {n: each for n, each in every.items() if self._evolution.time in symbols(each)}
        return {name: finite_values(name, each, at, nodes.shape) for name, each in every.items()}

    def _started(
        self, posterior: OpenRun, cells: int, count: int
    ) -> tuple[list[MethodOfLines], list[Floats], list[str]]:
        """Each group of draws, with its state at the start; and warnings."""
        opened, scenario, begin = self._opened, self._scenario, self._begin
        nodes, inputs = self._nodes(cells), self._task.inputs
        schedules = {**self._task.schedules, **scenario.schedules}
        driving = Driving(
            self._evolution, nodes, inputs, scenario.columns, scenario.formulas, schedules
        )
        method, seed = posterior.experiments[0].method, posterior.run.seed
        parts = fitted_draws(method, self._task, posterior.fit, self._evolution, nodes, count, seed)
        lines = list(map(driving.lines, parts))
        for each in lines:
            self._refuse_unknown(each)
        if self._turns is None:
            self._turns = turning_times(lines[0], scenario.formulas.values(), begin, self._end)
        turns = [np.add.outer(self._turns, (0, *each.lags)).ravel().tolist() for each in lines]
        lines = [replace(e, breaks=(*e.breaks, *own)) for e, own in zip(lines, turns, strict=True)]
        # A new record may begin at any stage of its experiment, where no initial condition holds.
        is_start = not scenario.first_rows or begin == self._task.domain[self._evolution.time][0]
        states, settled = zip(
            *(start_of(each, self._given, begin, is_start) for each in lines), strict=True
        )
        warnings = list(borrowed_inputs(opened, scenario.columns, scenario.formulas))
        if scenario.first_rows and len(nodes.axes) > 1:
            states = from_snapshot(self._task, scenario, lines, states, begin, settled[0])
        elif scenario.first_rows:
            # There is one coordinate in space at most.
            measured = first_measurements(opened, scenario, self._times, self._places.sum(axis=1))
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
        time = self._evolution.time
        low, high = self._task.domain[time]
        is_within = spans((low, high), self._begin, self._end)
        for name in (n for n in lines.fitted.along if n not in lines.forcing and not is_within):
            raise only_fitted_times(self._task, name, time)
        if (faces := [each for each in lines.faces if each.fitted]) and self._is_new:
            raise self._open(faces[0], "the fitted start and forcing")

    @property
    def _is_new(self) -> bool:
        """Whether the start or the forcing differs from the fitted one."""
        scenario, low = self._scenario, self._task.domain[self._evolution.time][0]
        is_restarted = self._given or self._begin != low or scenario.first_rows
        return bool(is_restarted) or scenario.redrives(self._task)

    def _open(self, face: Face, scope: str) -> InputError:
        example = self._evolution.in_space(face.field, face.axis, face.fitted[0])
        return InputError(
            f"{_lacking(face)}, and the fitted values there hold only for {scope}. State what "
            "holds at each end in the model file, as in conditions = [{ at = "
            f'{{ {face.place} }}, equation = "{example} = 0" }}], and fit again.'
        )

    def _assumptions(self, lines: MethodOfLines) -> Iterator[str]:
        yield from borrowed_parameters(self._opened)
        yield from borrowed_events(self._opened, self._scenario.schedules)
        asked = Schedule.of_intervals(self._times, self._begin).values.max()
        for name in self._evolution.model.changes:
            if (fitted := self._task.schedules.get(name)) and asked > 1.5 * fitted.values.max():
                yield (
                    f"{name} is the change since the previous point, or since the start. That is "
                    f"up to {asked:g} long here, and was at most {fitted.values.max():g} in the "
                    "fit. Add points in between for shorter intervals."
                )
        for name in lines.unsolved_outputs:
            yield f"{name} is left out, since the equations do not give its derivatives."
        for face in (each for each in lines.faces if each.fitted):
            yield f"{_lacking(face)}, so the forecast follows the fitted values there."


def _lacking(face: Face) -> str:
    amount = "too few conditions" if face.stated else "no condition"
    return f"The model has {amount} on {face.field} at {face.place}"
