import contextlib
import importlib
import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from problems.errors import InputError
from problems.model.algebra import solve_for
from problems.model.expression import FUNCTIONS, compiled, evaluate, symbols, to_text
from problems.model.parsing import parse


def combine(children):
    def binary(parts):
        (left, a), sign, (right, b) = parts
        return f"({left}) {sign} ({right})", {"+": a + b, "-": a - b, "*": a * b}[sign]

    return st.one_of(
        st.tuples(children, st.sampled_from("+-*"), children).map(binary),
        children.map(lambda each: (f"-({each[0]})", -each[1])),
        children.map(lambda each: (f"sin({each[0]})", math.sin(each[1]))),
        children.map(lambda each: (f"({each[0]})^2", each[1] ** 2)),
    )


LEAVES = st.sampled_from([("x", 0.7), ("u_x", -1.3), ("2", 2.0), ("1e-1", 0.1), ("pi", math.pi)])


@given(st.recursive(LEAVES, combine, max_leaves=8))
def test_an_expression_has_the_value_that_it_was_built_with(built):
    text, value = built
    assert evaluate(parse(text), {"x": 0.7, "u_x": -1.3}) == pytest.approx(value, rel=1e-9)


@given(st.text("ux_1. +-*/^()[],=':#\\\n\0λ", max_size=20) | st.text(max_size=20))
def test_any_text_is_refused_clearly_or_can_be_evaluated(text):
    with contextlib.suppress(InputError), np.errstate(all="ignore"):
        tree = parse(text)
        assert isinstance(evaluate(tree, dict.fromkeys(symbols(tree), 0.5)), float)


@pytest.mark.parametrize("library", ["numpy", "jax.numpy", "torch"])
def test_a_cap_holds_where_what_it_caps_is_infinite(library):
    xp, tree = importlib.import_module(library), parse("min(1/x, 4) + max(-1, log(x))")
    with np.errstate(divide="ignore"):
        assert evaluate(tree, {"x": xp.asarray([0.0, 1.0])}, xp).tolist() == [3, 1]
        assert compiled(tree)({"x": np.array([0.0, 1.0])}).tolist() == [3, 1]


@pytest.mark.parametrize(
    ("text", "value"), [("2*3^2", 18), ("-3^2", -9), ("2^3^2", 512), ("8/4/2", 1)]
)
def test_precedence_is_that_of_mathematics(text, value):
    assert evaluate(parse(text), {}) == value


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os')",
        "u.real",
        "u[0]",
        "(lambda: 1)()",
        "'u'",
        "u if u else 1",
        "u < 1",
        "u # + 1",
        "1j",
        "True",
        "sin(u, u)",
        "1e999",
        "u+" * 9000 + "u",
        "-" * 300 + "u",
    ],
    ids=lambda text: text[:16],
)
def test_all_but_arithmetic_is_refused(text):
    with pytest.raises(InputError):
        parse(text)


@pytest.mark.parametrize("function", FUNCTIONS)
def test_the_three_array_libraries_agree(function):
    import jax.numpy as jnp
    import torch

    tree, x = parse(f"{function}(x) * {function}(0.5) - x^2"), np.array([0.2, 0.9])
    expected = evaluate(tree, {"x": x})
    assert np.allclose(evaluate(tree, {"x": jnp.array(x)}, jnp), expected, atol=1e-6)
    assert np.allclose(evaluate(tree, {"x": torch.tensor(x)}, torch).numpy(), expected)


def test_solving_for_a_linear_symbol_zeroes_the_residual():
    residual = parse("u_t + 1 - (-(2*u)*f/3 + cos(u) - f)")
    values = {"u": 0.4, "u_t": -1.1}
    f = evaluate(solve_for(residual, "f"), values)
    assert evaluate(residual, values | {"f": f}) == pytest.approx(0, abs=1e-14)
    with pytest.raises(InputError, match="linearly"):
        solve_for(residual, "u")


@given(st.recursive(LEAVES, combine, max_leaves=8))
def test_an_expression_survives_being_written_out(built):
    assert parse(to_text(tree := parse(built[0]))) == tree


@given(st.lists(st.tuples(st.sampled_from("+-*/"), st.integers(1, 9)), max_size=60))
def test_a_long_chain_has_its_value_from_left_to_right(steps):
    terms = [Fraction(1)]
    for sign, value in steps:
        if sign in "+-":
            terms.append(Fraction(value if sign == "+" else -value))
        else:
            terms[-1] *= value if sign == "*" else Fraction(1, value)
    text = "1" + "".join(f"{sign}{value}" for sign, value in steps)
    size = float(max(map(abs, terms)))
    assert evaluate(parse(text), {}) == pytest.approx(float(sum(terms)), abs=1e-12 * size)


def test_a_long_sum_is_not_nested_and_deep_brackets_are():
    assert evaluate(parse("+".join(["t"] * 2000)), {"t": 0.5}) == 1000
    with pytest.raises(InputError, match="nested more than 100 deep"):
        parse("(" * 500 + "t" + ")" * 500)
