"""Fitting each member by multiple shooting (Bock and Plitt, 1984).

The unknowns are the weights θ and the state xₖ at the start of each segment. A member minimises

    Σ (x(tᵢ) − yᵢ)² / σ² + Σ ‖end of segment k − xₖ₊₁‖² / g² + ‖(θ − θ₀) / prior‖²

by Levenberg–Marquardt steps, while the allowed gap g narrows. Its data y and its anchor θ₀ are
perturbed at random, so that the members approximate posterior draws (Pearce et al., 2020).
"""

from dataclasses import dataclass, replace
from typing import Any

import jax
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from methods.base import Fit
from methods.core.engines.jax_engine import compile_clock, device_name, fixed_arithmetic
from methods.core.networks.layers import draw_weights, flat, unflat
from methods.core.networks.pinn import correction_stds
from methods.monitor import State, run_in_chunks
from methods.packing import pack
from methods.ude import flow
from methods.ude.layout import Readings, Shooting
from methods.ude.settings import UdeSettings
from problems.arrays import Floats
from problems.model.task import Task

_STAGES, _TRIALS = 4, 8
# A stage ends when a step lowers the sum of squares by less than this, or than this share of it.
_LEAST_GAIN, _LEAST_SHARE = 0.05, 1e-3
# A segment that runs away counts as this many standard deviations off, and gives no direction.
_FURTHEST = 1e12


@dataclass(frozen=True)
class Objective:
    equations: flow.Equations
    course: flow.Course
    readings: list[Readings]
    gaps: Floats
    anchor: Floats
    prior: Floats

    def paths(self, vector: Floats, starts: Floats) -> Floats:
        return np.asarray(flow.paths(self.equations, self.course, vector, starts))

    def misfits(self, vector: Floats, starts: Floats) -> list[Floats]:
        """Of each of the readings, of the gaps, and of the weights."""
        paths = self.paths(vector, starts)
        found = [(_read(each, paths) - each.values) / each.noise for each in self.readings]
        found.append(((paths[:-1, -1] - starts[1:]) / self.gaps).ravel())
        found = [np.nan_to_num(each, nan=_FURTHEST).clip(-_FURTHEST, _FURTHEST) for each in found]
        return [*found, (vector - self.anchor) / self.prior]

    def jacobians(self, vector: Floats, starts: Floats) -> tuple[Any, Floats]:
        """Of all the misfits but the weights': sparse by the starts, and dense by the weights."""
        found = np.asarray(flow.sensitivities(self.equations, self.course, vector, starts))
        count, size = starts.shape
        ends = (found[:-1, -1] / self.gaps[:, None]).reshape(-1, found.shape[-1])
        rows = np.vstack([*(_read(each, found) / each.noise for each in self.readings), ends])
        rows[~(np.abs(rows).max(axis=1) < _FURTHEST**2)] = 0
        segments = np.concatenate(
            [*(each.segments for each in self.readings), np.arange(count - 1).repeat(size)]
        )
        columns, firsts = (
            size * segments[:, None] + np.arange(size),
            size * np.arange(len(rows) + 1),
        )
        shape = len(rows), starts.size
        by_starts = sparse.csr_array((rows[:, :size].ravel(), columns.ravel(), firsts), shape)
        joins = np.arange(len(ends))
        following = (len(rows) - len(ends) + joins, size + joins)
        by_next = sparse.csr_array((np.tile(1 / self.gaps, count - 1), following), shape)
        return by_starts - by_next, rows[:, size:]


def _read(readings: Readings, paths: Floats) -> Floats:
    near = paths[readings.segments[:, None], readings.nodes, readings.variable]
    return np.asarray(np.einsum("ij,ij...->i...", readings.weights, near))


def minimised(
    objective: Objective, vector: Floats, starts: Floats, spreads: Floats, steps: int
) -> tuple[Floats, Floats, float]:
    """The weights, the starts and the sum of squares.

    The starts' normal equations are banded, so they are eliminated by a Schur complement. Damping
    is in units of the prior and of the state's `spreads`.
    """
    misfits, damping = np.concatenate(objective.misfits(vector, starts)), 1.0
    units, prior = np.tile(spreads, len(starts)), objective.prior
    for _ in range(steps):
        by_starts, by_weights = objective.jacobians(vector, starts)
        by_starts, by_weights = by_starts * units, by_weights * prior
        own, anchored = np.split(misfits, [len(by_weights)])
        banded, corner = by_starts.T @ by_starts, by_weights.T @ by_weights
        border = np.column_stack([by_starts.T @ by_weights, by_starts.T @ own])
        gradient, before = by_weights.T @ own + anchored, misfits @ misfits
        for _ in range(_TRIALS):
            damped = sparse.csc_array(
                banded + sparse.diags_array(damping + 1e-12 * banded.diagonal())
            )
            solved = splu(damped, "NATURAL").solve(border)
            reduced = border[:, :-1].T @ solved
            schur = corner - reduced[:, :-1] + np.diag(1 + damping + 1e-12 * corner.diagonal())
            move = np.linalg.solve(schur, reduced[:, -1] - gradient)
            shift = -units * (solved[:, -1] + solved[:, :-1] @ move)
            trial = vector + prior * move, starts + shift.reshape(starts.shape)
            new = np.concatenate(objective.misfits(*trial))
            if new @ new < before:
                (vector, starts), misfits, damping = trial, new, damping / 5
                break
            damping *= 10 if damping > 1 else 100
        if before - misfits @ misfits < max(
            _LEAST_GAIN, _LEAST_SHARE * float(before) * (damping < 1e3)
        ):
            break
    return vector, starts, float(misfits @ misfits)


