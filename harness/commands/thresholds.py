"""`harness thresholds`."""

import logging
from pathlib import Path

from harness.analysis.limits.margins import FEWEST_SEEDS, proposals
from harness.commands.load import load
from harness.notation.seeds import Seeds, parse_seeds
from harness.presentation.thresholds import entry, remarks
from problems.errors import InputError

_log = logging.getLogger(__name__)


def propose_thresholds(folder: str | Path, seeds: Seeds = "0-2", *, variants: bool = False) -> str:
    """A thresholds file for each case and method that a folder has at its preset's settings.

    With `variants`, runs with changed settings get limits of their own too.
    `seeds` are those that the thresholds will judge. Their runs do not set the limits, unless the
    folder has too few others. That, and each limit that is refused, is said on stderr and in a
    comment.
    """
    judged = parse_seeds(seeds)
    if not (found := proposals(load(folder), judged, variants)):
        raise InputError(
            f"No case in {folder} has {FEWEST_SEEDS} finished seeds; run it with --seeds 100-109."
        )
    for text in (text for each in found for text in remarks(each)):
        _log.warning("Warning: %s", text)
    if not any(each.can_fail for each in found):
        raise InputError(
            f"No result in {folder} is clearly better than the trivial answer, so no limit could "
            "tell them apart. Lengthen the fits."
        )
    return "\n".join(entry(each, judged) for each in found)
