"""One figure of some results, by name."""

from matplotlib.figure import Figure

from harness.analysis.comparison import MOST_COMPARED
from harness.analysis.results import RunSet
from harness.analysis.studies import comparisons, latest_studies
from harness.presentation.figures import cases, studies
from harness.registry.catalogue import select_one
from harness.storage.opened import OpenRun
from problems.errors import InputError

_OF_A_FIT = {"predictions": studies.fields, "corrections": studies.corrections}
_OF_A_CASE = {
    "predictions": cases.predictions,
    "errors": cases.errors,
    "reliability": cases.reliability,
    "cost": cases.error_against_time,
}


def results_figure(results: RunSet, what: str) -> Figure:
    """Of the first benchmark case, or else of the first study's best fit."""
    figure = None
    ranked = [each for runs in latest_studies(results.runs) for each in comparisons(runs)]
    if found := list(results.benchmarks.by_case().values()):
        figure = select_one("figure", what, _OF_A_CASE)(found[0][:MOST_COMPARED])
    elif ranked and ranked[0].corrected.succeeded:
        without = ranked[0].uncorrected.succeeded if ranked[0].uncorrected else []
        figure = select_one("figure", what, _OF_A_FIT)(
            OpenRun.of(ranked[0].corrected.succeeded[0]),
            OpenRun.of(without[0]) if without else None,
        )
    if not figure:
        raise InputError(f"These results have no {what} to draw. They need a stored, finished run.")
    return figure
