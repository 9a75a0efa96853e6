import numpy as np

from harness.solving.reconstruction import InitialValueProblem
from problems import PROBLEMS


def test_u_tilde_solves_the_identified_equation_for_each_draw():
    ode = PROBLEMS["ode"]
    problem = InitialValueProblem.of(ode.task("clean", "known", 0))
    truth, t = ode.reference(problem.nodes), problem.nodes[:, 0]
    # The fitted u is wrong on purpose: ũ must not lean on it.
    draws = {
        "u": np.ones((2, len(t))),
        "f": np.tile(truth["f"], (2, 1)),
        "lam": np.outer([1.5, 0], np.ones(len(t))),
    }
    solved = problem.solve(draws)(problem.nodes)["u_tilde"]
    assert np.allclose(solved[0], truth["u"], atol=1e-6)
    assert np.allclose(solved[1], (1 - np.cos(3 * np.pi * t)) / (3 * np.pi), atol=1e-6)
    assert InitialValueProblem.of(PROBLEMS["channel"].task("clean", "corrected", 0)) is None
