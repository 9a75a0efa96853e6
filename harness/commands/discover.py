"""`harness discover`."""

import logging
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from harness.analysis.choice import open_run
from harness.analysis.discovery.findings import find, of_outputs
from harness.analysis.discovery.formulas import described
from harness.analysis.trust import repeated
from harness.presentation.formulas import Discovery, Formula
from harness.storage.record import Run
from methods.base import Method

_log = logging.getLogger(__name__)


def discover(
    run: str | Path | Run,
    *,
    terms: str | Sequence[str] = (),
    draws: int | None = None,
    method: Method[Any] | None = None,
) -> Discovery:
    """`terms` are tried beside the default ones, for each correction that has their names."""
    opened = open_run(run, method)
    findings, doubts = find(opened, listed_terms(terms), draws), tuple(repeated(opened.run))
    for text in doubts:
        _log.warning("Warning: %s", text)
    found = [
        own
        for each in findings.corrections.values()
        for own in (each, *of_outputs(opened.model, each))
    ]
    return Discovery({e.name: Formula.of(described(e, opened.model)) for e in found}, doubts)


def listed_terms(terms: str | Sequence[str]) -> list[str]:
    texts = [terms] if isinstance(terms, str) else terms
    return [each.strip() for text in texts for each in re.split("[,;]", text) if each.strip()]
