"""The reference solutions, against values from independent solvers and against closed forms."""

import numpy as np

from problems import PROBLEMS
from problems.paper import reaction_diffusion


def test_ode():
    u = PROBLEMS["ode"].reference(np.array([[0.25], [0.5], [0.75], [1.0]]))["u"]
    assert np.allclose(u, [0.2076293, 0.2016868, 0.1741339, 0.4339864], rtol=0, atol=1e-7)


def test_reaction_diffusion():
    points = np.array([[x, t] for t in (0.5, 1.0) for x in (0.1, 0.25, 0.5)])
    expected = [0.173448, 0.462053, 0.693322, 0.344236, 0.670122, 0.837743]
    u = PROBLEMS["reaction-diffusion"].reference(points)["u"]
    assert np.allclose(u, expected, rtol=0, atol=1e-5)


def test_reaction_diffusion_has_converged_on_the_whole_grid():
    grid = PROBLEMS["reaction-diffusion"].grid()
    assert (
        np.abs(reaction_diffusion.solution()(grid) - reaction_diffusion.solution(96)(grid)).max()
        < 1e-6
    )


def test_channel_has_the_papers_closed_forms():
    grid = PROBLEMS["channel"].grid()
    reference, y = PROBLEMS["channel"].reference(grid), np.abs(grid[:, 0])
    assert np.allclose(reference["u"], 0.2 * 16 * (0.5**5 - y**5))
    assert np.allclose(reference["s"], 4 * 0.1 * y**3 / 0.5**4 - 1)
