import numpy as np
import pytest

from methods import METHODS
from problems import PROBLEMS
from problems.model import Model
from problems.model.task import Observations, Task


@pytest.mark.slow
@pytest.mark.parametrize("frequencies", [2, 40], ids=["more rows", "more weights"])
def test_a_linear_network_ends_at_the_ridge_solution(frequencies):
    from methods.core.networks.layers import FOURIER_LAYER

    t = np.linspace(-1, 1, 12)[:, None]
    observed = Observations(t, np.sin(3 * t[:, 0]), 0.1)
    model = Model(coordinates=["t"], fields=["u"], equations=["u_tt = 0"])
    method, task = METHODS["ensemble"], Task(model, {"t": (-1, 1)}, {"u": observed})
    changes = {"depth": 0, "equation_weight": 0, "collocation": 8192 if frequencies == 2 else 1}
    settings = method.settings(
        "smoke", optimiser="gauss-newton", steps=30, fourier_frequencies=frequencies, **changes
    )
    fit = method.fit(task, settings, 0)

    layer = fit.arrays[f"scales.{FOURIER_LAYER}"]
    features = np.sin(t @ layer[:-1] + layer[-1])
    kernel = observed.values.var() * (features @ features.T / features.shape[1] + 0.25)
    ridge = settings.weight_penalty * len(t) * 0.1**2
    centre = observed.values.mean()
    exact = centre + kernel @ np.linalg.solve(kernel + ridge * np.eye(12), observed.values - centre)
    assert np.abs(method.sample(task, fit, t, 10)["u"] - exact).max() < 2e-4


@pytest.mark.slow
def test_the_jacobian_is_that_of_the_weighted_misfits_of_every_draw():
    import jax
    import jax.numpy as jnp

    from methods.core.engines.jax_engine import jacobian_of, single
    from methods.core.engines.loop import chunk_of
    from methods.core.networks.layers import flat, unflat
    from methods.core.networks.loss import terms_of
    from methods.lvm_gp.training import set_up

    changes = {"width": 3, "latent": 2, "batch": 5, "importance": 0.5, "mean_phase": 0}
    settings = METHODS["lvm-gp"].settings("smoke", correction_width=2, **changes)
    training = set_up(PROBLEMS["ode"].task("noisy", "corrected", 100), settings, 0).training
    losses = [np.arange(len(each), dtype=float) for each in training.batches.first_losses()]
    chunk = chunk_of(training, settings, 0, 1, losses)
    step = jax.tree.map(lambda each: each[0], (chunk.batches, chunk.inputs))
    weights, *given = single((training.weights, training.fixed, *step))

    def rows(vector):
        found = training.objective.misfits(unflat(vector, weights), *given)
        shares = given[0].data.weights[terms_of(training.objective.passes)] / len(found)
        return (found * shares**0.5).ravel()

    direct = np.array(jax.jit(jax.jacfwd(rows))(flat(weights, jnp)))
    ours = np.array(jacobian_of(training.objective, weights, *given))
    assert ours.shape == direct.shape
    expected = direct.T @ direct
    assert np.abs(ours.T @ ours - expected).max() < 1e-5 * np.abs(expected).max()


@pytest.mark.slow
def test_a_few_steps_get_further_than_hundreds_of_first_order_ones():
    method, task = METHODS["ensemble"], PROBLEMS["ode"].task("clean", "corrected", 100)
    first, second = (
        method.fit(task, method.settings("smoke", ("noise-free",), **changes), 100).arrays["loss"]
        for changes in (
            {"optimiser": "soap", "steps": 201},
            {"optimiser": "gauss-newton", "steps": 21},
        )
    )
    assert second[-1, 1] < first[-1, 1] / 10
