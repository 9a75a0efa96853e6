"""Whether a forecast uses the formulas, the learned functions, or some draws of each."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from harness.analysis.discovery.findings import DRAWS, Findings, find
from harness.analysis.discovery.sampling import FormulaDraws
from harness.analysis.discovery.vocabulary import TooManyArgumentsError
from harness.solving.fitted import FittedDraws, transferable
from harness.solving.forecast import Posterior, own_posterior
from harness.storage.opened import OpenRun
from problems.arrays import Floats
from problems.errors import InputError, unknown_name
from problems.model.evolution import Evolution

CHOICES = ("auto", "formula", "function")
# A side with less of the probability than this gets no draws.
_NEGLIGIBLE = 0.1


class Choice(NamedTuple):
    posterior: Posterior
    share: float
    """Of the draws, that use a formula."""
    findings: Findings | None
    obstacle: str = ""
    """Why no formula was sought, if so."""

    @property
    def using(self) -> str:
        return {0.0: "function", 1.0: "formula"}.get(self.share, "blend")

    @property
    def left_out(self) -> float:
        """The probability that no formula is right, if it matters and no draw allows for it."""
        rest = 1 - _probability(self.findings) if self.findings and self.share == 1 else 0.0
        return rest * (rest >= _NEGLIGIBLE)


def chosen(opened: OpenRun, evolution: Evolution, using: str, extra: Sequence[str]) -> Choice:
    if using not in CHOICES:
        raise unknown_name("choice for --using", using, CHOICES)
    own = own_posterior(opened, evolution)
    if using == "function" or (using == "auto" and not opened.model.corrections):
        return Choice(own, 0.0, None)
    # Refuses a correction that holds along its own solution alone, before any formula is sought.
    first = opened.experiments[0]
    count = len(opened.sample(first, first.task.bounds[:1], DRAWS)[opened.model.fields[0]])
    transferable(first.method, first.task, opened.fit, DRAWS, opened.run.seed, count)
    try:
        findings = find(opened, extra)
    except TooManyArgumentsError as error:
        if using == "formula":
            raise
        return Choice(own, 0.0, None, str(error))
    if using == "formula" and not findings.fit:
        names = ", ".join(name for name, each in findings.corrections.items() if not each.fits)
        raise InputError(
            f"No short formula fits {names}; 'harness discover' shows what comes closest. Add "
            "terms with --terms, or forecast with --using function."
        )
    share = 1.0 if using == "formula" else _share(findings)
    formulas = cache(lambda count: FormulaDraws(findings, opened, count))

    def posterior(nodes: Floats, count: int) -> list[FittedDraws]:
        ours = max(2, round(share * count)) if share else 0
        found = [formulas(ours).fitted(own(nodes, ours), evolution, nodes)] if ours else []
        return found + (own(nodes, max(2, count - ours)) if share < 1 else [])

    return Choice(posterior, share, findings)


def _probability(findings: Findings) -> float:
    """That every correction has a formula of the library."""
    return float(np.prod([each.probabilities.sum() for each in findings.corrections.values()]))


def _share(findings: Findings) -> float:
    if not findings.fit:
        return 0.0
    share, first = _probability(findings), next(iter(findings.corrections.values()))
    # A flexible fit that follows the data less closely than a formula has missed its optimum.
    is_stuck = first.has_failed or bool(first.adequacy and first.adequacy.is_closer)
    return 1.0 if is_stuck or share > 1 - _NEGLIGIBLE else share * (share >= _NEGLIGIBLE)
