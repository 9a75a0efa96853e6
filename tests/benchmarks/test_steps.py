"""One training step of LVM-GP."""

from operator import itemgetter

import jax
import numpy as np
import pytest
import torch

from methods.core.engines.jax_engine import minimise, single
from methods.core.engines.loop import CHUNK, chunk_of
from methods.lvm_gp.training import set_up
from tests.benchmarks.timing import job_of, measured, seconds
from tests.plain_lvm_gp import PlainLvmGp

pytestmark = pytest.mark.usefixtures("one_core")
STEPS = 5 * CHUNK


def compiled_training(problem, optimiser):
    job = job_of(problem, "clean", "lvm-gp", steps=STEPS, optimiser=optimiser)
    setup = set_up(job.task, job.settings, 0)

    def train():
        minimise(setup.training, job.settings)

    def first_steps():
        chunk = chunk_of(
            setup.training, job.settings, 0, CHUNK, setup.training.batches.first_losses()
        )
        return [
            jax.tree.map(itemgetter(index), (chunk.batches, chunk.inputs)) for index in range(CHUNK)
        ]

    train()
    return setup, train, first_steps


@pytest.mark.parametrize("problem", ["ode", "cavity"])
def test_step(problem, benchmark, ratio, figure):
    """Drawing the batch, the loss, its gradient and Adam's update, on both sides."""
    setup, train, first_steps = compiled_training(problem, "adam")
    plain = PlainLvmGp(setup)
    adam = torch.optim.Adam(plain.weights.values(), 1e-3, fused=True)

    def train_plainly():
        for step in first_steps():
            adam.zero_grad()
            plain.loss(*step).backward()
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
    setup, train, first_steps = compiled_training("cavity", "adam")
    training = setup.training
    arguments = single((training.weights, training.fixed, *first_steps()[0]))
    flops = (
        jax.jit(jax.value_and_grad(training.objective)).lower(*arguments).cost_analysis()["flops"]
    )
    rate = flops * STEPS / measured(benchmark, train, 5)
    matrix = np.ones((2048, 2048), np.float32)
    peak = 2 * len(matrix) ** 3 / seconds(lambda: matrix @ matrix, 5)
    figure("step-cavity-gflops", rate / 1e9)
    figure("matrix-product-gflops", peak / 1e9)
    figure("step-cavity-share-of-matrix-rate", rate / peak)
