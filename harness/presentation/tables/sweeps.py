"""A sweep as a table."""

import math

from harness.analysis.results import OURS, Series
from harness.analysis.sweeps import Sweep
from harness.notation.numbers import MISSING, fixed, number
from harness.presentation.tables.marks import OURS_NOTE
from harness.presentation.tables.markup import PlainTable
from harness.running.sweeps import NOISE, OBSERVATIONS

_MEANINGS = {
    NOISE: "The noise is that of the first observed quantity; the others keep their proportion.",
    OBSERVATIONS: "The count is that of the first observed quantity; the others keep their "
    "proportion.",
}


def _cell(series: Series, quantity: str) -> str:
    if math.isnan(error := series.centre(quantity, "rel_l2")):
        return MISSING
    bands = fixed(series.centre(quantity, "coverage95"), 2)
    if not math.isnan(ratio := series.centre(quantity, "error_over_std")):
        bands += f", {number(ratio, 2)}"
    return f"{number(error, 2)} ({bands})"


def sweep_notes(sweep: Sweep) -> list[str]:
    return [
        f"{sweep.name}={value}: {note}"
        for curve in sweep.curves.values()
        for value, series in curve.items()
        for note in series.notes()
    ]


def sweep_table(sweep: Sweep) -> PlainTable:
    quantities, values, rows = sweep.quantities, sweep.values, []
    for label, curve in sweep.curves.items():
        for index, value in enumerate(value for value in values if value in curve):
            cells = [_cell(curve[value], name) for name in quantities]
            rows.append(["" if index else label, value, curve[value].finished, *cells])
    notes = [
        "Each cell has the median rel_l2 over the finished seeds. In brackets are the mean "
        "coverage95 and the "
        "median error_over_std.",
        _MEANINGS.get(sweep.name, ""),
        OURS_NOTE * any(label.endswith(OURS) for label in sweep.curves),
    ]
    header = ["method", sweep.name.rpartition(".")[2], "seeds", *quantities]
    return PlainTable(
        f"{sweep.case.short}: {sweep.name} varied", header, rows, 3, " ".join(filter(None, notes))
    )
