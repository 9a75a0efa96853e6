import numpy as np
import pytest

from methods.core.smoothing import Smoother, grid_of, off_grid
from problems.model.task import Observations, uniform_grid

LINE, SQUARE = np.array([[0.0], [3.0]]), np.array([[0.0, 0.0], [3.0, 1.0]])


def noisy_sine(noise, count=200):
    points = uniform_grid(LINE, (count,))
    values = np.sin(3 * points[:, 0]) + np.random.default_rng(0).normal(0, 0.05, count)
    return Observations(points, values, noise)


def test_a_quadratic_passes_any_penalty_unchanged():
    points = uniform_grid(SQUARE, (9, 7))
    x, y = points.T
    seen = Observations(points, x**2 * y - y**2, 0.1)
    curves, at = Smoother.of(seen, SQUARE, np.array([1e3, 1e3])).curves(), np.array([[1.3, 0.4]])
    found = [curves.at(at, order)[0, 0] for order in [(), (0,), (0, 0, 1), (1, 1)]]
    assert found == pytest.approx([1.69 * 0.4 - 0.16, 1.04, 2, -2], rel=1e-6)


def test_the_degrees_of_freedom_are_the_trace():
    seen, penalties = noisy_sine(0.05, 30), np.array([2.0])
    columns = [
        Smoother.of(Observations(seen.points, each), LINE, penalties).curves().at(seen.points)[0]
        for each in np.eye(30)
    ]
    assert Smoother.of(seen, LINE, penalties).degrees == pytest.approx(np.trace(columns), rel=1e-3)


@pytest.mark.parametrize("stated", [0.05, None])
def test_noise_is_removed_estimated_and_drawn(stated):
    seen = noisy_sine(stated)
    smoother = Smoother.of(seen, LINE)
    error = (smoother.curves().at(seen.points)[0] - np.sin(3 * seen.points[:, 0])).std()
    draws = smoother.curves(np.random.default_rng(1).standard_normal((200, 300))).at(seen.points)
    assert error < 0.4 * 0.05
    assert smoother.noise == pytest.approx(0.05, rel=0.1)
    assert draws.std(axis=0).mean() == pytest.approx(error, rel=0.5)


def test_repeats_are_averaged_and_a_grid_with_a_hole_is_refused():
    points = uniform_grid(SQUARE, (4, 5))
    twice = Observations(np.vstack([points, points]), np.repeat([1.0, 3.0], 20))
    assert np.array_equal(grid_of(twice)[1], np.full((4, 5), 2.0))
    holed = Observations(np.vstack([points[1:], points[1:]]), np.ones(38))
    assert "full grid" in off_grid({"u": holed})
