"""What `compare` and `locate` have found, as sentences, tables and JSON."""

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from harness.analysis.candidates import Candidate
from harness.analysis.selection import CHOSEN, Rival, Suspect
from harness.analysis.trust import Trust
from harness.notation.numbers import MISSING, fixed, number
from harness.presentation.notebook import block, html_table, paragraph
from harness.presentation.tables.findings import listed
from harness.presentation.tables.markup import PlainTable
from harness.presentation.terminal import as_text, plain_table
from problems.model import Model


def candidates_table(candidates: Sequence[Candidate]) -> PlainTable:
    rows = [
        [each.experiment or "(the only one)", fixed(each.chance, 2), number(each.log_odds)]
        for each in candidates
    ]
    note = (
        "The chance is that of putting the right rival first, from that experiment alone. The log "
        "odds are the right rival's usual lead over the next, and 3 or more would settle it."
    )
    return PlainTable(
        "Candidate experiments, the best first", ["experiment", "chance", "log odds"], rows, 1, note
    )


def _contenders(probabilities: Sequence[float]) -> int:
    """How many of the likeliest answers it takes to hold nearly all the probability."""
    counts = range(1, len(probabilities) + 1)
    return next((n for n in counts if sum(probabilities[:n]) >= CHOSEN), len(probabilities))


class _Answers(Sequence[dict[str, Any]]):
    """A sequence of the records that `--format json` prints."""

    @property
    def conclusion(self) -> str:
        """What follows from them, in a few sentences."""
        return " ".join(self._sentences())

    def _sentences(self) -> Iterator[str]:
        raise NotImplementedError

    def _records(self) -> list[dict[str, Any]]:
        raise NotImplementedError

    def _tables(self) -> list[PlainTable]:
        raise NotImplementedError

    def __getitem__(self, index: Any) -> Any:
        return self._records()[index]

    def __len__(self) -> int:
        return len(self._records())

    def to_json(self) -> str:
        return json.dumps(self._records(), indent=1)

    def __str__(self) -> str:
        return "\n\n".join([self.conclusion, *(as_text(plain_table(e)) for e in self._tables())])

    def _repr_html_(self) -> str:
        return block([paragraph(self.conclusion, is_bold=True), *map(html_table, self._tables())])


@dataclass(frozen=True)
class Ranking(_Answers):
    """What `compare` found. Its items are the records of `--format json`, the best model first."""

    rivals: tuple[Rival, ...]
    """Each with its `model`, `probability`, `log_evidence`, `verdict`, `heldout_error`, `doubts`
    and stored `run`."""
    candidates: tuple[Candidate, ...] = ()
    """The planned experiments, the best first, each with its `experiment`, `chance` and
    `log_odds`."""

    def _records(self) -> list[dict[str, Any]]:
        keys = ("model", "probability", "log_evidence", "verdict", "heldout_error")
        return [{key: getattr(each, key) for key in keys} for each in self.rivals]

    def _sentences(self) -> Iterator[str]:
        best, count = self.rivals[0], _contenders([each.probability for each in self.rivals])
        if all(each.verdict != "good" for each in self.rivals):
            yield "None of the models fits, so the probabilities only say which is least wrong."
        elif count > 1:
            left = listed([each.model for each in self.rivals[:count]])
            yield f"The data cannot choose between {left}."
        else:
            yield f"The data choose {best.model}, with a probability of {best.probability:.3f}."
        if best.doubts:
            yield f"The fit of {best.model} is in doubt: {' '.join(best.doubts)}"
        if astray := [e.model for e in self.rivals[1:] if not Trust.of([e.run]).has_found_its_best]:
            yield (
                f"The search for the fit of {listed(astray)} did not end well, so the evidence may "
                "be higher than shown. 'harness fit' says why."
            )

    def _tables(self) -> list[PlainTable]:
        rows = [
            [
                each.model,
                each.verdict,
                fixed(each.probability, 3),
                MISSING if each.log_evidence is None else fixed(each.log_evidence, 1),
                MISSING if each.heldout_error is None else number(each.heldout_error),
            ]
            for each in self.rivals
        ]
        header = ["model", "verdict", "probability", "log evidence", "held-out error"]
        note = "The held-out error is a share of the measurements' spread." * any(
            each.heldout_error for each in self.rivals
        )
        table = PlainTable("Models, the best first", header, rows, 2, note).trimmed()
        return [table, *[candidates_table(self.candidates)] * bool(self.candidates)]


@dataclass(frozen=True)
class Location(_Answers):
    """What `locate` found. Its items are the records of `--format json`, the likeliest first."""

    suspects: tuple[Suspect, ...]
    """Each with its `equation`, `probability`, the `correction` that was tried, and its `run`."""
    model: Model

    def _records(self) -> list[dict[str, Any]]:
        return [{"equation": e.equation, "probability": e.probability} for e in self.suspects]

    def _sentences(self) -> Iterator[str]:
        best, shares = self.suspects[0], [each.probability for each in self.suspects]
        left = self.suspects[: _contenders(shares)]
        numbers = " or ".join(str(each.equation) for each in left if each.equation)
        if not best.equation:
            yield f"No equation seems to lack a term (probability {best.probability:.2f})."
        elif len(left) == 1:
            yield f"Equation {numbers} lacks a term (probability {best.probability:.2f})."
        elif all(each.equation for each in left):
            yield f"A term is missing from equation {numbers}, and the data cannot say which."
        else:
            yield f"A term may be missing from equation {numbers}, but the data cannot settle it."
        if best.equation:
            yield (
                f"To learn it in equation {best.equation}, add it to the right side, with "
                f"{best.correction} under [corrections]. 'harness discover {best.run.folder}' "
                "gives its formula."
            )
        if (trust := Trust.of([best.run])).doubts:
            yield f"Even the likeliest fit is in doubt: {' '.join(trust.reasons)}"
        if failed := [str(e.equation or "none") for e in self.suspects if e.run.status != "ok"]:
            yield f"The fit for {listed(failed)} has failed, so that answer was not weighed."

    def _tables(self) -> list[PlainTable]:
        rows = [
            [
                str(each.equation or "none"),
                self.model.equations[each.equation - 1] if each.equation else "",
                fixed(each.probability, 3),
            ]
            for each in self.suspects
        ]
        return [PlainTable("Where a term is missing", ["equation", "", "probability"], rows, 2)]


ANSWER_FORMATS: dict[str, Callable[[_Answers], str]] = {"text": str, "json": _Answers.to_json}
