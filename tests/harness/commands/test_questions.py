"""Which model is right, which equation is wrong, and which correction is needed."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import harness
from tests.harness.commands.test_fit_features import noisy, quiet_fit, solved

pytestmark = pytest.mark.slow

TIMES = np.linspace(0, 8, 41)
CHAIN = {
    "coordinates": ["t"],
    "fields": ["x", "y"],
    "equations": ["x_t = -a*x", "y_t = b*x - 0.5*y"],
    "parameters": {"a": {"guess": 1.0, "min": 0}, "b": {"guess": 1.0, "min": 0}},
}


def decay(rate, **more):
    entries = {"coordinates": ["t"], "fields": ["x"], "equations": [f"x_t = {rate}"]}
    return entries | {"parameters": {"k": {"guess": 1.0, "min": 0}}} | more


def chain(loss):
    x, y = solved(lambda _, s: [-0.6 * s[0], 0.8 * s[0] - 0.5 * s[1] - loss(s[1])], [3, 0], TIMES)
    return pd.DataFrame(dict(zip("xy", noisy(np.array([x, y]), 0.02), strict=True)) | {"t": TIMES})


@pytest.fixture
def options(tmp_path):
    return {"out": tmp_path, "progress": False}


@pytest.fixture
def falling():
    return pd.DataFrame({"t": TIMES, "x": noisy(2 * np.exp(-0.4 * TIMES), 0.01)})


def test_the_true_mechanism_comes_first_with_its_held_out_error(options, falling):
    found = harness.compare(decay("-k*x^2"), decay("-k*x"), data=falling, **options)
    best, other = found.rivals
    assert (best.model, best.verdict) == ("model 2", "good")
    assert best.probability > 0.999
    assert best.heldout_error < other.heldout_error / 2


def test_one_model_under_two_names_or_in_other_units_cannot_be_chosen(options, falling):
    other = decay("-k*x/1000", parameters={"k": {"guess": 1000.0, "min": 0}})
    found = harness.compare(decay("-k*x"), other, data=falling, folds=0, **options)
    assert [each.probability for each in found.rivals] == pytest.approx([0.5, 0.5], abs=0.02)
    assert "cannot choose" in found.conclusion


def test_it_says_when_no_model_fits(options):
    table = pd.DataFrame({"t": TIMES, "x": noisy(2 + np.sin(2 * TIMES), 0.01)})
    found = harness.compare(decay("-k*x"), decay("-k*x^2"), data=table, folds=0, **options)
    assert found.conclusion.startswith("None")


def test_relative_and_absolute_noise_are_weighed_as_densities_of_the_same_readings(options):
    """Their odds are near the ratio of their greatest likelihoods, whatever the unit."""
    truth = 2000 * np.exp(-0.4 * TIMES)
    x = truth * np.exp(noisy(0 * TIMES, 0.03))
    models = decay("-k*x", data={"noise": {"x": "relative"}}), decay("-k*x")
    found = harness.compare(*models, data=pd.DataFrame({"t": TIMES, "x": x}), folds=0, **options)
    logs = {each.model: each.log_evidence for each in found.rivals}
    plain = stats.norm(truth, np.std(x - truth)).logpdf(x).sum()
    ratio = stats.lognorm(np.std(np.log(x / truth)), scale=truth).logpdf(x).sum() - plain
    assert 0 < logs["model 1"] - logs["model 2"] < ratio + 5


def test_models_of_other_measurements_are_refused(options, falling):
    with pytest.raises(harness.InputError, match="same measurements"):
        harness.compare(decay("-k*x"), decay("-k", domain={"t": [0, 4]}), data=falling, **options)


def test_the_best_candidate_is_the_one_where_the_rivals_part(options, falling):
    plans = pd.DataFrame(
        [
            (name, t, np.nan if t else x)
            for name, x in {"same": 2, "far": 9}.items()
            for t in range(5)
        ],
        columns=["experiment", "t", "x"],
    )
    models = decay("-k*x"), decay("-k*min(x, 3)")
    found = harness.compare(*models, data=falling, candidates=plans, folds=0, **options)
    assert [each.experiment for each in found.candidates] == ["far", "same"]
    assert [each.chance for each in found.candidates] == pytest.approx([1, 0.5], abs=0.1)


def test_locate_names_no_equation_of_a_right_model(options):
    found = harness.locate(CHAIN, chain(lambda y: 0), **options)
    assert found.suspects[0].equation is None
    assert found.suspects[0].probability > 0.9


def test_locate_names_the_equation_and_the_fit_without_its_term_is_not_good(command, tmp_path):
    chain(lambda y: 0.08 * y**2).to_csv(tmp_path / "data.csv", index=False)
    (tmp_path / "m.toml").write_text(
        "".join(f"{key} = {json.dumps(CHAIN[key])}\n" for key in list(CHAIN)[:3])
        + "parameters = { a = { guess = 1, min = 0 }, b = { guess = 1, min = 0 } }\n"
        + 'data = { file = "data.csv" }\n'
    )
    code, out, _ = command(
        "locate", tmp_path / "m.toml", "--format", "json", "--out", tmp_path / "l"
    )
    assert code == 0
    assert json.loads(out)[0] == {
        "equation": 2,
        "probability": pytest.approx(1, 0.1),
    }
    fitted = quiet_fit(tmp_path / "m.toml", None, tmp_path / "f")
    assert fitted.trust == "doubtful"
    assert "equation 2" in " ".join(fitted.doubts)


def test_each_correction_is_judged_by_itself(tmp_path):
    model = CHAIN | {
        "equations": ["x_t = -0.6*x + r", "y_t = 0.8*x - 0.5*y + s"],
        "parameters": {},
        "corrections": {"r": ["x"], "s": ["y"]},
    }
    fitted = quiet_fit(model, chain(lambda y: 0.15 * y**2), tmp_path, folds=3)
    assert fitted.corrections_needed == {"r": "no", "s": "yes"}


def test_a_users_term_has_its_constants_fitted(tmp_path):
    (x,) = solved(lambda _, x: -2 * x / (1.5 + x**3), [2.5], TIMES)
    model = decay("s", parameters={}, corrections={"s": ["x"]})
    fitted = quiet_fit(model, pd.DataFrame({"t": TIMES, "x": noisy(x, 0.002)}), tmp_path)
    formula = harness.discover(fitted, terms="x/(k1 + x^3)").to_sympy()["s"]
    assert "x**3" in str(formula)
    assert float(formula.subs("x", 6)) == pytest.approx(-12 / 217.5, rel=0.03)


@pytest.mark.parametrize("count", [1, 6])
def test_the_evidence_of_a_model_with_no_freedom_is_its_likelihood(options, count):
    """A second field, whose start is stated and which nothing reads, changes nothing. The prior
    odds of plain noise, and of no outliers, cost a little."""
    truth = np.tile(2 * np.exp(-0.4 * TIMES), count)
    runs = np.arange(count).repeat(len(TIMES))
    table = pd.DataFrame({"run": runs, "t": np.tile(TIMES, count), "x": noisy(truth, 0.02)})
    starts = [{"at": {"t": 0}, "equation": each} for each in ("x = 2", "z = 5")]
    data = {"group": "run", "noise": {"x": 0.02}}
    one = decay("-0.4*x", parameters={}, conditions=starts[:1], data=data)
    two = one | {"fields": ["x", "z"], "equations": ["x_t = -0.4*x", "z_t = -z"]}
    found = harness.compare(one, two | {"conditions": starts}, data=table, folds=0, **options)
    likelihood = stats.norm(truth, 0.02).logpdf(table.x).sum()
    first, second = (each.log_evidence - likelihood for each in found.rivals)
    assert first == pytest.approx(second, abs=0.1)
    assert -2.5 < first < 0
