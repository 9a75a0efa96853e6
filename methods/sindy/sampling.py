"""Draws from a SINDy fit. Each has one member's terms, and one draw of the smoothed fields."""

import zlib
from collections.abc import Sequence
from functools import cache, partial

import numpy as np
from numpy.typing import NDArray

from methods.base import Draws, Fit, Function, Learned, noise_key
from methods.core.residuals.arguments import chosen_arguments
from methods.core.smoothing import Curves, Smoother
from methods.sindy.terms import Library
from problems.arrays import Floats
from problems.model.edges import clamped
from problems.model.expression import Expression, evaluate, symbols
from problems.model.task import Task


def _chosen(fit: Fit, draws: int, seed: int) -> NDArray[np.intp]:
    return np.random.default_rng(seed).permutation(int(fit.arrays["members"]))[:draws]


def _sum(fit: Fit, owner: str, members: NDArray[np.intp], arguments: Sequence[Floats]) -> Floats:
    library = Library(fit.arrays[f"sizes.{owner}"], fit.arrays[f"powers.{owner}"])
    coefficients = fit.arrays[f"coefficients.{owner}"][members]
    return np.asarray((library.at(arguments) @ coefficients[..., None])[..., 0])


def learned(task: Task, fit: Fit, draws: int, seed: int) -> list[Learned]:
    model, members, found = task.model, _chosen(fit, draws, seed), {}
    for name in model.functions():
        texts = chosen_arguments(model, name, fit.diagnostics["correction_inputs"])
        if model.reads_state(texts):
            found[name] = Function(texts, partial(_sum, fit, name, members))
    return [Learned(slice(None), found)]


def sample(task: Task, fit: Fit, points: Floats, draws: int, seed: int) -> Draws:
    model, members, points = task.model, _chosen(fit, draws, seed), task.wrapped(points)
    known = dict(zip(model.coordinates, points.T, strict=True)) | task.given(points)
    zero = np.zeros((len(members), len(points)))
    smoothers = {
        name: Smoother.of(seen, task.bounds, fit.arrays[f"penalties.{name}"])
        for name, seen in task.observations.items()
    }

    @cache
    def curves(name: str) -> Curves:
        random = np.random.default_rng([seed, zlib.crc32(name.encode())])
        noise = random.standard_normal((len(members), *smoothers[name].values.shape))
        return smoothers[name].curves(np.moveaxis(noise, 0, -1))

    @cache
    def value(name: str) -> Floats:
        if name in known:
            return known[name]
        if unknown := model.unknowns.get(name):
            return np.asarray(
                np.clip(fit.arrays[f"unknowns.{name}"][members], unknown.min, unknown.max)
            )
        if name in model.corrections:
            texts = chosen_arguments(model, name, fit.diagnostics["correction_inputs"])
            arguments = [evaluated(model.argument(text)) for text in texts]
            return _sum(fit, model.function_of(name), members, arguments)
        base, order = model.derivative(name)
        return curves(base).at(points, order)

    def evaluated(expression: Expression) -> Floats:
        values = {name: value(name) for name in symbols(expression)}
        return np.asarray(evaluate(clamped(expression), values) + zero)

    unstated = [name for name, seen in task.observations.items() if seen.noise is None]
    levels = {noise_key(name): smoothers[name].noise + zero for name in unstated}
    return {name: evaluated(each) for name, each in model.quantities().items()} | levels
