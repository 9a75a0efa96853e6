"""Storing a local fit, and evaluating its draws in one experiment after another."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from methods.base import Disturbance, Draws, Fit, Learned, noise_key
from methods.core.linear_gaussian.posterior import Indices
from methods.core.residuals.transforms import constrain
from methods.gp.functions import learned_functions
from methods.gp.local.draws import Ensemble
from methods.gp.local.likelihood import count_std
from methods.gp.local.mesh import Mesh
from methods.gp.local.mode import LocalMode
from methods.gp.local.records import Records, orders_of, time_axis_of
from methods.gp.local.rows import Estimate, LocalValues, Points
from methods.gp.local.spatial.mesh import SplineMesh
from methods.gp.local.spatial.splines import Splines
from methods.gp.mixture import components
from methods.gp.space import Space
from methods.gp.storage import read_space, stored_space
from methods.packing import pack, unpack
from problems.arrays import Floats
from problems.model.expression import symbols
from problems.model.joint import joint_name, owners, stretched
from problems.model.task import Task

# Draws times points that are evaluated at a time.
_CHUNK = 2**16
# Random forces matter up to this multiple of the fields' own rate.
_BANDWIDTH = 4.0


def stored(mode: LocalMode, draws: Ensemble, is_raised: bool) -> dict[str, NDArray[Any]]:
    """If the noise `is_raised` above what the data show, the errors themselves give its level."""
    state = mode.state
    estimate, readings = state.estimate, state.system.records.readings
    mesh, noise = estimate.mesh, state.noise
    levels = {name: each * noise.accumulation(name) for name, each in noise.levels.items()}
    if is_raised:
        levels = {name: np.sqrt(each) for name, each in mode.mean_squares().items()}
    return (
        stored_space(estimate.space)
        | pack(
            mesh=mesh.stored(),
            forces=mode.forces(),
            dispersion={
                name: each.dispersion
                for name, (each, _) in mode.linear.whitening.likelihoods.items()
                if each.readings.are_counts
            },
            noise={n: levels[n] for n, each in readings.items() if each.stated is None},
        )
        | {
            "draws": draws.shared.reshape(len(draws.shared) // 2, 2, draws.shared.shape[1]),
            "mean": estimate.local,
            "loadings": draws.loadings.astype(np.float32),
            "factors": draws.factors.astype(np.float32),
            "scales": draws.scales,
            "bandwidths": _BANDWIDTH * state.sizes.survey.rates,
        }
    )


class Part(NamedTuple):
    """Those of the chosen draws that belong to one hypothesis."""

    space: Space
    rows: Indices
    """Their places among all chosen draws."""
    own: Indices
    """Their places among the hypothesis's draws."""
    arrays: Mapping[str, NDArray[Any]]

    @property
    def shared(self) -> Floats:
        return self.arrays["draws"][self.own // 2, self.own % 2]

    def local(self, columns: Indices, factors: Floats) -> Floats:
        """Σ factor · local unknown along each row, shape (draws, rows)."""
        mean, loadings, parts = (self.arrays[name] for name in ("mean", "loadings", "factors"))
        parts = parts if loadings.size else parts[self.own[:, None], columns.ravel()]
        chosen = parts[:, columns] if loadings.size else parts.reshape(-1, *columns.shape)
        steps = np.einsum("krc,rc->kr", chosen, factors)
        centre = (mean[columns] * factors).sum(axis=1)
        return np.asarray(centre + (loadings[self.own] @ steps if loadings.size else steps))


def experiments_of(task: Task, fit: Fit) -> tuple[Task, ...]:
    """The experiments that the fit treated as separate blocks."""
    return task.experiments if "boxes" in fit.arrays else (task,)


def parts_of(task: Task, fit: Fit, draws: int, seed: int) -> Iterator[Part]:
    """`task` is one of the experiments."""
    unknowns = task.model.unknowns.items()
    shared = tuple(n for n, each in unknowns if not (each.per_experiment and "boxes" in fit.arrays))
    for hypothesis, arrays, rows, (pairs, sides) in components(task, fit, draws, seed):
        constants = [name for name in hypothesis.unknowns if name not in task.model.unknowns]
        space = replace(read_space(hypothesis, arrays), unknowns=(*shared, *constants))
        yield Part(space, rows, 2 * pairs + sides, arrays)


def sample(
    task: Task, fit: Fit, names: Collection[str] | None, points: Floats, draws: int, seed: int
) -> Draws:
    """Of the quantities that are named, or of all."""
    if (count := len(experiments := experiments_of(task, fit))) == 1:
        return _evaluate(task, fit, 0, names, points, draws, seed)
    model, found = experiments[0].model, {}
    wanted: dict[int, list[str] | None] = dict.fromkeys(range(count))
    if names is not None:
        wanted, numbered = {}, owners(model, count)
        for name in names:
            base, index = numbered.get(name, (name, 0))
            wanted[index] = [*(wanted.get(index) or ()), base]
    for index, own in wanted.items():
        moved = stretched(points, task.bounds, experiments[index].bounds)
        values = _evaluate(experiments[index], fit, index, own, moved, draws, seed)
        for name in (name for name in model.quantities() if name in values):
            copy = joint_name(model, name, index, count)
            found[copy] = values[name]
            if noise_key(name) in values and copy in task.observations:
                found[noise_key(copy)] = values[noise_key(name)]
    return found


def _evaluate(
    task: Task,
    fit: Fit,
    index: int,
    names: Collection[str] | None,
    points: Floats,
    draws: int,
    seed: int,
) -> Draws:
    """In the experiment `task`, which is number `index`."""
    parts = list(parts_of(task, fit, draws, seed))
    quantities = {n: e for n, e in task.model.quantities().items() if names is None or n in names}
    shape = (sum(len(part.rows) for part in parts), len(points))
    noisy = [name for name in unpack(parts[0].arrays, "noise") if name in quantities]
    found = {name: np.empty(shape) for name in (*quantities, *map(noise_key, noisy))}
    for part in (part for part in parts if len(part.rows)):
        expressions = {n: part.space.hypothesis.safely(each) for n, each in quantities.items()}
        needed = {each for name in symbols(*quantities.values()) for each in task.model.needs(name)}
        step = max(1, _CHUNK // len(part.rows))
        for some in (slice(first, first + step) for first in range(0, len(points), step)):
            values = _values(task, part, index, needed, points[some])
            for name, expression in expressions.items():
                is_change = name in task.model.changes
                own = (
                    _values(task, part, index, needed, points[some], name) if is_change else values
                )
                found[name][part.rows, some] = own.of(expression)
        for name in noisy:
            levels = part.arrays[f"noise.{name}"][index] * part.arrays["scales"][part.own, None]
            if (dispersion := part.arrays.get(f"dispersion.{name}")) is not None:
                levels = count_std(found[name][part.rows], dispersion)
            found[noise_key(name)][part.rows] = levels
    return found


def stored_mesh(
    tasks: Sequence[Task], arrays: Mapping[str, NDArray[Any]], own: slice = slice(None)
) -> Mesh:
    """The intervals `own` of a stored mesh, which are those of the experiments `tasks`."""
    model, owners = tasks[0].model, arrays["owners"][own]
    parts = orders_of(model), arrays["starts"][own], arrays["ends"][own], owners - owners[0]
    if "breaks" not in arrays:
        jumps = arrays.get("jumps", np.zeros(0, np.intp)) - (own.start or 0)
        return Mesh(*parts, jumps=jumps[(jumps >= 0) & (jumps < len(owners))])
    axis = time_axis_of(model)
    across = Splines(arrays["breaks"], int(arrays["degree"]), bool(model.periodic))
    faces = np.column_stack([task.bounds[:, 1 - axis] for task in tasks])
    return SplineMesh(*parts, across, faces, axis)


def _values(
    task: Task, part: Part, index: int, needed: set[str], at: Floats, change: str = ""
) -> LocalValues:
    """`change` is the output, if it is one, whose intervals they are to have."""
    model, arrays = task.model, unpack(part.arrays, "mesh")
    orders, owners = orders_of(model), arrays["owners"]
    first, last = np.searchsorted(owners, [index, index + 1])
    own = slice(first, last)
    mesh = stored_mesh([task], arrays, own)
    points = Points(Records([task]), mesh, mesh.places(np.zeros(len(at), np.intp), at))
    other = points.with_interval_starts(change).other if change else None
    nodes = index + np.searchsorted(arrays.get("jumps", ()), first)
    for each, name in product(filter(None, (points, other)), needed):
        if model.derivative(name)[0] in orders:
            columns, factors = each.design(name)
            values = part.local(columns + first * mesh.stride + nodes * mesh.states, factors)
            each.known[name] = (
                values.clip(*model.bounds[name].ends) if name in model.bounds else values
            )
    kinds = [name for name in model.unknowns if name not in part.space.unknowns]
    start = len(part.arrays["mean"]) - (owners[-1] + 1 - index) * len(kinds)
    for place, name in enumerate(kinds, start):
        raw = part.local(np.array([[place]]), np.ones((1, 1)))
        points.known[name] = constrain(raw, model.unknowns[name], np)
        if other:
            other.known[name] = points.known[name]
    return LocalValues(points, Estimate(mesh, part.space, np.zeros(0), part.shared))


def learned(task: Task, fit: Fit, draws: int, seed: int) -> list[Learned]:
    experiments = experiments_of(task, fit)
    first, count = experiments[0], len(experiments)
    parts = list(parts_of(first, fit, draws, seed))
    found = learned_functions(
        task.model,
        [(each.space, each.rows, each.shared) for each in parts],
        lambda name: joint_name(first.model, name, 0, count),
    )
    disturbances: dict[str, Disturbance] = {}
    for part in parts:
        for name, levels in unpack(part.arrays, "forces").items():
            for index, level in enumerate(levels):
                new = Disturbance(np.zeros(draws), float(part.arrays["bandwidths"][index]))
                own = disturbances.setdefault(joint_name(first.model, name, index, count), new)
                own.levels[part.rows] = level
    return [
        each._replace(
            disturbances={
                n: d._replace(levels=d.levels[each.rows]) for n, d in disturbances.items()
            }
        )
        for each in found
    ]
