"""Formulas and equations at the edges of their functions' domains."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from methods.gp.formulas.candidate import Candidate, Formula
from methods.gp.formulas.library import Argument, Term, default_terms
from methods.gp.hypothesis import Hypothesis
from problems.model import Model
from problems.model.edges import clamped, rounded
from problems.model.expression import Number, evaluate
from problems.model.parsing import parse
from problems.model.task import Task


def test_a_logarithms_product_stays_small_where_a_draw_falls_below_zero():
    term = clamped(Term("a0*log(a0)", 0.0).with_constants([]))
    x = np.array([-1e-3, 1e-3, 2.0])
    assert evaluate(term, {"a0": x}) == pytest.approx(x * np.log(np.abs(x)))


def test_no_term_with_constants_has_a_pole_where_a_draw_falls_below_zero():
    data, below = np.linspace(0.01, 1, 50), -np.geomspace(1e-6, 0.2, 5000)
    for term in (each for each in default_terms([Argument(data)]) if each.constants):
        free = [each.grid[len(each.grid) // 4] for each in term.constants]
        expression = clamped(term.with_constants(list(map(Number, free))))
        inside, outside = (np.abs(evaluate(expression, {"a0": a})).max() for a in (data, below))
        assert outside < 20 * inside, term.text


def test_a_positive_corrections_formula_stops_at_zero():
    corrections = {"k": {"arguments": ["x"], "positive_near": 1}}
    model = Model(coordinates=["t"], fields=["x"], equations=["x_t = -k"], corrections=corrections)
    line = Formula.of(Candidate((Term("a0", 0.0),), np.ones(1), np.ones(1)), [np.arange(3)])
    hypothesis = Hypothesis(Task(model, {"t": (0, 1)}, {}), "all", {"k": line})
    values = dict(zip(hypothesis.constants("k"), line.raws, strict=True)) | {"x": np.array([-2, 3])}
    assert evaluate(hypothesis.expand(parse("k")), values) == pytest.approx([0, 3])


@given(st.floats(0.1, 1e6))
def test_a_rounded_root_is_odd_and_is_the_root_away_from_zero(x):
    root = rounded(parse("sqrt(x)"), lambda *_: 1e-3)
    values = evaluate(root, {"x": np.array([x, 0, -x])})
    assert values == pytest.approx(np.sqrt(x) * np.array([1, 0, -1]), rel=1e-4)
