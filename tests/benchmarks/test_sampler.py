"""Our sampler against NumPyro's default one, on the same posterior: that of the noisy ode."""

import time

import jax
import numpy as np
import pytest
from numpyro.infer import MCMC, NUTS

from methods.bpinn.diagnostics import diagnose
from methods.bpinn.posterior import posterior_of
from methods.core.engines.jax_engine import compile_clock, single
from methods.core.networks.layers import flat, unflat
from tests.benchmarks.timing import job_of

pytestmark = pytest.mark.usefixtures("one_core")
SEEDS = range(3)
# MCMC has no default lengths; these are the usual ones.
WARMUP = SAMPLES = 1000


def our_sampler(job):
    started = time.perf_counter()
    found = job.method.fit(job.task, job.settings, job.run.seed).diagnostics
    return found, time.perf_counter() - started - found["compile_seconds"]


def default_nuts(job):
    """It starts as NumPyro starts a model: uniformly in (-2, 2), in units of the prior."""
    started, seed = time.perf_counter(), job.run.seed
    settings = job.settings.model_copy(update={"samples": SAMPLES})
    posterior = posterior_of(job.task, settings.model_copy(update={"integrate": False}), seed)
    density, fixed, _ = posterior
    stds, on_device = flat(fixed.prior_stds), single(fixed)
    starts = np.random.default_rng(seed).uniform(-2, 2, (settings.chains, len(stds)))
    chains = MCMC(
        NUTS(
            potential_fn=lambda at: density.potential(
                on_device, unflat(at * stds, fixed.prior_stds)
            )
        ),
        num_warmup=WARMUP,
        num_samples=SAMPLES,
        num_chains=settings.chains,
        chain_method="sequential",
        progress_bar=False,
    )
    with compile_clock() as clock:
        chains.run(jax.random.key(seed), init_params=single(starts))
        weights = unflat(np.asarray(chains.get_samples()) * stds, fixed.prior_stds)
    extra = {"acceptance": np.nan, "divergences": chains.get_extra_fields()["diverging"].sum()}
    found = diagnose(job.task, posterior, weights, settings, extra)
    return found, time.perf_counter() - started - clock.seconds


def test_effective_draws_per_second(benchmark, ratio, figure):
    """Both times include the warm-up and no compilation; ours includes the search for a mode."""
    jobs = [job_of("ode", "noisy", "bpinn", seed) for seed in SEEDS]
    turns = benchmark.pedantic(lambda: [(our_sampler(job), default_nuts(job)) for job in jobs])
    rates = np.array([[found["ess"] / seconds for found, seconds in turn] for turn in turns])
    for index, side in enumerate(("bpinn", "default-nuts")):
        figure(f"{side}-ess-per-second", np.median(rates[:, index]))
        figure(f"{side}-worst-r-hat", max(turn[index][0]["r_hat"] for turn in turns))
        assert all(turn[index][0]["r_hat"] < 1.1 for turn in turns), f"{side} has not mixed"
    ratio(
        "bpinn-ess-per-second-vs-numpyro-default-nuts",
        np.median(rates[:, 0] / rates[:, 1]),
        "The effective draws per second of bpinn, over those of NumPyro's NUTS at its default "
        "settings, with the same network, prior and data.",
    )
