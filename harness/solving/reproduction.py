"""Whether solving a fit's equations gives its own fields back.

A fit can follow the data without meeting its equations. Its parameters and corrections then mean
nothing. Every experiment is cut into stretches, each about two cycles long, so that a chaotic
system has no time to stray. Solving all of them would take too long, so the equations' residuals
are computed in all, and the equations are solved over the stretches where those are largest.
A boundary value problem is solved whole.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from harness.solving.driving import Driving
from harness.solving.fitted import fitted_draws
from harness.solving.integration import Integration
from harness.solving.nodes import Nodes
from harness.solving.posing import evolution_of, needs_stepping
from harness.solving.summaries import summarised
from harness.storage.experiments import Experiment
from methods.base import Fit
from methods.draws import checked_draws, mean_values
from problems.arrays import Floats
from problems.errors import InputError
from problems.model.edges import clamped
from problems.model.evolution import Evolution
from problems.model.expression import Symbol, evaluate, symbols
from problems.model.roughness import resolved_ticks, turns
from problems.model.task import Task, covered_grid

_DRAWS, _TIMES, _PLANE_TIMES = 8, 25, 6
# The cells in one space coordinate, and the fewest and the most along each of two.
_CELLS, _PLANE_CELLS = 100, (24, 128)
_SWING_TIMES = 200
_STEADY_CELLS = {1: 64, 2: 18, 3: 6}
_PDE_STRETCHES, _TURNS, _MOST_SAMPLES, _PIECES = 3, 4, 300, 8
_TOLERANCE = 1e-5
# A tenth of each is the number of standard deviations by which a solution may depart.
_BANDS, _UNMET, _FORCED = 10.0, 20.0, 30.0
# A solver that stalls on a PDE would otherwise make the check far slower than the fit.
_PDE_STEPS = 3000
# The stretches that are solved, and the nodes and the points at once at which residuals are taken.
_MOST_SOLVED, _SCREENED_CELLS, _AT_ONCE = 4, 10, 50_000


class Stretch(NamedTuple):
    experiment: Experiment
    span: tuple[float, float] | None
    """None for the whole of a boundary value problem."""


class Departure(NamedTuple):
    stretch: Stretch
    field: str
    share: float
    """The root mean square distance from the fitted field, as a share of that field's spread."""


def worst_departure(
    experiments: Sequence[Experiment], fit: Fit, seed: int, limit: float
) -> Departure | None:
    """Of the field and the stretch that leave most. None if the model cannot be solved.

    A departure beyond the `limit` is looked at more closely.
    """
    model = experiments[0].task.model
    try:
        if _is_steady(experiments[0].task):
            return _steady_departure(experiments, fit, seed)
        evolution = Evolution(model)
        spans = [_spans(each, fit, evolution, seed) for each in experiments]
        stretches = [
            Stretch(e, span) for e, own in zip(experiments, spans, strict=True) for span in own
        ]
        if len(stretches) > _MOST_SOLVED:
            pairs = zip(experiments, spans, strict=True)
            defects = np.hstack([_defects(each, fit, evolution, own, seed) for each, own in pairs])
            # Each equation is measured against its own typical defect, since their units differ.
            scores = (defects / (defects.mean(axis=1, keepdims=True) + 1e-300)).max(axis=0)
            stretches = [stretches[index] for index in np.argsort(-scores)[:_MOST_SOLVED]]
        shares = np.array([_departures(each, fit, evolution, seed, limit) for each in stretches])
    except InputError:
        return None
    row, column = np.unravel_index(shares.argmax(), shares.shape)
    return Departure(stretches[row], model.fields[column], float(shares.max()))


def _is_steady(task: Task) -> bool:
    """Whether it is a boundary value problem that decides its solution.

    A source or a correction of the coordinates could make any fields a solution.
    """
    from harness.solving.steady.posedness import why_open
    from harness.solving.steady.starts import state_of

    model = task.model
    is_free = any(set(e.arguments) & set(model.coordinates) for e in model.corrections.values())
    if (
        is_free
        or model.sources
        or needs_stepping(model)
        or (model.time and len(model.coordinates) > 1)
    ):
        return False
    is_posed = not why_open(model, task.domain) and not state_of(model, task.domain)
    return is_posed and not evolution_of(model, task.domain)


