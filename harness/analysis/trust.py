"""The verdict on a fit: `good`, `doubtful` or `failed`, with its reasons."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

from harness.storage.record import Doubt, Run

Verdict = Literal["good", "doubtful", "failed"]
VERDICTS: tuple[Verdict, ...] = ("good", "doubtful", "failed")
# These speak of the search for the fit. The others speak of how well the model suits the data.
_OF_THE_SEARCH = ("run", "method", "guess")


@dataclass(frozen=True)
class Trust:
    doubts: tuple[Doubt, ...]
    """The gravest first."""

    @classmethod
    def of(cls, runs: Iterable[Run]) -> "Trust":
        """Of one run, or of one method's runs on several seeds."""
        found = dict.fromkeys(doubt for run in runs for doubt in _doubts(run))
        return cls(tuple(sorted(found, key=lambda doubt: doubt.verdict != "failed")))

    @property
    def verdict(self) -> Verdict:
        return self.doubts[0].verdict if self.doubts else "good"

    @property
    def reasons(self) -> tuple[str, ...]:
        """As sentences, each with what to try. A name at the start keeps its case."""
        return tuple(f"{doubt.text.rstrip('.')}." for doubt in self.doubts)

    @property
    def has_found_its_best(self) -> bool:
        """Whether the fit is as good as its model allows, however poor that model is."""
        return not any(doubt.check in _OF_THE_SEARCH for doubt in self.doubts)


def _doubts(run: Run) -> list[Doubt]:
    if run.status != "ok":
        ending = "it was skipped" if run.status == "skipped" else "the run ended with an error"
        return [Doubt(check="run", verdict="failed", text=f"{ending}: {run.reason}")]
    if "doubts" in run.diagnostics:
        return [Doubt(**each) for each in run.diagnostics["doubts"]]
    warned = run.diagnostics.get("warnings", ()) if run.failed_diagnostics else ()
    return [Doubt(check="method", text=text) for text in warned]


def repeated(run: Run) -> list[str]:
    """The warnings that a command gives when it builds on a fit."""
    trust = Trust.of([run])
    said = {"doubtful": "is doubtful", "failed": "failed"}
    pairs = zip(trust.doubts, trust.reasons, strict=True)
    return [
        f"The fit {said[doubt.verdict]}: {text}" for doubt, text in pairs if doubt.check != "age"
    ]
