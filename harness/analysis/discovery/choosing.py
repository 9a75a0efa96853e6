"""Whether a forecast uses the formulas, the learned functions, or the posterior over both."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple, cast, get_args

import numpy as np

from harness.analysis.discovery.correction_draws import correction_draws
from harness.analysis.discovery.findings import (
    DRAWS,
    POINTS,
    Findings,
    TooManyArgumentsError,
    find,
    only,
)
from harness.analysis.discovery.from_draws import parameter_slopes, projected
from harness.analysis.discovery.from_fit import Drawn
from harness.solving.fitted import FittedDraws, transferable
from harness.solving.forecast import Posterior, own_posterior
from harness.storage.opened import OpenRun
from methods.base import Function
from methods.gp.formulas.library import named
from methods.gp.mixture import Using, probabilities
from problems.arrays import Floats
from problems.errors import InputError, unknown_name
from problems.model.evolution import Evolution

# A side with less of the probability than this is not worth a mention.
_NEGLIGIBLE = 0.1


class Choice(NamedTuple):
    posterior: Posterior
    share: float
    """Of the draws, that use a formula."""
    findings: Findings | None
    obstacle: str = ""
    """Why no formula was sought, if so."""
    left_out: float = 0.0
    """The probability that no formula is right, if it matters and no draw allows for it."""

    @property
    def using(self) -> str:
        if _NEGLIGIBLE < self.share < 1 - _NEGLIGIBLE:
            return "blend"
        return "formula" if self.share > 0.5 else "function"


def chosen(opened: OpenRun, evolution: Evolution, using: str, extra: Sequence[str]) -> Choice:
    if using not in get_args(Using):
        raise unknown_name("choice for --using", using, get_args(Using))
    functions = Choice(own_posterior(only(opened, "function"), evolution), 0.0, None)
    if using == "function" or (using == "auto" and not opened.model.corrections):
        return functions
    # Refuses a correction that holds along its own solution alone, before any formula is sought.
    first = opened.experiments[0]
    count = len(opened.sample(first, first.task.bounds[:1], DRAWS)[opened.model.fields[0]])
    transferable(first.method, first.task, opened.fit, DRAWS, opened.run.seed, count)
    try:
        findings = find(opened, extra)
    except TooManyArgumentsError as error:
        if using == "formula":
            raise
        return functions._replace(posterior=own_posterior(opened, evolution), obstacle=str(error))
    corrections, opened = findings.corrections, findings.opened
    structures = opened.fit.diagnostics.get("structures", ())
    has_draws = not findings.are_in_fit or probabilities(structures, "formula").any()
    if using == "formula" and not (findings.fit and has_draws):
        names = ", ".join(
            name for name, each in corrections.items() if not (each.fits and has_draws)
        )
        raise InputError(
            f"No short formula fits {names}; 'harness discover' shows what comes closest. Add "
            "terms with --terms, or forecast with --using function."
        )
    share = float(np.prod([sum(w.total for w in each.formulas) for each in corrections.values()]))
    left_out = (1 - share) * (using == "formula" and 1 - share >= _NEGLIGIBLE)
    share = 1.0 if using == "formula" else share
    if findings.are_in_fit:
        posterior = own_posterior(only(opened, cast(Using, using)), evolution)
        return Choice(posterior, share, findings, left_out=left_out)
    share *= findings.fit

    def blend(nodes: Floats, count: int) -> list[FittedDraws]:
        ours = round(share * count)
        found = [_as_formulas(findings, functions.posterior(nodes, ours))] if ours > 1 else []
        return found + (functions.posterior(nodes, count - ours) if count - ours > 1 else [])

    return Choice(blend, share, findings, left_out=left_out)


def _as_formulas(findings: Findings, flexible: list[FittedDraws]) -> FittedDraws:
    """The fit's own draws, each moved onto a formula, with the parameters that follow from that."""
    own = max(flexible, key=lambda each: each.count)
    functions, unknowns = {}, dict(own.unknowns)
    for name, finding in findings.corrections.items():
        count = sum(each.count for each in flexible)
        draws = correction_draws(findings.opened, name, count, POINTS).draws[: own.count]
        parts, changes = projected(finding, draws)
        functions[name] = Function(tuple(finding.arguments), partial(_evaluate, parts))
        assert finding.likelihood is not None
        for parameter, slopes in parameter_slopes(finding.function, finding.likelihood).items():
            unknowns[parameter] = unknowns[parameter] + (changes @ slopes)[:, None]
    along = {n: each for n, each in own.along.items() if n in findings.opened.model.sources}
    return replace(own, functions=functions, along=along, unknowns=unknowns)


def _evaluate(parts: Sequence[Drawn], arguments: Sequence[Floats]) -> Floats:
    cuts = np.cumsum([len(each.values) for each in parts])[:-1]
    pieces = zip(
        parts, zip(*(np.split(each, cuts) for each in arguments), strict=True), strict=True
    )
    return np.concatenate([each.candidate.at(named(own), each.values) for each, own in pieces])
