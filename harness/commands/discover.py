"""`harness discover`."""

import logging
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from harness.analysis.choice import RunLike, open_run
from harness.analysis.trust import repeated
from harness.commands.scenarios import rank_candidates
from harness.presentation.formulas import Discovery, Formula
from harness.reading.assignments import items_of
from harness.storage.model_export import write_model
from harness.storage.refitting import refitted
from harness.storage.writing import refuse_to_replace
from methods.base import Method
from problems.errors import InputError

_log = logging.getLogger(__name__)

_MOST_DRAWS, _MOST_TERMS = 2000, 200


def discover(
    run: RunLike,
    *,
    terms: str | Sequence[str] = (),
    draws: int | None = None,
    write: str | Path | None = None,
    candidates: Any = None,
    method: Method[Any] | None = None,
) -> Discovery:
    """A short formula for each correction, with the runners-up.

    `terms` are tried beside the default ones, for each correction that has their names. In them,
    k1, k2, … are constants to fit. `write`
    names a new model file, which gets the formulas in place of the corrections.
    `candidates` is a table of planned experiments, which are ranked by how well they would
    separate the best formula from its runners-up.
    """
    from harness.analysis.discovery.findings import DRAWS, find, refit_settings
    from harness.analysis.discovery.samples import answers
    from harness.analysis.discovery.written import model_with_formulas, rival_models
    from methods.gp import Gp

    opened = open_run(run, method)
    count = opened.count(draws, DRAWS, _MOST_DRAWS)
    if write is not None:
        refuse_to_replace(Path(write), "--write")
    findings, doubts = find(opened, listed_terms(terms), draws), tuple(repeated(opened.run))
    for text in doubts:
        _log.warning("Warning: %s", text)
    if write is not None:
        path = write_model(Path(write), model_with_formulas(opened.model, findings), opened)
        _log.info(f"The model is in {path}, with its data beside it. Fit it with 'harness fit'.")
    found = {each.name: Formula.of(each, samples) for each, samples in answers(findings, count)}
    if candidates is None:
        return Discovery(found, doubts)
    fit = partial(Gp().fit, settings=refit_settings(opened.run), seed=opened.run.seed)
    rivals = [refitted(opened, each, Gp(), fit) for each in rival_models(opened.model, findings)]
    return Discovery(found, doubts, rank_candidates(rivals, candidates))


def listed_terms(terms: str | Sequence[str]) -> list[str]:
    texts = [terms] if isinstance(terms, str) else terms
    found = [each.strip() for text in texts for each in items_of(text)]
    if len(found) > _MOST_TERMS:
        raise InputError(f"Give at most {_MOST_TERMS} terms with --terms, not {len(found):,}.")
    return found
