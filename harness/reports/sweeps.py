"""Runs that differ in one varied thing, gathered into curves."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from harness.formatting import MISSING, fixed, number
from harness.reports.markup import PlainTable
from harness.results import OURS, OURS_NOTE, Series, grouped
from harness.runs.record import Case, Run
from harness.runs.sweeps import NOISE, OBSERVATIONS, split_regime

_MEANINGS = {
    NOISE: "The noise is that of the first observed quantity; the others keep their proportion.",
    OBSERVATIONS: "The count is that of the first observed quantity; the others keep their "
    "proportion.",
}


@dataclass(frozen=True)
class Sweep:
    case: Case
    name: str
    curves: dict[str, dict[str, Series]]
    """By method, then by value."""

    @property
    def title(self) -> str:
        return f"{self.case.short}: {self.name} varied"

    @property
    def values(self) -> list[str]:
        found = list(dict.fromkeys(value for curve in self.curves.values() for value in curve))
        return sorted(found, key=float) if all(map(is_number, found)) else sorted(found)

    @property
    def quantities(self) -> list[str]:
        """The functions that have a relative error."""
        return list(
            dict.fromkeys(
                name
                for curve in self.curves.values()
                for series in curve.values()
                for name in series.quantities
                if series.values(name, "rel_l2") and not series.values(name, "mean")
            )
        )

    def notes(self) -> list[str]:
        return [
            f"{self.name}={value}: {note}"
            for curve in self.curves.values()
            for value, series in curve.items()
            for note in series.notes()
        ]

    def table(self) -> PlainTable:
        quantities, values, rows = self.quantities, self.values, []
        for label, curve in self.curves.items():
            for index, value in enumerate(value for value in values if value in curve):
                cells = [_cell(curve[value], name) for name in quantities]
                rows.append(["" if index else label, value, curve[value].finished, *cells])
        notes = [
            "Median rel_l2 over the finished seeds. In brackets are the mean coverage95 and the "
            "median error_over_std.",
            _MEANINGS.get(self.name, ""),
            OURS_NOTE * any(label.endswith(OURS) for label in self.curves),
        ]
        header = ["method", self.name.rpartition(".")[2], "seeds", *quantities]
        return PlainTable(self.title, header, rows, 3, " ".join(filter(None, notes)))


def is_number(text: str) -> bool:
    try:
        return math.isfinite(float(text))
    except ValueError:
        return False


def _cell(series: Series, quantity: str) -> str:
    if math.isnan(error := series.centre(quantity, "rel_l2")):
        return MISSING
    bands = fixed(series.centre(quantity, "coverage95"), 2)
    if not math.isnan(ratio := series.centre(quantity, "error_over_std")):
        bands += f", {number(ratio, 2)}"
    return f"{number(error, 2)} ({bands})"


def sweeps_of(runs: Iterable[Run]) -> list[Sweep]:
    found: dict[tuple[Case, str], dict[str, dict[str, Series]]] = {}
    for (case, _), own in grouped(runs, lambda run: (run.case, run.label)).items():
        regime, point = split_regime(case.regime)
        if point:
            series, first = Series(tuple(own)), own[0]
            others = {n: v for n, v in first.changes.items() if f"{first.method}.{n}" != point.name}
            label = first.updated(changes=others).label + OURS * series.ours
            curves = found.setdefault((case._replace(regime=regime), point.name), {})
            curves.setdefault(label, {})[point.value] = series
    return [Sweep(case, name, curves) for (case, name), curves in found.items()]
