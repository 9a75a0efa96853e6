"""Runs that differ in one varied thing, gathered into curves."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from harness.analysis.results import OURS, Series
from harness.running.sweeps import split_regime
from harness.storage.record import Case, Run, grouped


@dataclass(frozen=True)
class Sweep:
    case: Case
    name: str
    curves: dict[str, dict[str, Series]]
    """By method, then by value."""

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


def is_number(text: str) -> bool:
    try:
        return math.isfinite(float(text))
    except ValueError:
        return False


def sweeps_of(runs: Iterable[Run]) -> list[Sweep]:
    found: dict[tuple[Case, str], dict[str, dict[str, Series]]] = {}
    for (case, _), own in grouped(runs, lambda run: (run.case, run.label)).items():
        regime, point = split_regime(case.regime)
        if point:
            series, first = Series(tuple(own)), own[0]
            method, _, varied = point.name.rpartition(".")
            varied = varied if method == first.method else ""
            others = {name: value for name, value in first.changes.items() if name != varied}
            label = first.updated(changes=others).label + OURS * series.ours
            curves = found.setdefault((case._replace(regime=regime), point.name), {})
            curves.setdefault(label, {})[point.value] = series
    return [Sweep(case, name, curves) for (case, name), curves in found.items()]
