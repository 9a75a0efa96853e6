"""The step benchmark is fair only if both sides compute the same thing."""

import jax
import numpy as np
import pytest

from harness.running.plan import plan
from methods.core.engines.jax_engine import single
from methods.core.engines.loop import chunk_of
from methods.lvm_gp.training import set_up
from tests.plain_lvm_gp import PlainLvmGp


@pytest.mark.slow
@pytest.mark.parametrize("problem", [pytest.param("ode", marks=pytest.mark.regression), "cavity"])
def test_nested_autograd_gives_the_same_loss_and_gradient(problem):
    # A β this large makes the KL term count in the comparison.
    (job,) = plan(problem, "lvm-gp", regime="clean", seeds=100, settings=["lvm-gp.beta=0.01"])
    setup = set_up(job.task, job.settings, 100)
    training, random = setup.training, np.random.default_rng(0)
    # Uneven losses give the rows uneven factors.
    losses = [random.exponential(size=len(each)) for each in training.batches.first_losses()]
    chunk = chunk_of(training, job.settings, 0, 1, losses)
    step = jax.tree.map(lambda each: each[0], (chunk.batches, chunk.inputs))
    value, gradients = jax.jit(jax.value_and_grad(training.objective))(
        *single((training.weights, training.fixed, *step))
    )
    plain = PlainLvmGp(setup)
    (loss := plain.loss(*step)).backward()
    assert loss.item() == pytest.approx(float(value), rel=1e-4)
    for name, weight in plain.weights.items():
        gap = np.linalg.norm(weight.grad.numpy() - gradients[name])
        assert gap < 1e-3 * np.linalg.norm(gradients[name]), name
