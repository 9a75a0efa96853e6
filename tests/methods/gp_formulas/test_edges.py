"""Formulas and equations at the edges of their functions' domains."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from methods.gp.formulas.library import Term
from problems.model.edges import clamped, rounded
from problems.model.expression import evaluate
from problems.model.parsing import parse


def test_a_logarithms_product_stays_small_where_a_draw_falls_below_zero():
    term = clamped(Term("a0*log(a0)", 0.0).with_constants([]))
    x = np.array([-1e-3, 1e-3, 2.0])
    assert evaluate(term, {"a0": x}) == pytest.approx(x * np.log(np.abs(x)))


@given(st.floats(0.1, 1e6))
def test_a_rounded_root_is_odd_and_is_the_root_away_from_zero(x):
    root = rounded(parse("sqrt(x)"), lambda *_: 1e-3)
    values = evaluate(root, {"x": np.array([x, 0, -x])})
    assert values == pytest.approx(np.sqrt(x) * np.array([1, 0, -1]), rel=1e-4)
