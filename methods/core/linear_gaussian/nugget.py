"""A nugget term, which adds the variance of the unresolved residual to each draw.

If exact observations are met only to within σ, the field is about that far from its fit. If an
equation holds only to within σ, the same is true of the correction in it. Each draw gets

    ε(x) = √2 σ cos(k · x + b),    with k random and large, and b uniform on [0, 2π),

which has mean zero and variance σ². This is one random Fourier feature (Rahimi and Recht, 2007) of
a kernel with a very short length scale. Unlike white noise, it leaves a draw a function of x.
"""

from collections.abc import Callable, Sequence

import numpy as np

from methods.core.residuals.blocks import ResidualBlock
from problems.arrays import Floats
from problems.model.expression import symbols
from problems.model.task import Task

NUGGETS = "remainder"
"""Their group among the arrays of a fit. Stored runs fix the name."""
# The rest of an equation's misfit is in the fields' derivatives.
_CORRECTIONS_SHARE = 0.4
# Radians over half the domain: finer than any basis here.
_FREQUENCIES = (100.0, 200.0)


def draw_nuggets(
    task: Task,
    blocks: Sequence[ResidualBlock],
    log_variances: Floats,
    correction_size: Callable[[str], float],
    pairs: int,
    random: np.random.Generator,
) -> dict[str, Floats]:
    """By quantity, shape (pairs, 2, 2 + coordinates): amplitude, phase and wave vector."""
    model, levels = task.model, {}
    for block, level in zip(blocks, np.exp(log_variances / 2), strict=True):
        if block.name in model.fields and block.noise == 0:
            levels[block.name] = level * block.size
        for name in symbols(block.expression) if block.kind == "equation" else ():
            if name in model.corrections and not model.corrections[name].positive_near:
                levels[name] = _CORRECTIONS_SHARE * level * correction_size(name)
    shape, nuggets = (pairs, 1, len(model.coordinates)), {}
    for name, level in levels.items():
        nugget = nuggets[name] = np.empty((pairs, 2, 2 + shape[-1]))
        nugget[..., 0] = np.sqrt(2) * level * np.array([1, -1])
        nugget[..., 1] = random.uniform(0, 2 * np.pi, (pairs, 1))
        vectors = random.uniform(*_FREQUENCIES, shape) * random.choice([-1, 1], shape)
        nugget[..., 2:] = vectors / task.half_widths
    return nuggets


def nugget_values(nuggets: Floats, points: Floats) -> Floats:
    """ε(x), of shape (draws, points), from one row of `draw_nuggets` for each draw."""
    return np.asarray(nuggets[:, :1] * np.cos(nuggets[:, 1:2] + nuggets[:, 2:] @ points.T))
