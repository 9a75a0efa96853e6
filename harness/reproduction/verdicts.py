"""Whether our runs bear out the paper's numbers and claims."""

import math
import statistics
from collections.abc import Mapping, Sequence

from harness.formatting import MISSING, fixed, number
from harness.reports.as_published import METHOD, VARIANTS
from harness.reports.comparison import FEWEST_SEEDS, SIGNIFICANCE, pair_errors
from harness.reports.markup import PlainTable
from harness.reproduction.experiments import Covered, Experiment, Lower
from harness.results import Series, seeds_text

BETTER, CONSISTENT, NOT_REPRODUCED = "better", "consistent", "not reproduced"
WEAKER, INCONCLUSIVE = "weaker", "inconclusive"
SLACK = 1.25
SMALLEST_COVERAGE = 0.9

RULE = (
    "The paper gives one data set and one fit for each number, so we ask whether it could be one "
    f"of our seeds. An error is {CONSISTENT} if the paper's lies in our range over seeds, widened "
    f"by a factor of {SLACK} at each end; {BETTER} if the paper's lies above that; and "
    f"{NOT_REPRODUCED} if it lies below. A misspecified model's row is there to show a failure, so "
    f"a smaller error in it is {NOT_REPRODUCED} too. λ is {CONSISTENT} if the paper's lies in our "
    "range, widened by twice the paper's spread; its spread is judged as an error is, but a "
    f"narrower one is not {BETTER}. A claim that one error is below another is judged in pairs, by "
    "the gain on each seed: the other error over this one. The median gain must be at least "
    f"{SLACK}, and at least the square root of the paper's gain. It must also pass Wilcoxon's "
    f"signed-rank test at {SIGNIFICANCE}; with fewer than the {FEWEST_SEEDS} seeds that this "
    f"needs, every seed must reach that gain, or the claim is {INCONCLUSIVE}. It is {WEAKER} if "
    "the paper's gain lies above our widened range. A claim that the bands hold the truth "
    "needs a mean coverage95 of "
    f"{SMALLEST_COVERAGE}. A run that failed, or whose diagnostics did, makes its rows "
    f"{NOT_REPRODUCED}."
)


def error_verdict(paper: float, ours: Sequence[float]) -> str:
    if paper > SLACK * max(ours):
        return BETTER
    return CONSISTENT if paper >= min(ours) / SLACK else NOT_REPRODUCED


def rate_verdict(paper: float, spread: float, ours: Sequence[float]) -> str:
    return (
        CONSISTENT if min(ours) - 2 * spread <= paper <= max(ours) + 2 * spread else NOT_REPRODUCED
    )


def two_sided_verdict(paper: float, ours: Sequence[float]) -> str:
    """For a number that is no better for being lower."""
    return CONSISTENT if error_verdict(paper, ours) == CONSISTENT else NOT_REPRODUCED


def spread_verdict(paper: float, ours: Sequence[float]) -> str:
    return two_sided_verdict(paper, ours)


def gain_verdict(paper: float | None, gains: Sequence[float], is_significant: bool) -> str:
    """The square root of the paper's gain is half its effect, on the logarithmic scale."""
    least = max(SLACK, math.sqrt(paper or 1.0))
    if not gains or not statistics.median(gains) >= least:
        return NOT_REPRODUCED
    verdict = WEAKER if paper and paper > SLACK * max(gains) else CONSISTENT
    if len(gains) < FEWEST_SEEDS:
        return f"{verdict}, on too few seeds to test" if min(gains) >= least else INCONCLUSIVE
    return verdict if is_significant else NOT_REPRODUCED


