"""One training step of LVM-GP."""

import jax
import numpy as np
import pytest
import torch

from methods.core.engines.jax_engine import CHUNK, minimise, single
from methods.lvm_gp.training import set_up
from tests.benchmarks.timing import job_of, measured, seconds
from tests.plain_lvm_gp import PlainLvmGp

pytestmark = pytest.mark.usefixtures("one_core")
STEPS = 5 * CHUNK


def compiled_training(problem, optimiser):
    job = job_of(problem, "clean", "lvm-gp", steps=STEPS, optimiser=optimiser)
    setup = set_up(job.task, job.settings, 0)

    def train():
        minimise(setup.objective, setup.weights, setup.fixed, setup.steps_from, job.settings)

    train()
    return setup, train


@pytest.mark.parametrize("problem", ["ode", "cavity"])
def test_step(problem, benchmark, ratio, figure):
    """Drawing the batch, the loss, its gradient and Adam's update, on both sides."""
    setup, train = compiled_training(problem, "adam")
    plain = PlainLvmGp(setup)
    adam = torch.optim.Adam(plain.weights.values(), 1e-3, fused=True)

    def train_plainly():
        steps = setup.steps_from(0)
        for index in range(CHUNK):
            adam.zero_grad()
            plain.loss(jax.tree.map(lambda each, index=index: each[index], steps)).backward()
            adam.step()

    ours, theirs = measured(benchmark, train, 5) / STEPS, seconds(train_plainly, 5) / CHUNK
    figure(f"step-{problem}-ms", 1e3 * ours)
    figure(
        f"step-{problem}-soap-ms", 1e3 * seconds(compiled_training(problem, "soap")[1], 5) / STEPS
    )
    figure(f"step-{problem}-pytorch-ms", 1e3 * theirs)
    ratio(
        f"step-{problem}-vs-plain-pytorch",
        theirs / ours,
        "The time of one Adam step of LVM-GP in plain PyTorch with nested autograd, over that of "
        "the same step in our compiled JAX.",
    )


def test_arithmetic_rate(benchmark, figure):
    """By XLA's own count of the operations in the loss and its gradient."""
    setup, train = compiled_training("cavity", "adam")
    step = jax.tree.map(lambda each: each[0], setup.steps_from(0))
    arguments = single((setup.weights, setup.fixed, step))
    flops = jax.jit(jax.value_and_grad(setup.objective)).lower(*arguments).cost_analysis()["flops"]
    rate = flops * STEPS / measured(benchmark, train, 5)
    matrix = np.ones((2048, 2048), np.float32)
    peak = 2 * len(matrix) ** 3 / seconds(lambda: matrix @ matrix, 5)
    figure("step-cavity-gflops", rate / 1e9)
    figure("matrix-product-gflops", peak / 1e9)
    figure("step-cavity-share-of-matrix-rate", rate / peak)