def _steady_departure(experiments: Sequence[Experiment], fit: Fit, seed: int) -> Departure | None:
    """None if no solution is found, which a coarse grid may be to blame for."""
    from harness.solving.steady.solutions import Solutions

    found = []
    for experiment in experiments:
        model, grid = experiment.task.model, covered_grid(experiment.task)
        cells, fields = _STEADY_CELLS[len(model.coordinates)], {n: Symbol(n) for n in model.fields}
        start = Solutions.fitted(experiment, fit, model, {}, cells, _DRAWS, seed)
        fitted, solved = (each.of(fields, grid) for each in (start, start.solved()))
        for name, own in fitted.items():
            errors = summarised(solved[name] - own).median
            size = max(
                own.mean(axis=0).std(), 0.01 * np.abs(own).mean(), _BANDS * own.std(axis=0).mean()
            )
            if np.isfinite(share := np.sqrt(np.mean(errors**2)) / (size or 1.0)):
                found.append(Departure(Stretch(experiment, None), name, float(share)))
    return max(found, key=lambda each: each.share, default=None)


def _spans(
    experiment: Experiment, fit: Fit, evolution: Evolution, seed: int
) -> list[tuple[float, float]]:
    """Consecutive ranges of time that cover the domain."""
    task = experiment.task
    low, high = task.domain[evolution.time]
    if evolution.space:
        # The edge of a front is unstable, and would magnify the least error over a longer time.
        count = max(_PDE_STRETCHES, _swings(experiment, fit, evolution, seed))
        return list(pairwise(np.linspace(low, high, count + 1).tolist()))
    longest = max(task.observations.values(), key=lambda each: len(each.values))
    times = np.sort(longest.points[:, 0])
    count = max(turns(each.points[:, 0], each.values) for each in task.observations.values())
    samples = len(times) * _TURNS // max(count, _TURNS)
    if task.model.inputs:
        # A solver stops at each sample of an input.
        samples = min(samples, _MOST_SAMPLES)
    cuts = np.linspace(0, len(times), -(-len(times) // max(samples, 1)) + 1)[1:-1].astype(int)
    return list(pairwise(np.unique([low, *times[cuts], high]).tolist()))


def _swings(experiment: Experiment, fit: Fit, evolution: Evolution, seed: int) -> int:
    """How many times over a PDE's quickest field changes by twice its spread, at a typical node."""
    task, fields = experiment.task, experiment.task.model.fields
    times = np.linspace(*task.domain[evolution.time], _SWING_TIMES)
    points = Nodes.of(evolution, task.domain, _SCREENED_CELLS // len(evolution.space)).points(
        evolution, times
    )
    draws = checked_draws(experiment.method, task, fit, points, _DRAWS, seed, fields)
    means = [draws[name].mean(axis=0).reshape(len(times), -1) for name in fields]
    changes = (np.abs(np.diff(e, axis=0)).sum(axis=0).mean() / (2 * e.std() or 1.0) for e in means)
    return int(max(changes))


def _defects(
    experiment: Experiment,
    fit: Fit,
    evolution: Evolution,
    spans: Sequence[tuple[float, float]],
    seed: int,
) -> Floats:
    """The integral of each equation's absolute residual over each span; (equations, spans)."""
    task = experiment.task
    residuals = [clamped(task.model.residual(text)) for text in task.model.equations]
    nodes = Nodes.of(evolution, task.domain, _SCREENED_CELLS)
    firsts, lasts = np.array(spans).T
    points = nodes.points(evolution, np.linspace(firsts, lasts, _TIMES, axis=1).ravel())
    parts = []
    for some in np.split(points, range(_AT_ONCE, len(points), _AT_ONCE)):
        names = symbols(*residuals)
        values = mean_values(experiment.method, task, fit, names, some, _DRAWS, seed)
        if not set(names) <= set(values):
            raise InputError("The method does not give all that the equations read.")
        with np.errstate(all="ignore"):
            parts.append([evaluate(each, values) + np.zeros(len(some)) for each in residuals])
    sizes = np.abs(np.nan_to_num(np.hstack(parts))).reshape(len(residuals), len(spans), -1)
    return np.asarray(sizes.mean(axis=2) * (lasts - firsts))


def _departures(
    stretch: Stretch, fit: Fit, evolution: Evolution, seed: int, limit: float
) -> Floats:
    """An error in the equations adds up in proportion to time. What grows faster comes from the
    system's own instability, as when a boundary value problem is solved from one end. So an ODE's
    departure is no more than its pieces could add up to."""
    experiment, span = stretch
    assert span
    whole, summed = _distances(experiment, fit, evolution, span, seed), np.zeros(1)
    if evolution.space or whole.max() <= limit:
        return whole
    for piece in pairwise(np.linspace(*span, _PIECES + 1).tolist()):
        summed = summed + _distances(experiment, fit, evolution, piece, seed)
        if summed.max() >= whole.max():
            return whole
    return np.minimum(whole, summed)


def _cells(task: Task, evolution: Evolution) -> list[int]:
    """In a plane, the grid is somewhat finer than the measurements are."""
    if len(evolution.space) < 2:
        return [_CELLS] * len(evolution.space)
    points = max((each.points for each in task.observations.values()), key=len)
    counts = dict(zip(task.model.coordinates, resolved_ticks(points), strict=True))
    return [int(np.clip(1.25 * counts[name], *_PLANE_CELLS)) for name in evolution.space]


def _distances(
    experiment: Experiment, fit: Fit, evolution: Evolution, span: tuple[float, float], seed: int
) -> Floats:
    task, method, fields = experiment.task, experiment.method, experiment.task.model.fields
    nodes = Nodes.of(evolution, task.domain, _cells(task, evolution))
    times = np.linspace(*span, _PLANE_TIMES if len(nodes.axes) > 1 else _TIMES)
    whole = np.append(times, np.linspace(*task.domain[evolution.time], 2 * len(times)))
    draws = checked_draws(method, task, fit, nodes.points(evolution, whole), _DRAWS, seed, fields)
    fitted = np.stack([draws[name].reshape(-1, len(whole), len(nodes)) for name in fields], axis=-1)
    sizes = np.maximum(
        fitted.mean(axis=0).std(axis=(0, 1)), 0.01 * np.abs(fitted).mean(axis=(0, 1, 2))
    )
    # A distance within the fit's own band is no sign of anything.
    sizes = np.maximum(sizes, _BANDS * fitted.std(axis=0).mean(axis=(0, 1)))
    inputs = task.inputs
    if fit.diagnostics.get("switches_between_samples"):
        inputs = {name: each.switched_earlier() for name, each in inputs.items()}
    driving, rows, solved = Driving(evolution, nodes, inputs, {}, {}, task.schedules), [], []
    is_forced = False
    for part in fitted_draws(method, task, fit, evolution, nodes, _DRAWS, seed, span):
        lines, is_forced = driving.lines(part), is_forced or bool(part.forces)
        if any(face.fitted for face in lines.faces):
            raise InputError("The model leaves a boundary open.")
        most = _PDE_STEPS if evolution.space else None
        solver = Integration(lines, lines.fitted_start, times, part.sizes, _TOLERANCE, most)
        states = solver.advance(times)
        if np.median(solver.stopped) < np.inf:
            return np.full(len(fields), np.inf)
        # The state leaves out the values on the faces, which follow from their conditions.
        values = [lines.values(time, state) for time, state in zip(times, states, strict=True)]
        solved.append(np.transpose([[each[n] for n in fields] for each in values], (2, 0, 3, 1)))
        rows.append(np.arange(len(fitted))[part.rows])
    # The median draw, since the draws of a wide posterior need not each be a solution.
    errors = np.concatenate(solved) - fitted[np.concatenate(rows), : len(times)]
    # At the first time they could differ only on the walls of a sudden start.
    errors[:, 0] = 0
    if is_forced:
        # Random forces take a solution away by as much as they set the draws apart.
        sizes = np.maximum(sizes, _FORCED * np.sqrt(errors.var(axis=0).mean(axis=(0, 1))))
    if evolution.space:
        # A PDE's draws meet only some of its infinitely many constraints. If their band is right,
        # the mean misses the others by about as much as the draws differ, so twice that is allowed.
        sizes = np.maximum(sizes, _UNMET * np.sqrt(errors.var(axis=0).mean(axis=(0, 1))))
    errors = np.median(errors, axis=0)
    return np.asarray(np.sqrt(np.mean(errors**2, axis=(0, 1))) / np.where(sizes > 0, sizes, 1.0))
