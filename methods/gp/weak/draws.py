"""The draws of one mode: the fields are a mean and a product of loadings and factors."""

from typing import Any, NamedTuple

import numpy as np

from methods.gp.curvature import Curvature
from methods.gp.draws import antithetic_normals, shared_steps
from methods.gp.linearisation import Unknowns
from methods.gp.representation import Drawn
from methods.gp.settings import GpSettings
from methods.gp.storage import stored_space
from methods.gp.weak.elimination import Elimination
from methods.gp.weak.regression import WeakMode
from methods.packing import pack
from problems.arrays import Floats

# How many numbers the factors of the scatter may hold, and the fewest and the most factors.
_BUDGET, _FEWEST, _MOST = 10**6, 30, 100
# The pairs that are moved onto a curved ridge, each of which costs Newton steps.
_MOST_CURVED = 50
# Shared unknowns that move the fields by less than this, in units of their noise, move none.
_UNSEEN = 0.1


class Scatter(NamedTuple):
    """How the fields vary while the shared unknowns stay as they are."""

    factors: Floats
    """The white variables' covariance is about the product of its transpose with itself."""

    @classmethod
    def of(cls, elimination: Elimination, random: np.random.Generator) -> "Scatter":
        """Draws that ignore the equations are moved until they meet them (Matheron's rule)."""
        size = len(elimination.estimate.white)
        count = int(np.clip(_BUDGET // size, _FEWEST, _MOST))
        free = random.standard_normal((count, size))
        noise = random.standard_normal((count, len(elimination.of_rows)))
        tested = elimination.jacobian.times(free) + noise * np.sqrt(elimination.of_rows)
        return cls((free + elimination.following(elimination.whitened(tested))) / np.sqrt(count))


def stored_draws(
    mode: WeakMode, scatter: Scatter, pairs: int, settings: GpSettings, random: np.random.Generator
) -> Drawn:
    steps, none = shared_steps(mode, pairs, settings, random)[0], np.zeros((2 * pairs, 0))
    curvature = Curvature.least(
        mode.linear, mode.linear.centre._replace(shared=mode.coefficients), steps, none, none[:0]
    )
    shared, shortened = curvature.chart.shared(curvature.steps), 0.0
    if curvature.excess >= 1:
        pairs = min(pairs, _MOST_CURVED)
        shared, _, shortened = curvature.corrected(2 * pairs)
    scale, estimate = np.exp(mode.evidence.at.noise[0] / 2), mode.elimination.estimate
    changes = scale * mode.linear.change(Unknowns(none, curvature.steps))[: 2 * pairs]
    left, sizes, right = np.linalg.svd(changes, full_matrices=False)
    count = min(int(np.sum(sizes > _UNSEEN * np.sqrt(2 * pairs))), len(scatter.factors))
    mean, *moves = mode.elimination.following(np.vstack([mode.residuals, right[:count]]))
    factors = np.vstack([*moves, scatter.factors])
    normals = scale * antithetic_normals(pairs, len(scatter.factors), random)
    arrays: dict[str, Any] = stored_space(mode.space) | {
        "draws": shared.reshape(pairs, 2, shared.shape[1]),
        "loadings": np.hstack([left[:, :count] * sizes[:count], normals]).astype(np.float32),
    }
    for name, field in estimate.fields.items():
        own = estimate.columns[name]
        parts = {
            "mean": field.mean + field.coloured(mean[own]),
            "factors": field.coloured(factors[:, own]).astype(np.float32),
        }
        arrays |= pack(**{f"field.{name}": field.expansion.stored() | parts})
        if mode.space.hypothesis.task.observations[name].noise is None:
            arrays[f"noise.{name}"] = np.full(pairs, field.noise)
    return Drawn(arrays, shortened)
