"""The posterior of a Bayesian PINN (Yang et al., 2021).

With the weights w and a factor ρ_t on the noise level of each term t of n_t rows,

    −log p(w, ρ | data) = ½ ‖r(w) / ρ‖² + Σ_t n_t log ρ_t + ½ ‖w / std‖² − log p(ρ) + constant.

The weights c of the corrections' last layers usually enter linearly: r / ρ = r₀ + Φ c, with c in
units of its prior. They are then integrated out. For B = I + ΦᵀΦ and c* = −B⁻¹ Φᵀ r₀, that replaces
their part by ½ ‖r₀ + Φ c*‖² + ½ ‖c*‖² + ½ log det B, and each draw gets its c from N(c*, B⁻¹). A
chain then need not creep along the thin sheet on which hidden and last layers give one function.
"""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import cho_solve, solve_triangular

from methods.bpinn.settings import BpinnSettings
from methods.core.engines.jax_engine import jacobian_of, single
from methods.core.networks import pinn
from methods.core.networks.batches import Batch
from methods.core.networks.jets import Array
from methods.core.networks.layers import (
    Weights,
    draw_weights,
    flat,
    is_last_layer,
    unflat,
    weight_penalty,
)
from methods.core.networks.layout import Layout
from methods.core.networks.loss import terms_of
from methods.core.networks.pinn_loss import Fixed, PinnLoss
from methods.core.networks.splines import DETAIL
from methods.core.networks.training_set import TrainingSet, with_noise_levels
from problems.arrays import Floats
from problems.model.task import Task

NOISE = "noise.0"
"""Among what is sampled, the log ρ of the terms whose noise level is not stated."""
# The first estimate of such a level is taken to be right within a factor of e.
_NOISE_STD = 1.0


@dataclass(frozen=True)
class Density:
    """The form of a posterior. Equal ones compile once."""

    loss: PinnLoss
    integrated: tuple[str, ...] = ()
    """The layers that are integrated out."""
    unstated: tuple[int, ...] = ()
    """The terms whose noise level is sampled."""

    def potential(self, fixed: Fixed, sampled: Weights) -> Array:
        """The negative log-density, up to a constant."""
        stds = {name: std for name, std in fixed.prior_stds.items() if name in sampled}
        total = weight_penalty(sampled, stds)
        if self.unstated:
            counts, logs = self.counts[list(self.unstated)], sampled[NOISE][0]
            total += logs @ (counts + logs / _NOISE_STD**2 / 2)
        if not self.integrated:
            return total + _half_square(self._misfits(self.loss, fixed, sampled))
        plain = self._part(is_corrected=False)
        if any(each.terms for each in plain.passes):
            weights = {**sampled, **{n: 0 * fixed.prior_stds[n] for n in self.integrated}}
            total += _half_square(self._misfits(plain, fixed, weights))
        start, design, factor, mean = self._regression(fixed, sampled)
        # The value is stationary in c*, so its gradient needs none of that solve.
        factor, mean = jax.lax.stop_gradient((factor, mean))
        total += _half_square(start + mean @ design) + _half_square(mean)
        # The gradient of ½ log det B by Φ is Φ B⁻¹. This term is zero, and has that gradient.
        slopes = cho_solve((factor, True), np.eye(len(factor))) @ jax.lax.stop_gradient(design)
        change = design - jax.lax.stop_gradient(design)
        return total + jnp.log(factor.diagonal()).sum() + (slopes * change).sum()

    def completed(self, fixed: Fixed, sampled: Weights, normals: Array) -> dict[str, Array]:
        """With a draw of the layers that were integrated out, made from standard normals."""
        if not self.integrated:
            return dict(sampled)
        *_, factor, mean = self._regression(fixed, sampled)
        drawn = mean + solve_triangular(factor, normals, 1, lower=True)
        return {**sampled, **self._last_layers(fixed, drawn)}

    @property
    def counts(self) -> Floats:
        """The rows of each term."""
        return np.bincount(terms_of(self.loss.passes)).astype(float)

    def _regression(self, fixed: Fixed, sampled: Weights) -> tuple[Array, Array, Array, Array]:
        """r₀, Φᵀ, the lower Cholesky factor of B, and c*. B needs double precision."""
        size = sum(fixed.prior_stds[name].size for name in self.integrated)
        probes = self._last_layers(fixed, np.eye(size + 1, size, -1, np.float32))
        corrected = self._part(is_corrected=True)
        found = self._misfits(corrected, fixed, {**sampled, **probes})
        start, design = found[0], found[1:] - found[0]
        factor = jnp.linalg.cholesky(design @ design.T + np.eye(size), symmetrize_input=False)
        return start, design, factor, -cho_solve((factor, True), design @ start)

    def _last_layers(self, fixed: Fixed, whitened: Array) -> dict[str, Array]:
        stds = {name: fixed.prior_stds[name] for name in self.integrated}
        return {name: each * stds[name] for name, each in unflat(whitened, stds).items()}

    def _part(self, is_corrected: bool) -> PinnLoss:
        """The terms that contain a correction, or the others."""
        model = self.loss.layout.model
        passes = tuple(
            replace(
                each,
                terms=tuple(
                    term
                    for term in each.terms
                    if model.bases(term.expression).isdisjoint(model.corrections) != is_corrected
                ),
            )
            for each in self.loss.passes
        )
        return replace(self.loss, passes=passes)

    def _misfits(self, loss: PinnLoss, fixed: Fixed, weights: Weights) -> Array:
        """r / ρ. The networks run in single precision."""
        weights = {name: each.astype(np.float32) for name, each in weights.items()}
        found = loss.misfits(weights, fixed, [Batch(slice(None))] * len(loss.passes))
        factors = fixed.data.weights**0.5
        if self.unstated:
            logs = jnp.zeros_like(factors).at[np.array(self.unstated)].set(weights[NOISE][0])
            factors = factors * jnp.exp(-logs)
        return (found * factors[terms_of(loss.passes)]).astype(jnp.result_type(float))


