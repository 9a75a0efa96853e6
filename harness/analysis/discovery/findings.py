"""The search for the formulas of all of a fit's corrections."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from harness.analysis.discovery.correction_draws import CorrectionDraws, correction_draws
from harness.analysis.discovery.finding import Finding
from harness.analysis.discovery.library import Term
from harness.analysis.discovery.origins import origin_of
from harness.analysis.discovery.posterior import ranked_on_draws
from harness.analysis.discovery.refitting import FAILURES, Law, Ranking, Refitting
from harness.analysis.discovery.vocabulary import checked_terms, library_for
from harness.analysis.trust import Trust
from harness.storage.opened import OpenRun
from methods.gp.parametric.adequacy import Adequacy, adequacy
from problems.errors import InputError
from problems.model import Model
from problems.model.expression import evaluate, symbols

_log = logging.getLogger(__name__)

DRAWS, POINTS = 200, 300


@dataclass(frozen=True, eq=False)
class Findings:
    corrections: dict[str, Finding]
    """Of those that have a function of their own."""
    laws: list[Law]
    """Those that were fitted to the measurements, the best first."""

    @property
    def fit(self) -> bool:
        return all(each.fits for each in self.corrections.values())


_recent: dict[tuple[object, ...], Findings] = {}


def find(opened: OpenRun, extra: Sequence[str] = (), draws: int | None = None) -> Findings:
    """`extra` terms are tried beside the default ones, for each correction that has their names.

    The last answer is kept, for the forecasts that follow it.
    """
    run, count = opened.run, opened.count(draws, DRAWS)
    key = (run.name, run.folder, run.finished, tuple(extra), count)
    if key not in _recent:
        _recent.clear()
        with np.errstate(all="ignore"):
            _recent[key] = _found(opened, extra, count)
    return _recent[key]


def _found(opened: OpenRun, extra: Sequence[str], count: int) -> Findings:
    model = opened.model
    names = [name for name, each in model.corrections.items() if not each.same_as]
    if not names:
        raise InputError(
            f"The run of {opened.run} has no correction. Name a run with corrected physics."
        )
    functions = {name: correction_draws(opened, name, count, POINTS) for name in names}
    added = checked_terms(model, extra, functions)
    terms = {name: library_for(model, name, each, added) for name, each in functions.items()}
    laws, rankings, judged = _refitted(opened, functions, terms)
    has_failed = Trust.of([opened.run]).verdict == "failed"
    return Findings(
        {
            name: Finding(
                name,
                each,
                rankings.get(name) or ranked_on_draws(each, terms[name], is_final=True),
                {term.text: rank for rank, term in enumerate(terms[name])},
                laws[0] if laws else None,
                judged,
                has_failed,
            )
            for name, each in functions.items()
        },
        laws,
    )


def _refitted(
    opened: OpenRun, functions: Mapping[str, CorrectionDraws], terms: Mapping[str, list[Term]]
) -> tuple[list[Law], dict[str, Ranking], Adequacy | None]:
    """Nothing, if the formulas cannot be fitted to the measurements."""
    declared = {name: opened.model.corrections[name].arguments for name in functions}
    try:
        if origin := origin_of(opened):
            refitting = Refitting(
                origin,
                {n: tuple(map(declared[n].index, f.arguments)) for n, f in functions.items()},
                terms,
                {
                    n: ranked_on_draws(f, terms[n], False).candidates[0]
                    for n, f in functions.items()
                },
            )
            laws, rankings = refitting.weighed()
            return laws, rankings, adequacy(laws[0].refit, refitting.start.refit)
    except (*FAILURES, InputError) as error:
        _log.debug("The formulas could not be fitted to the measurements: %s", error)
    return [], {}, None


def of_outputs(model: Model, finding: Finding) -> Iterator[Finding]:
    """For each output that is a function of the correction and its arguments."""
    function, quantities = finding.function, model.quantities()
    values = {**function.arguments, **function.unknowns, finding.name: function.draws}
    added = [t for each in finding.ranking.candidates for t in each.terms if t.label]
    for output in model.outputs:
        if finding.name in (used := symbols(quantities[output])) and set(used) <= set(values):
            with np.errstate(all="ignore"):
                if np.isfinite(draws := evaluate(quantities[output], values)).all():
                    own = function._replace(draws=draws)
                    terms = library_for(model, output, own, [t.label for t in added])
                    yield replace(
                        finding,
                        name=output,
                        function=own,
                        ranking=ranked_on_draws(own, terms, is_final=True),
                        law=None,
                        adequacy=None,
                    )
