"""Starts found from first measurements, against closed forms."""

import numpy as np
import pytest

from harness.solving import assimilation
from harness.solving.assimilation import Assimilation, Measured
from harness.solving.coupling import subsystems
from harness.solving.fitted import FittedDraws
from harness.solving.lines import MethodOfLines
from harness.solving.nodes import Nodes
from problems.model import Model
from problems.model.evolution import Evolution

DECAYS = {"fields": ["a", "b", "c"], "equations": ["a_t = -a", "b_t = -b", "c_t = -c"]}


@pytest.mark.parametrize(
    ("entries", "measured", "parts"),
    [
        ({}, "abc", [0, 1, 2]),
        ({"equations": ["a_t = -a", "b_t = -b", "c_t = a_t"]}, "abc", [0, 1, 0]),
        (
            {"equations": ["a_t = s", "b_t = -b", "c_t = -c"], "corrections": {"s": ["b"]}},
            "abc",
            [0, 0, 1],
        ),
        ({"outputs": {"total": "b + c"}}, ["a"], [0, 1, 2]),
        ({"outputs": {"total": "b + c"}}, ["total"], [0, 1, 1]),
    ],
)
def test_fields_that_are_read_together_are_one_subsystem(entries, measured, parts):
    found = subsystems(Model(coordinates=["t"], **DECAYS | entries), measured)
    assert [found[name] for name in "abc"] == parts
    assert found.get("total", found["b"]) == found["b"]


def oscillators(count, draws=200):
    """Each starts at 1 with its own number as its rate, and is seen at times of its own."""
    names = [f"x{i}" for i in range(count)]
    model = Model(coordinates=["t"], fields=names, equations=[f"{n}_tt = -{n}" for n in names])
    evolution = Evolution(model)
    start = dict.fromkeys(evolution.state, np.zeros((draws, 1)))
    fitted = FittedDraws(draws, {}, {}, {}, start, np.ones(2 * count))
    lines, measured = MethodOfLines(evolution, fitted, Nodes(), {}), {}
    for rate, name in enumerate(names):
        times = np.linspace(0, 1, 5 + rate)
        values = np.cos(times) + rate * np.sin(times)
        measured[name] = Measured(times, 0 * times, values, 0.01, False, 0.01)
    return Assimilation(lines, measured, lines.fitted_start, 0.0, ())


def test_independent_oscillators_each_get_their_least_squares_posterior():
    problem = oscillators(3)
    states, unsettled = problem.draw(np.random.default_rng(0))
    assert not unsettled
    for rate, seen in enumerate(problem.measured.values()):
        own = states[:, 0, 2 * rate : 2 * rate + 2]
        design = np.c_[np.cos(seen.times), np.sin(seen.times)] / seen.noise
        stds = np.sqrt(np.linalg.inv(design.T @ design).diagonal())
        assert own.mean(axis=0) == pytest.approx([1, rate], abs=0.004)
        assert own.std(axis=0) == pytest.approx(stds, rel=0.15)


def test_the_solves_do_not_grow_with_the_number_of_subsystems(monkeypatch):
    calls, solve = [], assimilation.solve
    monkeypatch.setattr(assimilation, "solve", lambda *given: calls.append(1) or solve(*given))
    oscillators(8, draws=2).draw(np.random.default_rng(0))
    # Three stretches, each solved once and then thrice in one step; and the final misfit.
    assert len(calls) <= 3 * 4 + 1
