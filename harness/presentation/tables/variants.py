"""LVM-GP with the paper's settings beside the tuned variant, as a table."""

from collections.abc import Iterable

from harness.analysis.comparison import learned_terms
from harness.analysis.paper.variants import counterparts, differences, is_stored, variant
from harness.analysis.results import RunSet, Series
from harness.notation.numbers import fixed, number
from harness.notation.seeds import seeds_text
from harness.presentation.tables.markup import PlainTable
from harness.storage.record import Run


def qualified(series: Series) -> str:
    return f"{series.marked} {variant(series.first)}".rstrip()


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
    for case, (published, tuned) in counterparts(RunSet(tuple(runs))).items():
        if case.physics == "misspecified":
            continue
        own = [_row(each, name) for name in learned_terms([tuned]) for each in (published, tuned)]
        rows += [["" if index else case.short, *row] for index, row in enumerate(own)]
        difference = ", ".join(
            f"{name} from {before} to {after}"
            for name, (before, after) in differences(published.first, tuned.first).items()
        )
        cases_by_difference.setdefault(difference, []).append(case.short)
        uses_stored |= is_stored(published)
    notes = [
        "'As published' is the paper preset, with every setting that the paper states. "
        "'As tuned here' is the standard preset. With correction=both the correction reads the "
        "state and the latent draw, in place of the latent field.",
        "Where the paper preset was not run here, the rows are our stored results." * uses_stored,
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
