"""What a fit gives a forecast: each draw's parameters, corrections and sources."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from harness.solving.disturbances import Force
from methods.base import Fit, Function, Learned, Method
from methods.draws import checked_draws
from problems.arrays import Floats
from problems.errors import InputError
from problems.model.evolution import Evolution
from problems.model.expression import symbols
from problems.model.task import Task

Forcing = Callable[[Mapping[str, Floats]], Floats]
"""A term's values, from those of the coordinates."""

# Times at which the fitted draws are sampled, to be interpolated between.
_TIMES, _PDE_TIMES = 201, 41
_MOST_TIMES, _STRETCH = 4000, 100
_WIDE = 100.0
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
    edges: Callable[[str, float], Floats] | None = None
    """A field as it was fitted, at one time, on the first and the last `EDGE_NODES` nodes."""


def space_time_points(evolution: Evolution, times: Floats, nodes: Floats) -> Floats:
    """Rows that reshape to (times, nodes)."""
    in_time, in_space = np.meshgrid(times, nodes, indexing="ij")
    grids = {evolution.time: in_time, evolution.space: in_space}
    return np.column_stack([grids[name].ravel() for name in evolution.model.coordinates])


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
    method: Method[Any], task: Task, fit: Fit, draws: int, seed: int, count: int
) -> list[Learned]:
    """The draws in which every correction that may read the state does so: at least half of all."""
    model = task.model
    needed = {
        name
        for name, each in model.corrections.items()
        if not each.same_as and model.reads_state(each.arguments)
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


def fitted_draws(
    method: Method[Any],
    task: Task,
    fit: Fit,
    evolution: Evolution,
    nodes: Floats,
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
    sampled = checked_draws(
        method, task, fit, space_time_points(evolution, times, nodes), draws, seed
    )
    on_grid = {
        name: each.reshape(len(each), len(times), len(nodes)) for name, each in sampled.items()
    }
    axis = model.coordinates.index(evolution.time)
    samples = max(len(np.unique(each.points[:, axis])) for each in task.observations.values())

    @cache
    def at_edges() -> dict[str, CubicSpline]:
        dense = np.linspace(times[0], times[-1], np.clip(2 * samples, _TIMES, _MOST_TIMES))
        near = np.r_[nodes[:EDGE_NODES], nodes[-EDGE_NODES:]]
        own = checked_draws(
            method, task, fit, space_time_points(evolution, dense, near), draws, seed
        )
        shape = -1, len(dense), len(near)
        return {name: CubicSpline(dense, own[name].reshape(shape), axis=1) for name in model.fields}

    def edges(rows: slice | NDArray[Any]) -> Callable[[str, float], Floats]:
        return lambda name, time: np.asarray(at_edges()[name](time))[rows]

    found = []
    for rows, functions, disturbances in transferable(
        method, task, fit, draws, seed, len(sampled[model.fields[0]])
    ):
        own = {name: each[rows] for name, each in on_grid.items()}
        timed = [
            *model.sources,
            *(n for n in model.corrections if model.function_of(n) not in functions),
        ]
        if missing := [name for name in [*timed, *model.unknowns] if name not in own]:
            raise NotTransferableError(
                f"{method.name} gives no draws of {missing[0]!r}; use another method."
            )

        def held(spline: CubicSpline) -> Forcing:
            return lambda at: np.asarray(spline(np.clip(at[evolution.time], times[0], times[-1])))

        start: dict[str, Floats] = {}
        paths = []
        for name, order in evolution.orders.items():
            spline = CubicSpline(times, own[name], axis=1)
            start |= {evolution.rate(name, k): spline(times[0], k) for k in range(order)}
            paths += [spline(times, k) for k in range(order)]
        found.append(
            FittedDraws(
                len(own[model.fields[0]]),
                {name: own[name][:, :1, 0] for name in model.unknowns},
                functions,
                {name: held(CubicSpline(times, own[name], axis=1)) for name in timed},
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
