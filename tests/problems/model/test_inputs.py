import numpy as np
import pytest

from problems.errors import InputError
from problems.model.inputs import Input
from problems.model.region import Region
from problems.model.task import uniform_grid

BOX = np.array([[0.0, 0.0], [1.0, 1.0]])


def test_each_hold_goes_between_samples_in_its_own_way():
    t = np.array([3.0, 0, 1, 2, 4])[:, None]
    at = np.array([[-1.0], [1], [1.5], [9]])
    found = {hold: Input.of(t, t[:, 0] ** 3, hold) for hold in ("steps", "linear", "smooth")}
    assert found["steps"].at(at).tolist() == [0, 1, 1, 64]
    assert found["linear"].at(at) == pytest.approx([0, 1, 4.5, 64])
    assert found["smooth"].at(at) == pytest.approx([0, 1, 3.375, 64])
    assert found["smooth"].at(at, (0, 0)) == pytest.approx([0, 6, 9, 0])


def test_an_input_varies_with_the_coordinates_that_decide_it():
    grid, at = uniform_grid(BOX, (6, 5)), np.array([[0.33, 0.41]])
    x, t = grid.T
    assert [Input.of(grid, each, "smooth").axes for each in (x, t, x * t, 0 * t)] == [
        (0,),
        (1,),
        (0, 1),
        (),
    ]
    assert Input.of(grid, x**2 * t, "smooth").at(at, (0, 1)) == pytest.approx(0.66)
    assert Input.of(grid, t, "smooth").at(at, (0,)) == 0
    scattered = np.random.default_rng(0).uniform(size=(200, 2))
    for hold in ("linear", "smooth"):
        assert Input.of(scattered, scattered @ [1, 2], hold).at(at) == pytest.approx(1.15)
    with pytest.raises(InputError, match="two values at 1"):
        Input.of(np.array([[0.0], [1], [1]]), np.arange(3), "steps")


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_random_points_have_no_gap(seed, dimensions):
    points = np.random.default_rng(seed).uniform(size=(30 * 2 ** (seed % 5), dimensions))
    assert not Region(points, np.repeat([[0.0], [1.0]], dimensions, axis=1)).gaps()


def test_a_grid_has_no_gap_however_flat_its_cells_are_and_a_hole_is_found():
    assert not Region(uniform_grid(BOX, (5, 300)), BOX).gaps()
    for points in (uniform_grid(BOX, (41, 41)), np.random.default_rng(0).uniform(size=(2000, 2))):
        region = Region(points[np.hypot(*(points - [0.3, 0.6]).T) > 0.15], BOX)
        (gap,) = region.gaps()
        assert gap.centre == pytest.approx([0.3, 0.6], abs=0.02)
        assert region.contains(np.array([[0.3, 0.47], [0.3, 0.4]])).tolist() == [False, True]
        assert region.contains(region.points).all()