def _half_square(vector: Array) -> Array:
    return vector @ vector / 2


class Posterior(NamedTuple):
    """Its density, and the points and priors that it is conditioned on."""

    density: Density
    fixed: Fixed
    points: TrainingSet

    @property
    def stds(self) -> dict[str, Floats]:
        """The prior standard deviations of the weights, and of any noise levels."""
        count = len(self.density.unstated)
        return {
            **self.fixed.prior_stds,
            **({NOISE: np.full((1, count), _NOISE_STD)} if count else {}),
        }

    def sampled(self, matrices: Weights) -> dict[str, Array]:
        """Those that a chain moves."""
        return {n: each for n, each in matrices.items() if n not in self.density.integrated}

    def whitened_jacobian(self, state: Weights) -> Floats:
        """J, such that I + JᵀJ is the Gauss–Newton Hessian in the whitened, sampled weights."""
        density, data, prior_stds = self.density, self.fixed.data, self.fixed.prior_stds
        sigmas, unstated = data.sigmas.copy(), list(density.unstated)
        sigmas[unstated] *= np.exp(state[NOISE][0]) if unstated else 1
        fixed = self.fixed._replace(data=data._replace(sigmas=sigmas))
        batch = [Batch(np.arange(len(each))) for each in data.points]
        weights = {name: state[name] for name in prior_stds}
        with jax.enable_x64(False):
            jacobian = np.asarray(jacobian_of(density.loss, *single((weights, fixed, batch)), None))
        parts = unflat(jacobian * flat(prior_stds).astype(np.float32), prior_stds)
        if unstated:
            parts[NOISE] = np.zeros((len(jacobian), 1, len(unstated)), np.float32)
        rows = flat(self.sampled(parts))
        if density.integrated:
            # (I + ΦΦᵀ)^(−½) takes out what the last layers can make up for.
            design = flat({name: parts[name] for name in density.integrated}).astype(float)
            left, values, _ = np.linalg.svd(design, full_matrices=False)
            rows = rows - left * (1 - (1 + values**2) ** -0.5) @ (left.T @ rows)
        if not unstated:
            return np.asarray(rows)
        # The Fisher information of log ρ is twice the number of rows.
        own = {name: np.zeros((len(unstated), *each.shape[1:])) for name, each in parts.items()}
        own[NOISE] = np.diag(_NOISE_STD * np.sqrt(2 * density.counts[unstated]))[:, None]
        return np.vstack([rows, flat(self.sampled(own))])


def posterior_of(task: Task, settings: BpinnSettings, seed: int) -> Posterior:
    layout = Layout(task.model, settings.correction_inputs)
    # A precise instrument's noise is far below what the fields follow, and would freeze the chains.
    task_with_noise = with_noise_levels(task, DETAIL)
    pool = TrainingSet.of(task_with_noise, layout, settings, seed, settings.nominal_noise)
    points = pool.one_batch(np.random.default_rng([seed, 2]), settings.trim)
    prior_stds = pinn.prior_stds(layout, settings, points.data.scales)
    if settings.prior == "unit":
        prior_stds = {name: np.ones_like(std) for name, std in prior_stds.items()}
    loss, fixed = PinnLoss(layout, points.passes, jnp), Fixed(points.data, prior_stds, 1.0)
    last = [
        n for n in sorted(prior_stds) if n.startswith("correction") and is_last_layer(n, prior_stds)
    ]
    integrated = last if settings.integrate and _enter_linearly(loss, fixed, last) else []
    names = [name for name, seen in task.observations.items() if seen.noise is None]
    density = Density(loss, tuple(integrated), tuple(map(points.term_names.index, names)))
    return Posterior(density, fixed, points)


def _enter_linearly(loss: PinnLoss, fixed: Fixed, layers: Collection[str]) -> bool:
    """Whether the misfits are affine in these layers, judged along a random line through them."""
    random, stds = np.random.default_rng(0), fixed.prior_stds
    weights, batch = draw_weights(stds, random), [Batch(slice(None))] * len(loss.passes)
    lines = {name: random.normal(0, stds[name], (2, *stds[name].shape)) for name in layers}
    with np.errstate(all="ignore"):
        low, middle, high = (
            replace(loss, xp=np).misfits(
                weights | {name: a + step * b for name, (a, b) in lines.items()}, fixed, batch
            )
            for step in (-1, 0, 1)
        )
        return bool(np.abs(low + high - 2 * middle).max() < 1e-9 * np.abs(high - low).max())
