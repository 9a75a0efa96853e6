"""The paper's method with the paper's settings, beside the variant that this project tuned."""

from functools import cache
from pathlib import Path

from harness.analysis.results import RunSet, Series
from harness.running.plan import case_scopes
from harness.storage.metrics_csv import read_metrics
from harness.storage.record import Case, Run
from methods import METHODS
from problems import PROBLEMS

METHOD = "lvm-gp"
VARIANTS = {"paper": "as published", "standard": "as tuned here"}
"""By preset."""

# A wheel carries a copy of the checkout's file.
_PACKAGED = Path(__file__).with_name("as_published.csv")
_STORED = (
    _PACKAGED if _PACKAGED.exists() else Path(__file__).parents[3] / "results/paper/metrics.csv"
)
_MAIN_SETTINGS = (
    "correction",
    "beta",
    "weight_penalty",
    "optimiser",
    "steps",
    "width",
    "fourier_frequencies",
)


def variant(run: Run) -> str:
    """Empty for any other method or preset."""
    return VARIANTS.get(run.preset, "") if run.method == METHOD else ""


def _plainest(results: RunSet) -> dict[Case, Series]:
    """For each case, the method's series that departs least from its preset."""
    found = {}
    for case, all_series in results.by_case().items():
        if own := [each for each in all_series if variant(each.first) and each.succeeded]:
            found[case] = min(own, key=lambda each: len(each.first.changes))
    return found


@cache
def _stored() -> dict[Case, Series]:
    return _plainest(RunSet(tuple(read_metrics(_STORED)))) if _STORED.exists() else {}


def is_stored(series: Series) -> bool:
    return series in _stored().values()


def counterparts(results: RunSet) -> dict[Case, tuple[Series, Series]]:
    """For each case of the tuned method, its series as published and as tuned.

    The first is among `results` if it was run, and otherwise from the project's stored results.
    """
    own = _plainest(results)
    return {
        case: (published, tuned)
        for case, tuned in own.items()
        if case.preset == "standard" and case.problem in PROBLEMS
        for key in [case._replace(preset="paper")]
        if (published := own.get(key) or _stored().get(key))
    }


def _settings(run: Run) -> dict[str, object]:
    """metrics.csv holds only the changes, so the rest comes from the preset."""
    if run.settings:
        return run.settings
    exact = not any(each.noise for each in PROBLEMS[run.problem].regimes[run.regime].values())
    scopes = case_scopes(exact, run.problem, run.regime, run.physics)
    return METHODS[METHOD].preset_values(run.preset, scopes) | run.changes


def differences(published: Run, tuned: Run) -> dict[str, tuple[object, object]]:
    """The main settings in which the two differ, each with its two values."""
    defaults = METHODS[METHOD].settings_type().model_dump()
    before, after = (defaults | _settings(run) for run in (published, tuned))
    return {
        name: (before[name], after[name])
        for name in [*_MAIN_SETTINGS, *published.changes, *tuned.changes]
        if name in defaults and before[name] != after[name]
    }
