"""The weak form's tensor algebra, against the dense matrices that it stands for."""

from functools import reduce

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from methods.gp import Gp
from methods.gp.hypothesis import Hypothesis
from methods.gp.weak import estimate as estimates
from methods.gp.weak.estimate import Estimate, Jacobian
from methods.gp.weak.expansion import Expansion
from methods.gp.weak.expansion import tested_products as products
from methods.gp.weak.fields import Smoother
from methods.gp.weak.search import start
from problems.model import Model
from problems.model.task import Observations, Task, uniform_grid

BOX = np.array([[0.0, -1.0, 0.0], [2.0, 1.0, 0.5]])


def truth(points):
    x, y, t = points.T
    return 2 + np.sin(np.pi * x) * np.cos(y) * np.exp(-t)


def measured(kind, noise=0.05):
    random, points = np.random.default_rng(100), uniform_grid(BOX, (9, 8, 5))
    if kind == "holes":
        points = points[random.random(len(points)) < 0.8]
    elif kind == "scattered":
        points = random.uniform(*BOX, (300, 3))
    return Observations(points, truth(points) + noise * random.standard_normal(len(points)))


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.lists(st.integers(1, 4), min_size=1, max_size=3), st.integers(0, 1000))
def test_sums_by_axis_are_those_of_the_kronecker_products(shape, seed):
    random = np.random.default_rng(seed)
    tests = [random.normal(size=(count, 3)) for count in shape]
    tables = [random.normal(size=(3, count, 2)) for count in shape]
    rows = random.integers(3, size=(5, len(shape)))
    orders = {(), (0,), (len(shape) - 1,), (0, len(shape) - 1)}
    slopes = {order: random.normal(size=np.prod(shape)) for order in orders}
    columns = random.integers(2 ** len(shape), size=4)
    trials = sum(
        slope[:, None] * reduce(np.kron, [e[order.count(n)] for n, e in enumerate(tables)])
        for order, slope in slopes.items()
    )
    dense = reduce(np.kron, tests)[:, np.ravel_multi_index(rows.T, [3] * len(shape))].T @ trials
    found = products(tests, rows, slopes, lambda axis, times: tables[axis][times], columns)
    assert found == pytest.approx(dense[:, columns])


@pytest.mark.parametrize("kind", ["grid", "holes", "scattered"])
def test_a_smoothed_field_is_the_posterior_of_bayesian_regression(kind):
    seen = measured(kind)
    smoother = Smoother.of(seen, BOX, [False] * 3, Gp().settings())
    field = smoother.field(smoother.modes())
    unit, expansion = np.eye(len(field.mean)), Expansion.read(field.expansion.stored())
    design = expansion.series(unit, seen.points) / field.noise
    covariance, root = np.linalg.inv(unit + design @ design.T), field.coloured(unit)
    pulls = design @ (seen.values - expansion.centre) / field.noise
    assert field.mean == pytest.approx(covariance @ pulls, abs=1e-7)
    assert root.T @ root == pytest.approx(covariance, abs=1e-7)
    assert field.noise == pytest.approx(0.05, rel=0.15)


def test_outliers_are_replaced_and_their_neighbours_are_kept():
    seen = measured("grid", 0.01)
    values = seen.values + 3.0 * np.isin(np.arange(len(seen.values)), [50, 170, 290])
    smoother = Smoother.of(Observations(seen.points, values), BOX, [False] * 3, Gp().settings())
    assert smoother.outliers == 3
    assert np.abs(smoother.seen.values - truth(seen.points)).max() < 0.05


@pytest.mark.parametrize(("kind", "entries"), [("grid", 2000), ("scattered", 10**7)])
def test_the_jacobian_is_the_derivative_of_the_tests(kind, entries, monkeypatch):
    monkeypatch.setattr(estimates, "_ENTRIES", entries)
    model = Model(
        coordinates=["x", "y", "t"],
        fields=["u"],
        equations=["u_t = diff(u*u_x, x) + y*u_xy - u^3"],
        conditions=[{"at": {"y": 1}, "equation": "u_y = -u^2"}],
        periodic=["x"],
    )
    task = Task(model, dict(zip("xyt", map(tuple, BOX.T), strict=True)), {"u": measured(kind)})
    hypothesis = Hypothesis(task, "all")
    _, at, guess = start(hypothesis, Gp().settings(tests=60))
    shared = guess.space(hypothesis), guess.coefficients
    jacobian, step = Jacobian(at, *shared), np.random.default_rng(0).normal(size=len(at.white))
    ahead, behind = (
        Estimate(at.fields, at.blocks, e * step).tested(*shared) for e in (1e-4, -1e-4)
    )
    dense = jacobian.transposed_times(np.eye(len(ahead)))
    assert dense @ step == pytest.approx((ahead - behind) / 2e-4, abs=1e-6)
    assert jacobian.times(step[None])[0] == pytest.approx(dense @ step)
    assert jacobian.gram == pytest.approx(dense @ dense.T)
