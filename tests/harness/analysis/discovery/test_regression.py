import numpy as np
import pytest

from harness.analysis.discovery.regression import default_terms, regress


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda x: x * np.abs(x) - 2, {"1", "x*abs(x)"}),
        (lambda x: np.sin(x) - x, {"x", "sin(x)"}),
        (lambda x: np.sin(5 * x), None),
    ],
)
def test_regression_finds_a_short_formula_or_says_that_there_is_none(function, expected):
    x, terms = np.linspace(-3, 3, 100), default_terms(["x"])
    library = np.column_stack([x**0, x, x**2, x**3, x * np.abs(x), np.sin(x), np.cos(x)])
    draws = function(x) + 0.01 * np.random.default_rng(0).standard_normal((200, 8)) @ np.cos(
        np.outer(range(8), x / 2)
    )
    found = regress(library, np.array([each.complexity for each in terms]), draws, draws[:, :0])
    assert ({terms[index].text for index in found.chosen} if found.fits else None) == expected
    assert not found.fits or found.inclusion[list(found.chosen)].min() > 0.9
