"""Our runs beside the paper's numbers and claims, as tables."""

import statistics
from collections.abc import Iterator, Mapping

from harness.analysis.comparison import FEWEST_SEEDS, SIGNIFICANCE
from harness.analysis.paper.experiments import Covered, Experiment, Lower
from harness.analysis.paper.measurements import ode_measurements
from harness.analysis.paper.variants import METHOD, VARIANTS
from harness.analysis.paper.verdicts import (
    BETTER,
    CONSISTENT,
    INCONCLUSIVE,
    MARGIN,
    NOT_REPRODUCED,
    SMALLEST_COVERAGE,
    WEAKER,
    Cell,
    coverage_verdict,
    judged_cells,
    judged_gain,
)
from harness.analysis.results import Series
from harness.notation.numbers import MISSING, fixed, number
from harness.notation.seeds import seeds_text
from harness.presentation.tables.markup import PlainTable

RULE = (
    "The paper gives one data set and one fit for each number, so we ask whether it could be one "
    f"of our seeds. An error is {CONSISTENT} if the paper's lies in our range over seeds, widened "
    f"by a factor of {MARGIN} at each end; {BETTER} if the paper's lies above that; and "
    f"{NOT_REPRODUCED} if it lies below. A misspecified model's row is there to show a failure, so "
    f"a smaller error in it is {NOT_REPRODUCED} too. λ is {CONSISTENT} if the paper's lies in our "
    "range, widened by twice the paper's spread; its spread is judged as an error is, but a "
    f"narrower one is not {BETTER}. A claim that one error is below another is judged in pairs, by "
    "the gain on each seed: the other error over this one. The median gain must be at least "
    f"{MARGIN}, and at least the square root of the paper's gain. It must also pass Wilcoxon's "
    f"signed-rank test at {SIGNIFICANCE}; with fewer than the {FEWEST_SEEDS} seeds that this "
    f"needs, every seed must reach that gain, or the claim is {INCONCLUSIVE}. It is {WEAKER} if "
    "the paper's gain lies above our widened range. A claim that the bands hold the truth "
    "needs a mean coverage95 of "
    f"{SMALLEST_COVERAGE}. A run that failed, or whose diagnostics did, makes its rows "
    f"{NOT_REPRODUCED}."
)


def _row(cell: Cell) -> list[str]:
    name, digits = {"mean": ("λ", 4), "std": ("λ spread (±)", 2)}.get(
        cell.metric, (cell.quantity, 3)
    )
    stated, ours = MISSING if cell.paper is None else f"{cell.paper:.4f}", cell.ours
    if not ours:
        return [name, cell.verdict, stated, MISSING, MISSING]
    spread = (
        f"{number(min(ours), digits)} to {number(max(ours), digits)}" if len(ours) > 1 else MISSING
    )
    name += " (rmse)" * (cell.metric == "rmse")
    return [name, cell.verdict, stated, number(statistics.median(ours), digits), spread]


def _preset(found: Mapping[str, Series]) -> str:
    preset = next(iter(found.values())).first.preset
    return f"{preset} preset" + (f" ({METHOD} {VARIANTS[preset]})" if preset in VARIANTS else "")


def numbers_table(name: str, experiment: Experiment, found: Mapping[str, Series]) -> PlainTable:
    rows = [
        ["" if index else label, *_row(cell)]
        for label in experiment.scenarios
        for index, cell in enumerate(judged_cells(experiment, label, found[label]))
    ]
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
        coverage_verdict(claim, found),
        MISSING,
        f"coverage95 {fixed(coverage, 2)}, error_over_std {number(ratio, 2)}",
    ]


def _lower(claim: Lower, experiment: Experiment, found: Mapping[str, Series]) -> list[str]:
    verdict, paper, gains, pairing = judged_gain(claim, experiment, found)
    ours = f"gain {number(statistics.median(gains), 2)}" if gains else MISSING
    if len(gains) > 1:
        ours += (
            f" ({number(min(gains), 2)} to {number(max(gains), 2)}), lower on {pairing.wins} of "
            f"{pairing.seeds} seeds, p {number(pairing.p_value, 2)}"
        )
    return [
        f"{claim.quantity}: {claim.scenario} errs less than {claim.than}"
        + (f", at least {claim.least_gain:g} times on every seed" if claim.least_gain else ""),
        verdict,
        f"gain {number(paper, 2)}" if paper else MISSING,
        ours,
    ]


def _ode_findings(series: Series) -> Iterator[tuple[str, str]]:
    found = ode_measurements(series)
    yield "error of f between its first and last observation", number(found.error_inside)
    yield "error of f at its observations", number(found.error_at_observations)
    noise = series.first.noise["f"] or 0.0
    optional = {
        f"misfit of f to its observations, whose noise is {noise:g}": found.misfit,
        "least standard error of λ that the noise on f allows": found.rate_limit,
        "standard deviation of λ over seeds": found.rate_scatter,
    }
    yield from ((text, number(each, 2)) for text, each in optional.items() if each is not None)


def evidence_table(name: str, experiment: Experiment, found: Mapping[str, Series]) -> PlainTable:
    rows = []
    for label, series in found.items():
        if not series.succeeded or "f" not in experiment.scenarios[label].errors:
            continue
        findings = _ode_findings(series)
        rows += [["" if index else label, *finding] for index, finding in enumerate(findings)]
    return PlainTable(f"{name}: evidence", ["scenario", "what was measured", "our median"], rows, 2)
