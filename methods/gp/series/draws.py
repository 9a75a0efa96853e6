"""The draws of one mode, averaged over its hyperparameters."""

import numpy as np

from methods.core.linear_gaussian.noise import learned_noise
from methods.core.linear_gaussian.nugget import NUGGETS, draw_nuggets
from methods.gp.curvature import Curvature
from methods.gp.draws import inflation_of, shared_steps
from methods.gp.linearisation import Unknowns
from methods.gp.representation import Drawn
from methods.gp.series.exact import exact_steps, is_exact
from methods.gp.series.mode import SeriesMode
from methods.gp.series.solving import Solver
from methods.gp.storage import stored_space
from methods.packing import pack


def stored_draws(
    solver: Solver, mode: SeriesMode, pairs: int, random: np.random.Generator
) -> Drawn:
    settings, blocks = solver.settings, [misfit.block for misfit in mode.misfits]
    (steps, noise), levels = shared_steps(mode, pairs, settings, random), mode.evidence.at.noise
    if is_exact(mode, settings.min_noise):
        steps, levels = exact_steps(mode, inflation_of(mode, settings), pairs, random)
    centre, none = Unknowns(np.zeros(0), mode.coefficients), np.zeros((2 * pairs, 0))
    curvature = Curvature.least(mode.linear, centre, steps, none, none[:0])
    draws, shortened = curvature.chart.shared(curvature.steps), 0.0
    if curvature.excess >= 1:
        draws, _, shortened = curvature.corrected(2 * pairs)
    nuggets = draw_nuggets(solver.task, blocks, levels, solver.sizes.of_correction, pairs, random)
    # A formula that stands alone has nothing left unresolved.
    model = solver.task.model
    exact = [n for n in model.corrections if model.function_of(n) not in mode.processes]
    nuggets = {name: each for name, each in nuggets.items() if name not in exact}
    arrays = (
        stored_space(mode.space)
        | pack(noise=learned_noise(blocks, noise), **{NUGGETS: nuggets})
        | {"draws": draws.reshape(pairs, 2, -1).astype(np.float32)}
    )
    return Drawn(arrays, shortened)
