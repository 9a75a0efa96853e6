"""The paper's method with the paper's settings, beside the variant that this project tuned."""

from collections.abc import Iterable
from functools import cache
from pathlib import Path

from harness.files.metrics_csv import read_metrics
from harness.formatting import fixed, number
from harness.reports.comparison import learned_terms
from harness.reports.markup import PlainTable
from harness.results import Results, Series, seeds_text
from harness.runs.plan import case_scopes
from harness.runs.record import Case, Run
from methods import METHODS
from problems import PROBLEMS

METHOD = "lvm-gp"
VARIANTS = {"paper": "as published", "standard": "as tuned here"}
"""By preset."""

# A wheel carries a copy of the checkout's file.
_PACKAGED = Path(__file__).with_name("as_published.csv")
_STORED = (
    _PACKAGED if _PACKAGED.exists() else Path(__file__).parents[2] / "results/paper/metrics.csv"
)
_MAIN_SETTINGS = ("correction", "beta", "weight_penalty", "optimiser", "steps", "width", "waves")


def variant(run: Run) -> str:
    """Empty for any other method or preset."""
    return VARIANTS.get(run.preset, "") if run.method == METHOD else ""


def qualified(series: Series) -> str:
    return f"{series.marked} {variant(series.first)}".rstrip()


def _plainest(results: Results) -> dict[Case, Series]:
    """For each case, the method's series that departs least from its preset."""
    found = {}
    for case, all_series in results.by_case().items():
        if own := [each for each in all_series if variant(each.first) and each.succeeded]:
            found[case] = min(own, key=lambda each: len(each.first.changes))
    return found


@cache
def _stored() -> dict[Case, Series]:
    return _plainest(Results(tuple(read_metrics(_STORED)))) if _STORED.exists() else {}


def is_stored(series: Series) -> bool:
    return series in _stored().values()


def counterparts(results: Results) -> dict[Case, tuple[Series, Series]]:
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


def _differences(published: Run, tuned: Run) -> str:
    defaults = METHODS[METHOD].settings_type().model_dump()
    before, after = (defaults | _settings(run) for run in (published, tuned))
    names = dict.fromkeys([*_MAIN_SETTINGS, *published.changes, *tuned.changes])
    return ", ".join(
        f"{name} from {before[name]} to {after[name]}"
        for name in names
        if before.get(name) != after.get(name) and name in defaults
    )


def _row(series: Series, name: str) -> list[str]:
    return [
        name,
        variant(series.first),
        seeds_text(run.seed for run in series.succeeded).split()[1],
        number(series.centre(name, "rel_l2"), 2),
        fixed(series.centre(name, "coverage95"), 2),
        number(series.centre(name, "error_over_std"), 2),
    ]


def comparison_table(runs: Iterable[Run]) -> PlainTable:
    rows, uses_stored = [], False
    cases_by_difference: dict[str, list[str]] = {}
    for case, (published, tuned) in counterparts(Results(tuple(runs))).items():
        if case.physics == "misspecified":
            continue
        own = [_row(each, name) for name in learned_terms([tuned]) for each in (published, tuned)]
        rows += [["" if index else case.short, *row] for index, row in enumerate(own)]
        difference = _differences(published.first, tuned.first)
        cases_by_difference.setdefault(difference, []).append(case.short)
        uses_stored |= is_stored(published)
    notes = [
        "As published is the paper preset, with every setting that the paper states. As tuned here "
        "is the standard preset. With correction=state the correction is the same function in "
        "every draw, which lowers both its error and its coverage.",
        "Rows as published that were not run here are this project's stored results." * uses_stored,
        "Tuning changes these main settings.",
        *(f"For {' and '.join(cases)}: {text}." for text, cases in cases_by_difference.items()),
    ]
    return PlainTable(
        "LVM-GP as published and as tuned here",
        ["case", "quantity", "settings", "seeds", "rel_l2", "coverage95", "error_over_std"],
        rows,
        4,
        " ".join(filter(None, notes)),
    )
