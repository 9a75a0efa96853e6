import numpy as np
import pytest

from harness.running.plan import plan
from methods.core.networks.layers import flat, unflat
from methods.lvm_gp_laplace.linearisation import LinearisedNetwork


def fitted(method, seed):
    (job,) = plan("ode", method, seeds=seed)
    return job, job.method.fit(job.task, job.settings, seed)


@pytest.mark.slow
def test_it_builds_on_the_network_of_lvm_gp_and_its_slopes_are_that_networks():
    (job, plain), (own, calibrated) = (fitted(name, 100) for name in ("lvm-gp", "lvm-gp-laplace"))
    shared = own.method.fit_from(plain, own.task, own.settings, 100)
    assert all(
        np.array_equal(each, shared.arrays[name]) for name, each in calibrated.arrays.items()
    )
    assert all(np.array_equal(each, calibrated.arrays[name]) for name, each in plain.arrays.items())

    def tile(fit):
        network, points = LinearisedNetwork(job.task, fit), np.linspace(0, 1, 9)[:, None]
        parts = [network.linearised(each, points) for each in job.task.model.quantities().values()]
        return network, *map(np.concatenate, zip(*parts, strict=True))

    network, _, jacobian = tile(plain)
    vector = 1e-3 * np.random.default_rng(0).standard_normal(network.size)
    direction = unflat(vector, network.parameters)
    direction["latent.0"] *= 0

    def moved(sign):
        weights = {
            f"weights.{name}": network.parameters[name] + sign * each
            for name, each in direction.items()
        }
        return tile(type(plain)(dict(plain.arrays) | weights, plain.diagnostics))[1]

    change = jacobian @ flat(direction)
    assert (moved(1) - moved(-1)) / 2 == pytest.approx(change, abs=0.01 * np.abs(change).max())


@pytest.mark.slow
def test_its_learned_function_gives_its_draws_and_is_smooth_to_rounding():
    """A stiff solver differences it over tiny steps, and crawls if that gives noise."""
    job, fit = fitted("lvm-gp-laplace", 100)
    draws = job.method.sample(job.task, fit, np.linspace(0, 1, 9)[:, None], 20, 3)
    (learned,) = job.method.learned(job.task, fit, 20, 3)
    ((name, function),) = learned.functions.items()
    assert function.evaluate([draws["u"]]) == pytest.approx(draws[name], abs=0.02)
    values = function.evaluate([np.tile(0.3 + 1e-9 * np.arange(50), (20, 1))])
    assert np.abs(np.diff(values, 2)).max() < 1e-13


@pytest.mark.slow
def test_its_bands_hold_the_reaction_term_and_so_do_those_of_lvm_gp():
    held = {"lvm-gp": [], "lvm-gp-laplace": []}
    for method, found in held.items():
        for seed in range(200, 206):
            job, fit = fitted(method, seed)
            draws = job.method.sample(job.task, fit, grid := job.problem.grid(), 200)["phi"]
            found.append(
                np.abs(draws.mean(0) - job.problem.reference(grid)["phi"]) < 1.96 * draws.std(0)
            )
    assert np.mean(held["lvm-gp"]) > 0.5
    assert np.mean(held["lvm-gp-laplace"]) > 0.85
