"""The evidence of a fit by `gp`, for comparing it with other models of the same measurements."""

from collections.abc import Sequence

import numpy as np

from harness.storage.record import Run
from problems.arrays import Floats


def fitted_as(run: Run, correction: str) -> str:
    """The name under which a local fit has learned a correction of the user's model."""
    return run.study.logarithms.rates.get(correction, (correction,))[0] if run.study else correction


def log_evidence(run: Run, with_correction: str = "") -> float:
    """Summed over the fit's components; −∞ if it has failed.

    `with_correction` leaves out those in which that correction is the formula with no terms.
    """
    name = fitted_as(run, with_correction)
    kept = [
        each["log_marginal"]
        for each in run.diagnostics.get("structures", ())
        if name not in each["formulas"] or each["formulas"][name]["terms"]
    ]
    return float(np.logaddexp.reduce([-np.inf, *(each for each in kept if each is not None)]))


def equation_probabilities(without: float, with_term: Sequence[float], equations: int) -> Floats:
    """From the log evidence with no new term, and with one in each of some of the equations.

    Before the data are seen, the model is as likely to be right as not.
    """
    logs = np.append(without, np.subtract(with_term, np.log(equations)))
    return np.asarray(np.exp(logs - np.logaddexp.reduce(logs)))
