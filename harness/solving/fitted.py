"""What a fit gives a forecast: each draw's parameters, corrections and sources."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from harness.solving.disturbances import Force
from harness.solving.nodes import Nodes
from methods.base import Fit, Function, Learned, Method
from methods.draws import checked_draws
from problems.arrays import Floats
from problems.errors import InputError
from problems.model.evolution import Evolution
from problems.model.expression import symbols
from problems.model.task import Task

Forcing = Callable[[Mapping[str, Floats]], Floats]
"""A term's values, from those of the coordinates."""

Edges = Callable[[str, int, float], Floats]
"""From a field, an axis and a time to the field as it was fitted, on the first and the last
`EDGE_NODES` nodes of that axis, which comes last. After the fitted times it stays as it ended."""

# Times at which the fitted draws are sampled, to be interpolated between.
_TIMES, _PDE_TIMES = 201, 41
_MOST_TIMES, _STRETCH = 4000, 100
_WIDE = 100.0
# The spacing of the samples that give the start of a record with events, as a share of the record.
_NEARBY = 1e-5
# In two space coordinates, the fields' sizes are taken on this many cells along each.
_SURVEYED_CELLS = 16
EDGE_NODES = 6
"""How many nodes a boundary condition reads, from its face inward."""


class NotTransferableError(InputError):
    """The fit's correction holds along its own solution alone."""


@dataclass(frozen=True, eq=False)
class FittedDraws:
    """Of some draws that share the form of their corrections."""

    count: int
    unknowns: dict[str, Floats]
    """Shape (draws, 1)."""
    functions: Mapping[str, Function]
    along: dict[str, Forcing]
    """Sources, and corrections of the coordinates, as they were fitted."""
    start: dict[str, Floats]
    """The state at the start of the domain, shape (draws, nodes)."""
    sizes: Floats
    """The largest that each state variable was."""
    floors: Floats | float = np.inf
    """The least that each was, for those that are positive and span orders of magnitude."""
    spreads: Floats | float = 1.0
    """Each one's standard deviation along the fitted solution."""
    rows: slice | NDArray[Any] = field(default_factory=lambda: slice(None))
    """Their places among all the draws."""
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    """The least and the most that each field was."""
    forces: Mapping[str, Force] = field(default_factory=dict)
    """The random force on each field that has one."""
    duration: float = 1.0
    samples: int = 0
    """These two are the fitted record's length in time, and its number of distinct times."""
    edges: Edges | None = None


