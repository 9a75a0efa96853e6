"""Proposed thresholds as the text of a thresholds file."""

import json
from collections.abc import Mapping, Sequence

from harness.analysis.limits.margins import Proposal
from harness.notation.numbers import number
from harness.notation.seeds import format_seeds
from harness.registry.catalogue import catalogue


def remarks(proposal: Proposal) -> list[str]:
    """What the reader of a proposal should be warned of."""
    found = []
    if not proposal.knows_problem:
        found.append(
            "its problem is not loaded, so the trivial answer is taken to be zero; give --plugin"
        )
    if not proposal.is_independent:
        found.append(
            "the limits come from seeds that they will judge, so a pass shows little; run it with "
            "--seeds 100-109"
        )
    found += [
        f"no ceiling on {name}, whose error of {number(error, 2)} is too near the trivial "
        f"answer's {number(trivial)}"
        for name, (error, trivial) in proposal.refused.items()
    ]
    found += [
        f"no ceiling on the width of {name}, which varies too much between the seeds"
        for name in proposal.erratic
    ]
    subject = f"{proposal.series.label} on {proposal.series.first.case}"
    return [" ".join(f"{subject}: {each}.".split()) for each in found]


def entry(proposal: Proposal, judged: Sequence[int]) -> str:
    """The remarks as comments, then the [[case]] table if its limits could fail."""
    first = proposal.series.first
    lines = [f"# {''.join(filter(str.isprintable, text))}" for text in remarks(proposal)]
    if proposal.can_fail:
        keys = first.case._asdict() | {"method": first.method, "seeds": format_seeds(judged)}
        if first.problem in catalogue().suites and first.problem not in catalogue().every_problem:
            keys = {"suite": keys.pop("problem")} | keys
        keys["from_seeds"] = format_seeds(run.seed for run in proposal.series.runs)
        lines += [
            "[[case]]",
            *(f"{key} = {json.dumps(value, ensure_ascii=False)}" for key, value in keys.items()),
            *([_table("changes", _as_toml(first.changes))] if first.changes else []),
            *(_line(metric, limits) for metric, limits in proposal.limits.items() if limits),
        ]
    return "\n".join(lines) + "\n"


def _as_toml(changes: Mapping[str, object]) -> dict[str, str]:
    return {name: json.dumps(value, ensure_ascii=False) for name, value in changes.items()}


def _line(metric: str, limits: Mapping[str, float]) -> str:
    return _table(metric, {name: f"{limit:g}" for name, limit in limits.items() if limit > 0})


def _table(key: str, values: Mapping[str, str]) -> str:
    pairs = (
        f"{name if name.isascii() else json.dumps(name)} = {text}" for name, text in values.items()
    )
    return f"{key} = {{ {', '.join(pairs)} }}"
