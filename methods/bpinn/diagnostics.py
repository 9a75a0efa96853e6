"""Whether the chains have mixed."""

from typing import Any

import numpy as np
from numpyro.diagnostics import effective_sample_size, split_gelman_rubin
from scipy.stats import qmc

from methods.bpinn.posterior import Posterior
from methods.bpinn.settings import BpinnSettings
from methods.core.networks import pinn
from methods.core.networks.layers import Weights
from methods.core.networks.layout import to_sites
from problems.arrays import Floats
from problems.model.task import Task

LARGEST_R_HAT = 1.05
SMALLEST_ESS = 100
_PROBES = 32
_NOT_MIXED = (
    "the chains have not mixed, so the bands are the spread of a few modes and not a posterior; "
    "for longer chains, use the preset thorough or raise bpinn.samples"
)


def mixing(chains: Floats) -> tuple[float, float]:
    """The worst split R-hat and effective sample size of draws of shape (chains, draws, values).

    R-hat = √(V / W) compares the pooled variance V with that within half-chains, W. The effective
    sample size is N / (1 + 2 Σ ρₜ), for autocorrelations ρₜ (Gelman et al., 2013, chapter 11).
    """
    moves = np.ptp(chains, axis=1).min(axis=0) > 0
    varies = np.ptp(chains, axis=(0, 1)) > 0
    if not varies.any() or (varies & ~moves).any():
        return np.inf, 0.0
    chains = chains[..., varies]
    # NumPyro's estimate turns negative when successive draws are strongly anticorrelated.
    sizes, most = effective_sample_size(chains), chains.shape[0] * chains.shape[1]
    return float(split_gelman_rubin(chains).max()), float(np.where(sizes > 0, sizes, most).min())


def diagnose(
    task: Task,
    posterior: Posterior,
    weights: Weights,
    settings: BpinnSettings,
    sampler: dict[str, Any],
) -> dict[str, Any]:
    """The sampler's statistics, with the mixing of the predictions at points across the domain.

    The weights themselves never mix: swapping two hidden units gives the same function.
    """
    loss, scales, (low, high) = posterior.density.loss, posterior.fixed.data.scales, task.bounds
    points = low + (high - low) * qmc.Halton(len(low), rng=0).random(4 * _PROBES)
    probes = to_sites(task, points[np.argsort(~task.covers(points), kind="stable")[:_PROBES]])
    quantities = task.model.quantities()
    predictions = pinn.predict(loss.layout, weights, scales, probes, list(quantities.values()), np)
    by_quantity = {
        name: mixing(values.reshape(settings.chains, settings.samples, _PROBES))
        for name, values in zip(quantities, predictions, strict=True)
    }
    r_hat = max(each[0] for each in by_quantity.values())
    ess = min(each[1] for each in by_quantity.values())
    mixed = r_hat <= LARGEST_R_HAT and ess >= SMALLEST_ESS
    kept = dict(zip(posterior.points.term_names, posterior.density.counts, strict=True))
    summary = (
        f"acceptance {sampler['acceptance']:.2f}, {sampler['divergences']} divergences, "
        f"R-hat {r_hat:.2f}, ESS {ess:.0f} of {settings.chains * settings.samples}; "
        + (f"{settings.depth}×{settings.width} network" if settings.depth else "linear fields")
    )
    for name, observed in task.observations.items():
        if kept[name] < len(observed.values):
            summary += f"; {name} thinned to {kept[name]:.0f} of {len(observed.values)} points"
            if settings.trim:
                summary += f", leaving out the most extreme {100 * settings.trim:g}% first"
    return sampler | {
        "r_hat": r_hat,
        "ess": ess,
        "mixed": mixed,
        "mixing": {name: {"r_hat": each[0], "ess": each[1]} for name, each in by_quantity.items()},
        "summary": summary,
        "warnings": [] if mixed else [_NOT_MIXED],
    }
