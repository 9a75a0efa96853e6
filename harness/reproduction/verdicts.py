"""Whether our runs bear out the paper's numbers and claims."""

import statistics
from collections.abc import Mapping, Sequence

from harness.formatting import MISSING, fixed, number
from harness.reports.markup import PlainTable
from harness.reproduction.experiments import Covered, Experiment, Lower
from harness.results import Series, seeds_text

BETTER, CONSISTENT, NOT_REPRODUCED = "better", "consistent", "not reproduced"
SLACK = 1.25
SMALLEST_COVERAGE = 0.9

RULE = (
    "The paper gives one data set and one fit for each number, so we ask whether it could be one "
    f"of our seeds. An error is {CONSISTENT} if the paper's lies in our range over seeds, widened "
    f"by a factor of {SLACK} at each end; {BETTER} if the paper's lies above that; and "
    f"{NOT_REPRODUCED} if it lies below. λ is {CONSISTENT} if the paper's lies in our range, "
    "widened by twice the paper's spread; its spread is judged as an error is, but a narrower one "
    f"is not {BETTER}. A claim that one error is below another must hold for the medians, and one "
    f"that the bands hold the truth needs a mean coverage95 of {SMALLEST_COVERAGE}. A failed run "
    f"makes its rows {NOT_REPRODUCED}."
)


def error_verdict(paper: float, ours: Sequence[float]) -> str:
    if paper > SLACK * max(ours):
        return BETTER
    return CONSISTENT if paper >= min(ours) / SLACK else NOT_REPRODUCED


def rate_verdict(paper: float, spread: float, ours: Sequence[float]) -> str:
    return (
        CONSISTENT if min(ours) - 2 * spread <= paper <= max(ours) + 2 * spread else NOT_REPRODUCED
    )


def spread_verdict(paper: float, ours: Sequence[float]) -> str:
    return CONSISTENT if error_verdict(paper, ours) == CONSISTENT else NOT_REPRODUCED


def _error_metric(series: Series, quantity: str) -> str:
    return "rel_l2" if series.values(quantity, "rel_l2") else "rmse"


def _cells(
    series: Series,
    name: str,
    paper: float | None,
    ours: Sequence[float],
    verdict: str,
    digits: int = 3,
) -> list[str]:
    if series.failures:
        verdict = f"{NOT_REPRODUCED}: {series.failures} failed"
    stated = MISSING if paper is None else f"{paper:.4f}"
    if not ours:
        return [name, verdict, stated, MISSING, MISSING]
    spread = (
        f"{number(min(ours), digits)} to {number(max(ours), digits)}" if len(ours) > 1 else MISSING
    )
    return [name, verdict, stated, number(statistics.median(ours), digits), spread]


def numbers_table(name: str, experiment: Experiment, found: Mapping[str, Series]) -> PlainTable:
    rows = []
    for label, scenario in experiment.scenarios.items():
        series, cells = found[label], []
        if means := list(series.values("lam", "mean").values()):
            stds = list(series.values("lam", "std").values())
            rate, spread = scenario.rate or (None, None)
            verdicts = (
                (rate_verdict(rate, spread, means), spread_verdict(spread, stds))
                if rate and spread
                else (MISSING, MISSING)
            )
            cells += [
                _cells(series, "λ", rate, means, verdicts[0], 4),
                _cells(series, "λ spread (±)", spread, stds, verdicts[1], 2),
            ]
        for quantity in experiment.quantities:
            metric, paper = _error_metric(series, quantity), scenario.errors.get(quantity)
            ours = list(series.values(quantity, metric).values())
            if ours or series.failures:
                verdict = error_verdict(paper, ours) if paper and ours else MISSING
                cells.append(
                    _cells(
                        series,
                        f"{quantity} (rmse)" if metric == "rmse" and ours else quantity,
                        paper,
                        ours,
                        verdict,
                    )
                )
        rows += [[label if index == 0 else "", *row] for index, row in enumerate(cells)]
    runs = [run for series in found.values() for run in series.runs]
    return PlainTable(
        f"{name}: relative L2 errors, {runs[0].preset} preset, "
        f"{seeds_text(run.seed for run in runs)}",
        ["scenario", "quantity", "verdict", "paper's", "our median", "our range"],
        rows,
        labels=3,
        note="; ".join(note for series in found.values() for note in series.notes()),
    )


def claims_table(name: str, experiment: Experiment, found: Mapping[str, Series]) -> PlainTable:
    rows = [_claim(claim, found) for claim in experiment.claims]
    return PlainTable(
        f"{name}: what the paper says in words", ["claim", "verdict", "ours"], rows, 2
    )


def _claim(claim: Lower | Covered, found: Mapping[str, Series]) -> list[str]:
    series, quantity = found[claim.scenario], claim.quantity
    if isinstance(claim, Covered):
        coverage = series.centre(quantity, "coverage95")
        text = f"{claim.scenario}: the band holds {quantity}"
        holds, ours = coverage >= SMALLEST_COVERAGE, f"coverage95 {fixed(coverage, 2)}"
    else:
        other = found[claim.than]
        low, high = (
            each.centre(quantity, _error_metric(series, quantity)) for each in (series, other)
        )
        text = f"{quantity}: {claim.scenario} errs less than {claim.than}"
        holds, ours = low < high and not other.failures, f"{number(low)} against {number(high)}"
    return [text, CONSISTENT if holds and not series.failures else NOT_REPRODUCED, ours]
