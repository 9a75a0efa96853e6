"""A fit's folder stands for its latest fit, and for no other run."""

import shutil

import numpy as np
import pytest

import harness
from harness.commands import fit as fit_command

pytestmark = pytest.mark.slow
MODEL = {
    "coordinates": ["t"],
    "fields": ["h"],
    "equations": ["h_t = s"],
    "corrections": {"s": ["h"]},
}
T = np.linspace(0, 3, 30)


def fit(folder, rate=0.5, **options):
    data = {"t": T, "h": np.random.default_rng(0).normal(2 * np.exp(-rate * T), 0.01)}
    return harness.fit(MODEL, data, folds=0, out=folder, report=False, progress=False, **options)


@pytest.fixture(scope="module")
def first(tmp_path_factory):
    return fit(tmp_path_factory.mktemp("first")).folder


@pytest.fixture
def folder(first, tmp_path):
    return shutil.copytree(first, tmp_path / "fits")


@pytest.mark.parametrize(
    "change",
    [{"seeds": 3}, {"preset": "smoke"}, {"settings": ["gp.steps=41"]}, {"rate": 1.5}],
    ids=lambda change: next(iter(change)),
)
def test_each_command_uses_and_names_the_latest_fit(folder, change, capsys):
    for options in (change, {}):
        name = fit(folder, **options).best.name
        capsys.readouterr()
        found = harness.predict(folder, [1.0])
        assert found.h_mean[0] == pytest.approx(2 * np.exp(-options.get("rate", 0.5)), abs=0.01)
        harness.forecast(folder, [1.0], using="function")
        assert capsys.readouterr().err.count(name) == 2
        assert harness.load(folder).to_xarray(draws=2).attrs["run"] == name
        assert ("steps=41" in harness.report(folder, "markdown")) == ("settings" in options)


def test_an_interrupted_fit_is_not_replaced_by_the_one_before(folder, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(fit_command, "fit_plan", interrupted)
    with pytest.raises(KeyboardInterrupt):
        fit(folder, rate=1.5)
    for call in (lambda: harness.predict(folder, [1.0]), lambda: harness.discover(folder)):
        with pytest.raises(harness.InputError, match=r"latest fit in .* is unfinished"):
            call()


@pytest.mark.workers
def test_a_fit_that_ended_with_an_error_is_not_replaced_either(folder):
    assert not fit(folder, rate=1.5, timeout=1e-3).ok
    with pytest.raises(harness.InputError, match="ran past the timeout"):
        harness.predict(folder, [1.0])


@pytest.mark.parametrize("has_note", [True, False])
@pytest.mark.parametrize("file", ["run.json", "fit.npz", ""])
def test_a_damaged_run_is_not_replaced_by_the_uncorrected_one(folder, file, has_note):
    if not has_note:
        shutil.rmtree(folder / ".misspecbench")
    assert "s_mean" in harness.predict(folder, [1.0])
    (run,) = folder.glob("runs/*_corrected_*")
    (run / file).write_text("{") if file else shutil.rmtree(run)
    with pytest.raises(harness.InputError, match="damaged" if file else "unfinished"):
        harness.predict(folder, [1.0])