def _following(task: Task) -> Floats:
    """Times that follow a long record: all of it, or as many short stretches as can be afforded."""
    (low,), (high,) = task.bounds
    times = np.linspace(low, high, 2 * max(len(each.values) for each in task.observations.values()))
    if len(times) <= _MOST_TIMES or task.model.sources or _reads_time(task):
        return times[:: len(times) // (10 * _MOST_TIMES) + 1]
    firsts = np.linspace(0, len(times) - _STRETCH, _MOST_TIMES // _STRETCH).astype(int)
    return np.asarray(times[np.unique(firsts[:, None] + np.arange(_STRETCH))])


def _range(values: Floats) -> tuple[float, float]:
    return float(values.min()), float(values.max())


def _reads_time(task: Task) -> bool:
    return any(task.model.time in each.arguments for each in task.model.corrections.values())


def transferable(
    method: Method[Any],
    task: Task,
    fit: Fit,
    draws: int,
    seed: int,
    count: int,
    names: Collection[str] = (),
) -> list[Learned]:
    """The draws in which every correction that may read the state does so: at least half of all.

    With `names`, only those corrections count.
    """
    model = task.model
    needed = {
        name
        for name, each in model.corrections.items()
        if not each.same_as and model.reads_state(each.arguments) and name in (names or [name])
    }
    parts = [
        each for each in method.learned(task, fit, draws, seed) if needed <= set(each.functions)
    ]
    if not (needed or parts):
        return [Learned(slice(None), {})]
    if 2 * sum(len(np.arange(count)[each.rows]) for each in parts) < count:
        raise NotTransferableError(
            f"This fit of {method.name} does not give {', '.join(sorted(needed))} as a function "
            "of the state, so it holds along the fitted solution alone. List only fields and their "
            "derivatives as its arguments, and fit again, with a method that can forecast, such "
            "as gp."
        )
    return parts


def require_draws(method: Method[Any], names: Collection[str], found: Collection[str]) -> None:
    if missing := [name for name in names if name not in found]:
        raise NotTransferableError(
            f"{method.name} gives no draws of {missing[0]!r}; use another method."
        )


def fitted_draws(
    method: Method[Any],
    task: Task,
    fit: Fit,
    evolution: Evolution,
    nodes: Nodes,
    draws: int,
    seed: int,
    span: tuple[float, float] | None = None,
) -> list[FittedDraws]:
    """Over a `span` of time, or the whole domain."""
    from scipy.interpolate import CubicSpline

    model = task.model
    count = _PDE_TIMES if len(nodes) > 1 else _TIMES
    times = np.linspace(*(span or task.domain[evolution.time]), count)
    if task.is_long and not span:
        times = _following(task)

    def sampled(times: Floats, nodes: Nodes, names: Collection[str]) -> dict[str, Floats]:
        found = checked_draws(method, task, fit, nodes.points(evolution, times), draws, seed, names)
        return {n: each.reshape(len(each), len(times), len(nodes)) for n, each in found.items()}

    first = checked_draws(method, task, fit, task.bounds[:1], draws, seed, model.fields[:1])
    parts = transferable(method, task, fit, draws, seed, len(first[model.fields[0]]))
    timed = [
        [*model.sources, *(n for n in model.corrections if model.function_of(n) not in functions)]
        for _, functions, _ in parts
    ]
    is_coarse = len(nodes.axes) > 1 and not any(timed)
    surveyed = Nodes.of(evolution, task.domain, _SURVEYED_CELLS) if is_coarse else nodes
    on_grid = sampled(times, surveyed, {*model.fields, *model.unknowns}.union(*timed))
    early = times[0] + (times[:4] - times[0]) / 10 if is_coarse else times
    if model.events:
        # A spline must not cross a jump. At the time of one, the state is that from before it.
        step = _NEARBY * np.ptp(task.bounds)
        is_before = any(abs(each.time - times[0]) <= 3 * step for each in task.jumps)
        early = times[0] + step * (np.arange(4) - 3 * is_before)
    at_start = on_grid if early is times else sampled(early, nodes, model.fields)
    axis = model.coordinates.index(evolution.time)
    samples = max(len(np.unique(each.points[:, axis])) for each in task.observations.values())

    @cache
    def at_edges(name: str, axis: int) -> CubicSpline:
        dense, ticks = times, list(nodes.axes)
        if len(ticks) == 1:
            dense = np.linspace(times[0], times[-1], np.clip(2 * samples, _TIMES, _MOST_TIMES))
        ticks[axis] = np.r_[ticks[axis][:EDGE_NODES], ticks[axis][-EDGE_NODES:]]
        own = sampled(dense, near := Nodes(tuple(ticks)), [name])[name]
        return CubicSpline(
            dense, own.reshape(*own.shape[:2], *near.shape).swapaxes(2 + axis, -1), 1
        )

    def edges(rows: slice | NDArray[Any]) -> Edges:
        return lambda name, axis, time: np.asarray(at_edges(name, axis)(min(time, times[-1])))[rows]

    found = []
    for (rows, functions, disturbances), along in zip(parts, timed, strict=True):
        own = {name: each[rows] for name, each in on_grid.items()}
        require_draws(method, [*along, *model.unknowns], own)

        def held(spline: CubicSpline) -> Forcing:
            return lambda at: np.asarray(spline(np.clip(at[evolution.time], times[0], times[-1])))

        start: dict[str, Floats] = {}
        paths = []
        for name, order in evolution.orders.items():
            spline = CubicSpline(times, own[name], axis=1)
            onset = CubicSpline(early, at_start[name][rows], axis=1)
            start |= {evolution.rate(name, k): onset(times[0], k) for k in range(order)}
            paths += [spline(times, k) for k in range(order)]
        found.append(
            FittedDraws(
                len(own[model.fields[0]]),
                {name: own[name][:, :1, 0] for name in model.unknowns},
                functions,
                {name: held(CubicSpline(times, own[name], axis=1)) for name in along},
                start,
                np.array([np.abs(each).max() or 1.0 for each in paths]),
                np.array(
                    [
                        each.min() if each.min() > 0 and each.max() > _WIDE * each.min() else np.inf
                        for each in paths
                    ]
                ),
                np.array([each.std() for each in paths]),
                rows,
                {name: _range(own[name].mean(axis=0)) for name in model.fields},
                {name: Force(name, each) for name, each in disturbances.items()},
                duration=float(np.ptp(task.domain[evolution.time])),
                samples=samples,
                edges=edges(rows),
            )
        )
        for name, function in functions.items():
            for used in symbols(*map(model.argument, function.arguments)):
                if not evolution.is_known(used):
                    raise InputError(
                        f"A forecast cannot solve for {used!r} inside {name!r}; remove that "
                        "argument."
                    )
    return found