def _unless_unsound(verdict: str, *all_series: Series) -> str:
    if failures := sum(series.failures for series in all_series):
        return f"{NOT_REPRODUCED}: {failures} failed"
    flagged = sum(series.flagged for series in all_series)
    return f"{NOT_REPRODUCED}: {flagged} flagged" if flagged and verdict != MISSING else verdict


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
    verdict = _unless_unsound(verdict, series)
    stated = MISSING if paper is None else f"{paper:.4f}"
    if not ours:
        return [name, verdict, stated, MISSING, MISSING]
    spread = (
        f"{number(min(ours), digits)} to {number(max(ours), digits)}" if len(ours) > 1 else MISSING
    )
    return [name, verdict, stated, number(statistics.median(ours), digits), spread]


def _preset(found: Mapping[str, Series]) -> str:
    preset = next(iter(found.values())).first.preset
    return f"{preset} preset" + (f" ({METHOD} {VARIANTS[preset]})" if preset in VARIANTS else "")


def numbers_table(name: str, experiment: Experiment, found: Mapping[str, Series]) -> PlainTable:
    rows = []
    for label, scenario in experiment.scenarios.items():
        series, cells = found[label], []
        judge = two_sided_verdict if scenario.shows_failure else error_verdict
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
                verdict = judge(paper, ours) if paper and ours else MISSING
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
    notes = (note for series in found.values() for note in series.notes())
    return PlainTable(
        f"{name}: relative L2 errors, {_preset(found)}, {seeds_text(run.seed for run in runs)}",
        ["scenario", "quantity", "verdict", "paper's", "our median", "our range"],
        rows,
        labels=3,
        note=" ".join(filter(None, [experiment.note, "; ".join(notes)])),
    )


def claims_table(name: str, experiment: Experiment, found: Mapping[str, Series]) -> PlainTable:
    rows = [
        _covered(claim, found) if isinstance(claim, Covered) else _lower(claim, experiment, found)
        for claim in experiment.claims
    ]
    return PlainTable(
        f"{name}: what the paper claims, {_preset(found)}",
        ["claim", "verdict", "paper's", "ours"],
        rows,
        4,
    )


def _covered(claim: Covered, found: Mapping[str, Series]) -> list[str]:
    series, quantity = found[claim.scenario], claim.quantity
    coverage, ratio = (series.centre(quantity, each) for each in ("coverage95", "error_over_std"))
    return [
        f"{claim.scenario}: the band holds {quantity}",
        _unless_unsound(CONSISTENT if coverage >= SMALLEST_COVERAGE else NOT_REPRODUCED, series),
        MISSING,
        f"coverage95 {fixed(coverage, 2)}, error_over_std {number(ratio, 2)}",
    ]


def _lower(claim: Lower, experiment: Experiment, found: Mapping[str, Series]) -> list[str]:
    labels, quantity = (claim.scenario, claim.than), claim.quantity
    series, other = (found[label] for label in labels)
    metric = _error_metric(series, quantity)
    low, high = (each.values(quantity, metric) for each in (series, other))
    gains = [high[seed] / max(low[seed], 1e-300) for seed in low if seed in high]
    stated = [experiment.scenarios[label].errors.get(quantity, 0.0) for label in labels]
    paper = stated[1] / stated[0] if all(stated) else None
    pairing = pair_errors(series, other, quantity, metric)
    verdict = gain_verdict(paper, gains, pairing.distinct and pairing.first_ahead)
    if any(gain < claim.least_gain for gain in gains):
        verdict = NOT_REPRODUCED
    ours = f"gain {number(statistics.median(gains), 2)}" if gains else MISSING
    if len(gains) > 1:
        ours += (
            f" ({number(min(gains), 2)} to {number(max(gains), 2)}), lower on {pairing.wins} of "
            f"{pairing.seeds} seeds, p {number(pairing.p_value, 2)}"
        )
    return [
        f"{quantity}: {claim.scenario} errs less than {claim.than}"
        + (f", at least {claim.least_gain:g} times on every seed" if claim.least_gain else ""),
        _unless_unsound(verdict, series, other),
        f"gain {number(paper, 2)}" if paper else MISSING,
        ours,
    ]
