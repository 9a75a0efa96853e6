"""The references of the steady problems, against closed forms and against finer grids."""

from dataclasses import replace

import numpy as np
import pytest

import harness
from problems.pdes.steady import STEADY

HEAT, DUCT = STEADY


def error(found, truth):
    return np.linalg.norm(found - truth) / np.linalg.norm(truth)


@pytest.mark.parametrize("experiment", [0, 1])
def test_the_heated_plate_against_kirchhoffs_transform(experiment):
    x, y = (points := HEAT.grid()).T
    harmonic = y + 0.8 * np.cos(np.pi * x) * np.sinh(np.pi * y) / (np.pi * np.cosh(np.pi))
    (u,) = HEAT.solution(experiment).at(points)
    print(miss := error(0.5 * u + 0.4 * u**3 / 3, HEAT.drives[experiment] * harmonic))
    assert miss < 1e-6


def test_a_newtonian_duct_against_its_series():
    own, k = DUCT.solution(), np.pi * (np.arange(200)[:, None] + 0.5)
    newtonian = replace(own, model=own.model.replace(equations=["u_xx + u_yy = -1"]), nodes=32)
    x, y = (points := DUCT.grid()).T
    waves = 2 * np.sin(k) / k**3 * np.cos(k * x) * np.cosh(k * y) / np.cosh(k)
    print(miss := error(newtonian.at(points)[0], (1 - x**2) / 2 - waves.sum(axis=0)))
    assert miss < 1e-6


@pytest.mark.slow
def test_the_ducts_walls_bear_the_pressure_gradient_and_a_coarser_grid_agrees():
    harness.check_problem(DUCT)
    y, weights = np.polynomial.legendre.leggauss(60)
    wall, own = np.column_stack([np.ones(60), y]), DUCT.solution()
    # By symmetry, each wall bears a quarter of the force on an area of 4.
    force = -weights @ (DUCT.reference(wall)["s"] * own.at(wall, ["u_x"])[0])
    change = error(replace(own, nodes=36).at(DUCT.grid())[0], own.at(DUCT.grid())[0])
    print(force / DUCT.drives[0] - 1, change)
    assert force == pytest.approx(DUCT.drives[0], rel=1e-4)
    assert change < 1e-4
