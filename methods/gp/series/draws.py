"""The draws of one mode, averaged over its hyperparameters."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from methods.core.linear_gaussian.mixture import importance_samples, mixture_draws
from methods.core.linear_gaussian.noise import learned_noise
from methods.core.linear_gaussian.nugget import NUGGETS, draw_nuggets
from methods.gp.series.exact import exact_draws, is_exact
from methods.gp.series.mode import SeriesMode
from methods.gp.series.parameters import projected_draws
from methods.gp.series.solving import Solver
from methods.gp.storage import stored_space
from methods.packing import pack


def stored_draws(
    solver: Solver, mode: SeriesMode, pairs: int, random: np.random.Generator
) -> dict[str, NDArray[Any]]:
    settings, blocks = solver.settings, [misfit.block for misfit in mode.misfits]
    components, weights = importance_samples(
        mode.evidence, settings.hyperparameter_samples * pairs // settings.pairs, random
    )
    # The evidence smooths as suits the bulk of the domain, which leaves a bias at layers and kinks
    # that the bands do not show. A wider prior trades that bias for variance, which they do show.
    inflation = np.log(settings.prior_inflation) * mode.space.prior.is_graded_amplitude
    levels = mode.evidence.at.noise
    coefficients, noise = mixture_draws(
        [each.inflated(inflation) for each in components], weights, pairs, random
    )
    if is_exact(mode, settings.min_noise):
        coefficients, levels = exact_draws(mode, mode.evidence.inflated(inflation), pairs, random)
    if mode.space.unknowns and solver.task.model.corrections:
        moved = projected_draws(mode, coefficients.reshape(2 * pairs, -1))
        coefficients = moved.reshape(coefficients.shape)
    nuggets = draw_nuggets(solver.task, blocks, levels, solver.sizes.of_correction, pairs, random)
    # A formula that stands alone has nothing left unresolved.
    model = solver.task.model
    exact = [n for n in model.corrections if model.function_of(n) not in mode.processes]
    nuggets = {name: each for name, each in nuggets.items() if name not in exact}
    return (
        stored_space(mode.space)
        | pack(noise=learned_noise(blocks, noise), **{NUGGETS: nuggets})
        | {"draws": coefficients.astype(np.float32)}
    )