def _member(
    shooting: Shooting, prior_stds: dict[str, Floats], random: np.random.Generator
) -> list[Floats]:
    """Its loss, noise levels, weights, and then its states and sources at the nodes."""
    settings, model, state = shooting.settings, shooting.task.model, shooting.evolution.state

    def noise(shape: tuple[int, ...]) -> Floats:
        return settings.perturbation * random.standard_normal(shape)

    sources = {name: noise(shooting.smoothers[name].values.shape) for name in model.sources}
    course = flow.Course(
        shooting.times[:, :-1],
        shooting.step,
        shooting.driving(sources),
        shooting.scales,
        prior_stds,
    )
    # A model with nothing unknown has no weights.
    prior, vector = (
        np.asarray(flat(each), np.float64) if prior_stds else np.zeros(0)
        for each in (prior_stds, draw_weights(prior_stds, random))
    )
    readings = [
        each._replace(values=each.values + each.is_random * each.noise * noise(each.values.shape))
        for each in shooting.readings
    ]
    equations, anchor = (
        flow.Equations(shooting.layout, shooting.highest),
        prior * noise(prior.shape),
    )
    objective = Objective(equations, jax.device_put(course), readings, np.ones(0), anchor, prior)
    starts = np.column_stack([shooting.guess[n].reshape(shooting.times.shape)[:, 0] for n in state])
    levels = {each.name: each.noise for each in readings if each.is_random}
    for gap in np.geomspace(settings.first_gap, settings.last_gap, _STAGES):
        own = [
            each._replace(noise=levels[each.name]) if each.is_random else each for each in readings
        ]
        objective = replace(objective, readings=own, gaps=gap * shooting.spreads)
        vector, starts, _ = minimised(objective, vector, starts, shooting.spreads, settings.steps)
        paths = objective.paths(vector, starts)
        for each in (each for each in shooting.readings if each.is_random):
            if shooting.task.observations[each.name].noise is None:
                residual = np.sqrt(np.mean((_read(each, paths) - each.values) ** 2))
                levels[each.name] = float(np.fmax(residual, each.noise))
    # On the data as measured, with the first noise levels, so that the members can be compared.
    misfits = replace(objective, readings=shooting.readings).misfits(vector, starts)[:-1]
    at_nodes = [np.vstack([paths[:, :-1].reshape(-1, len(state)), paths[-1, -1]])]
    at_nodes += [
        shooting.smoothers[name].curves(each[:, None]).at(_nodes(shooting)[:, None]).T
        for name, each in sources.items()
    ]
    loss = np.array([sum(each @ each for each in misfits) / 2])
    return [loss, np.array([*levels.values()]), vector, np.hstack(at_nodes).ravel()]


def _nodes(shooting: Shooting) -> Floats:
    return np.append(shooting.times[:, :-1], shooting.times[-1, -1])


def fit(task: Task, settings: UdeSettings, seed: int) -> Fit:
    shooting, hidden = Shooting(task, settings), [settings.width] * settings.depth
    gains = {"input_gain": settings.input_gain, "output_gain": settings.correction_gain}
    prior_stds = correction_stds(shooting.layout, hidden, **gains)

    def advance(state: State, start: int, stop: int) -> tuple[State, Floats]:
        found = np.concatenate(_member(shooting, prior_stds, np.random.default_rng([seed, start])))
        # A member that has run away is marked by its loss, and left out below.
        is_finite = np.isfinite(found).all()
        return state, found[None] if is_finite else np.full((1, len(found)), -1.0)

    with fixed_arithmetic(), jax.enable_x64(), compile_clock() as clock, np.errstate(all="ignore"):
        rows = run_in_chunks(advance, [], settings.members, chunk=1, stage="members")[1]
    if len(sound := rows[rows[:, 0] >= 0]) < 2:
        raise FloatingPointError(
            "The solution ran away in a segment. Raise ude.solver_steps, or lower ude.segment."
        )
    # A loss far below that of the noise is chance, or a sign of exact data.
    expected = sum(len(each.values) for each in shooting.readings) / 2
    kept = sound[sound[:, 0] <= settings.stuck * max(np.sort(sound[:, 0])[1], expected)]
    observed = [each.name for each in shooting.readings if each.is_random]
    cuts = np.cumsum([1, len(observed), sum(each.size for each in prior_stds.values())])
    losses, levels, vectors, at_nodes = np.split(kept, cuts, axis=1)
    nodes = _nodes(shooting)
    arrays = pack(
        weights=unflat(vectors, prior_stds),
        scales=shooting.scales,
        noise={
            name: levels[:, index]
            for index, name in enumerate(observed)
            if task.observations[name].noise is None
        },
    )
    arrays |= {"nodes": nodes, "paths": at_nodes.reshape(len(kept), len(nodes), -1)}
    diagnostics = {
        "correction_inputs": settings.correction_inputs,
        "compile_seconds": clock.seconds,
        "device": device_name(),
        "member_losses": losses[:, 0].tolist(),
    }
    if lost := len(rows) - len(kept):
        diagnostics["summary"] = f"{lost} of {len(rows)} members are stuck and left out"
    return Fit(arrays, diagnostics)
