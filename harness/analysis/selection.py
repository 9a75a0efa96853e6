"""Which of several models of the same measurements is right, by their evidence (Kass and Raftery,
1995)."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from harness.analysis.results import Series
from harness.analysis.studies import heldout_error
from harness.analysis.trust import Trust
from harness.scoring.evidence import equation_probabilities, log_evidence
from harness.storage.record import Run

CHOSEN = 0.95
"""The probability from which the data have chosen."""
# A rival with less probability than this needs no experiment against it.
_RULED_OUT = 0.01


@dataclass(frozen=True)
class Rival:
    model: str
    """The path of its file, as it was given."""
    probability: float
    """That it is the right one, if one of the rivals is and all are alike before the data."""
    log_evidence: float | None
    """The log of the measurements' probability density under it; None if its fit has failed."""
    verdict: str
    """On its fit: `good`, `doubtful` or `failed`."""
    heldout_error: float | None
    """As a share of the measurements' spread; None if nothing was held out."""
    doubts: tuple[str, ...]
    run: Run
    """Its stored fit, which `predict`, `forecast` and `discover` accept."""


@dataclass(frozen=True)
class Suspect:
    equation: int | None
    """Counted from 1. None stands for the model as it is."""
    probability: float
    """That this equation is the one that lacks a term."""
    correction: str
    """The entry under [corrections] that was tried there."""
    run: Run
    """The stored fit with that correction, for which `discover` gives a formula."""


def ranked_rivals(runs: Mapping[str, Run], offsets: Mapping[str, float]) -> list[Rival]:
    """`offsets` turn each model's evidence into a density of the measurements as they were read."""
    logs = np.array([log_evidence(run) + offsets[name] for name, run in runs.items()])
    total = np.logaddexp.reduce(logs)
    shares = np.exp(logs - total) if np.isfinite(total) else np.zeros(len(logs))
    found = []
    for (name, run), log, share in zip(runs.items(), logs.tolist(), shares.tolist(), strict=True):
        trust, error = Trust.of([run]), heldout_error(Series((run,)))
        evidence, heldout = (each if math.isfinite(each) else None for each in (log, error))
        found.append(Rival(name, share, evidence, trust.verdict, heldout, trust.reasons, run))
    return [found[index] for index in np.argsort(-logs, kind="stable")]


def suspect_probabilities(as_given: Run, extended: Sequence[Run], correction: str) -> list[float]:
    """First of no equation, and then of each, which has the `correction` in its own run."""
    logs = [log_evidence(run, correction) for run in extended]
    if not np.isfinite(without := log_evidence(as_given)) and not np.isfinite(logs).any():
        raise FloatingPointError(
            f"No fit has finished. The model's own ended so: {as_given.reason}"
        )
    return list(equation_probabilities(without, logs, len(extended)).tolist())


def count_contenders(probabilities: Iterable[float]) -> int:
    """How many of the runners-up are worth an experiment. The likeliest of them always is."""
    return max(1, sum(each >= _RULED_OUT for each in probabilities))
