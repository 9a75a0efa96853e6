"""The Fourier basis and the enrichments, against finite differences."""

import numpy as np
import pytest

from methods.gp.basis import Basis, lowest_modes
from methods.gp.enrichment import Kinks, Poles

ONES = np.ones(3)
KINKS = Kinks(0.1 * ONES, 0.7 * ONES, np.array([0.0, 2, 5]), ONES)
POLES = Poles(
    np.zeros((3, 2)),
    np.tile([0.2, 0.3], (3, 1)),
    np.array([0.0, 1, 3]),
    np.array([0.0, 1, 0]),
    ONES,
)
BOX = np.array([[-1.0, -2.0], [3.0, 1.0]])
BASES = {
    "fourier": Basis(BOX, np.ones(2), lowest_modes(np.array([7, 6]), 99), periodic=(0,)),
    "kinks": Basis(BOX, np.ones(2), lowest_modes(np.array([1, 1]), 1), enrichment=KINKS),
    "poles": Basis(BOX, np.ones(2), lowest_modes(np.array([1, 1]), 1), enrichment=POLES),
}


@pytest.mark.parametrize("name", BASES)
@pytest.mark.parametrize("order", [(0,), (0, 0), (0, 0, 0), (0, 0, 0, 0), (1,), (0, 1), (0, 1, 1)])
def test_each_derivative_is_the_slope_of_the_one_below(name, order):
    if name == "kinks":
        order = (0,) * len(order)
    step = 1e-5 * np.eye(2)[order[-1]]
    tables = BASES[name].tables(list((np.array([0.5, 0.4]) + np.outer([-1, 0, 1], step)).T))
    lower = tables.design(order[:-1])
    assert tables.design(order)[1] == pytest.approx(
        (lower[2] - lower[0]) / 2e-5, rel=1e-5, abs=1e-6
    )


def test_a_periodic_basis_repeats():
    design = BASES["fourier"].tables([np.array([-1.0, 3, 7]), np.zeros(3)]).design((0,))
    assert design[1:] == pytest.approx(design[[0, 0]], abs=1e-9)


def test_a_logarithmic_input_has_the_derivatives_of_its_series():
    basis = Basis(
        np.array([[0.0], [50.0]]), np.full(1, 3.0), np.arange(8)[:, None], logarithmic=(0,)
    )
    x, step = np.array([0.05, 1.0, 40.0]), 1e-5
    for order in ((), (0,), (0, 0)):
        ahead, behind = (basis.tables([x + each]).design(order) for each in (step, -step))
        slopes = basis.tables([x]).design((*order, 0))
        assert slopes == pytest.approx((ahead - behind) / (2 * step), rel=1e-5, abs=1e-8)
