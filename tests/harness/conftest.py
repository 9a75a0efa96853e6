import pytest

from harness import Run, fit
from harness.storage.migrations import migrated


@pytest.fixture
def make_runs():
    """Runs on ode noisy with given errors, one for each seed. None is a failed run."""

    def make(method, errors, coverage=0.9, seconds=1.0, ratio=1.0, quantities=("u",), **entries):
        keys = {
            "problem": "ode",
            "regime": "noisy",
            "physics": "corrected",
            "preset": "standard",
            "method": method,
        } | entries
        runs = []
        for seed, error in enumerate(errors):
            u = {
                "rel_l2": error,
                "coverage95": coverage,
                "calibration_error": abs(0.95 - coverage),
                "crps": error,
                "error_over_std": ratio,
                "width95": error and 3.92 * error / ratio,
            }
            outcome = (
                {"status": "failed"}
                if error is None
                else {"metrics": dict.fromkeys(quantities, u) | {"run": {"fit_seconds": seconds}}}
            )
            runs.append(migrated(Run(name=f"{method}-{seed}", seed=seed, **keys, **outcome)))
        return runs

    return make


@pytest.fixture(scope="session")
def falling(examples, tmp_path_factory):
    """The folder of a fit to the falling ball, whose drag is 0.05 h_t²."""
    out = tmp_path_factory.mktemp("falling")
    return fit(examples / "falling.toml", folds=0, out=out, report=False, progress=False).folder
