"""What a fit leaves unresolved, as a quick wave of the right size in each draw.

Exact observations that are met only to within σ show that the field is that far from its fit.
An equation that holds only to within τ shows the same of the correction in it.
"""

from collections.abc import Callable, Sequence

import numpy as np

from methods.core.statements import Statement
from problems.expression import symbols
from problems.task import Floats, Task

# The rest of an equation's misfit is in the fields' derivatives.
_CORRECTIONS_SHARE = 0.4
# Radians over half the domain: finer than any basis here.
_FREQUENCIES = (100.0, 200.0)


def remainder_waves(
    task: Task,
    statements: Sequence[Statement],
    log_variances: Floats,
    correction_size: Callable[[str], float],
    pairs: int,
    random: np.random.Generator,
) -> dict[str, Floats]:
    """By quantity, shape (pairs, 2, 2 + coordinates): amplitude, phase and wave vector."""
    model, levels = task.model, {}
    for statement, level in zip(statements, np.exp(log_variances / 2), strict=True):
        if statement.name in model.fields and statement.noise == 0:
            levels[statement.name] = level * statement.size
        for name in symbols(statement.expression) if statement.kind == "equation" else ():
            if name in model.corrections and not model.corrections[name].positive_near:
                levels[name] = _CORRECTIONS_SHARE * level * correction_size(name)
    shape, waves = (pairs, 1, len(model.coordinates)), {}
    for name, level in levels.items():
        wave = waves[name] = np.empty((pairs, 2, 2 + shape[-1]))
        wave[..., 0] = np.sqrt(2) * level * np.array([1, -1])
        wave[..., 1] = random.uniform(0, 2 * np.pi, (pairs, 1))
        vectors = random.uniform(*_FREQUENCIES, shape) * random.choice([-1, 1], shape)
        wave[..., 2:] = vectors / task.half_widths
    return waves


def ripple(waves: Floats, points: Floats) -> Floats:
    """Shape (draws, points), from one wave for each draw."""
    return np.asarray(waves[:, :1] * np.cos(waves[:, 1:2] + waves[:, 2:] @ points.T))
