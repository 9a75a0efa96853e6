"""Whether a forecast uses the formulas, the learned functions, or the posterior over both."""

from collections.abc import Sequence
from typing import NamedTuple, cast, get_args

import numpy as np

from harness.analysis.discovery.findings import (
    DRAWS,
    Findings,
    TooManyArgumentsError,
    find,
    only,
)
from harness.solving.fitted import transferable
from harness.storage.opened import OpenRun
from methods.gp.mixture import Using, probabilities
from problems.errors import InputError, unknown_name

# A side with less of the probability than this is not worth a mention.
_NEGLIGIBLE = 0.1


class Choice(NamedTuple):
    posterior: OpenRun
    """The run, with those of its draws that the forecast uses."""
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


def chosen(opened: OpenRun, using: str, extra: Sequence[str]) -> Choice:
    if using not in get_args(Using):
        raise unknown_name("choice for --using", using, get_args(Using))
    functions = Choice(only(opened, "function"), 0.0, None)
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
        return functions._replace(posterior=opened, obstacle=str(error))
    corrections, opened = findings.corrections, findings.opened
    structures = opened.fit.diagnostics.get("structures", ())
    has_draws = findings.are_in_fit and probabilities(structures, "formula").any()
    if using == "formula" and not (findings.fit and has_draws):
        names = ", ".join(
            name for name, each in corrections.items() if not (each.fits and has_draws)
        )
        raise InputError(
            f"No short formula fits {names}; 'harness discover' shows what comes closest. Add "
            "terms with --terms, or forecast with --using function."
        )
    shares = (sum(w.total for w in each.formulas) for each in corrections.values())
    share = float(np.prod(list(shares))) * findings.are_in_fit
    left_out = (1 - share) * (using == "formula" and 1 - share >= _NEGLIGIBLE)
    posterior = only(opened, cast(Using, using))
    return Choice(posterior, 1.0 if using == "formula" else share, findings, left_out=left_out)
