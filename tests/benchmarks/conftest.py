"""Benchmarks measure and print. They assert accuracy, and never a time."""

import os

import psutil
import pytest
from threadpoolctl import threadpool_limits

from harness.running import workers

_LINES = {"figure": {}, "ratio": {}}
_SIDES = {}


@pytest.fixture
def figure():
    """Keep a measurement for the summary."""
    return _LINES["figure"].__setitem__


@pytest.fixture
def ratio():
    """Keep a ratio of two sides, measured in this invocation, for the summary's last lines.

    `sides` is a sentence that says exactly what is divided by what.
    """

    def keep(name, value, sides):
        _LINES["ratio"][name], _SIDES[name] = value, sides

    return keep


@pytest.fixture
def one_core():
    """Every engine gets one thread on the same core, as a run has."""
    import torch

    torch.set_num_threads(1)
    process = psutil.Process()
    cores = process.cpu_affinity() if hasattr(os, "sched_setaffinity") else None
    with threadpool_limits(1):
        if cores:
            process.cpu_affinity(cores[:1])
        yield
        if cores:
            process.cpu_affinity(cores)


def pytest_unconfigure():
    for name, sentence in _SIDES.items():
        print(f"sides {name}: {sentence}")
    for kind, values in _LINES.items():
        for name, value in values.items():
            print(kind, name, f"{value:.0f}" if value >= 100 else f"{value:.3g}")


@pytest.fixture(scope="session", autouse=True)
def run_jobs():
    """A benchmark's fits run in worker processes, as a user's do."""
    return workers.run_jobs
