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
