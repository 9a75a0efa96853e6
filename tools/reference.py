"""Write those pages of the manual that follow from the code, or from the published results."""

import shutil
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import griffe
import typer
from pydantic import BaseModel

import harness
from harness.cli import app
from harness.reading.model_file import DataSpec, Sections
from harness.reading.tables.request import Layout
from methods import METHODS
from problems import SUITES
from problems.model import Model
from problems.model.expression import CONSTANTS, FUNCTIONS
from problems.model.parts import Condition, Correction, Event, Range, Unknown
from tools import calibration, questions, standings
from tools.tuning.trials import PLAN, Trial, recorded

ROOT = Path(__file__).parents[1]
MARK = "<!-- `make reference` writes what follows. -->"
END = "<!-- Its part ends here. -->"


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(' '.join(c.split()) for c in cells)} |" for cells in lines)


def _code(value: object) -> str:
    return "" if value in (None, "", (), {}) else f"`{value}`"


def commands() -> Iterator[str]:
    group: Any = typer.main.get_command(app)
    for name, command in group.commands.items():
        rows = []
        for each in command.params:
            is_option = each.param_type_name == "option"
            shown = each.opts[0] if is_option else (each.metavar or each.name.upper()).strip("[]")
            default = "" if each.default is False else _code(each.default)
            rows.append([_code(shown), "required" if each.required else default, each.help])
        yield from (
            f"## harness {name}",
            command.help,
            _table(["argument", "default", "meaning"], rows),
        )


def settings() -> Iterator[str]:
    """Each setting stands once, under the set of methods that have it."""
    users: dict[tuple[str, ...], list[str]] = {}
    for method in METHODS.values():
        for name, field in method.settings_type.model_fields.items():
            row = _code(name), _code(field.default), f"{field.description}."
            users.setdefault(row, []).append(method.name)
    groups: dict[tuple[str, ...], list[tuple[str, ...]]] = {}
    for cells, names in users.items():
        groups.setdefault(tuple(names), []).append(cells)
    for methods, rows in sorted(groups.items(), key=lambda group: -len(group[0])):
        yield f"## {', '.join(methods)}"
        yield _table(["setting", "default", "meaning"], rows)


def _entries(record: type[BaseModel]) -> Iterator[list[str]]:
    """The record's own, without those that it inherits."""
    source = griffe.load(f"{record.__module__}.{record.__name__}", search_paths=[ROOT])
    for name, field in record.model_fields.items():
        if name in source.members:
            yield [_code(name), "yes" * field.is_required(), source[name].docstring.value]


def model_file() -> Iterator[str]:
    sections: dict[str, tuple[type[BaseModel], ...]] = {
        "The top of the file": (Model, Sections),
        "An unknown parameter": (Unknown,),
        "A correction": (Correction,),
        "The bounds of a field or of a correction": (Range,),
        "A condition": (Condition,),
        "An event": (Event,),
        "The data": (DataSpec,),
        "More under [data], for a file that can be read in several ways": (Layout,),
    }
    for title, records in sections.items():
        rows = (row for record in records for row in _entries(record))
        yield from (f"## {title}", _table(["entry", "required", "meaning"], rows))
    functions, constants = (", ".join(map(_code, sorted(each))) for each in (FUNCTIONS, CONSTANTS))
    yield from (
        "## Functions and constants",
        f"An expression may use {constants}, and call {functions}.",
    )


def tuning() -> Iterator[str]:
    suites = list(SUITES)
    trials: dict[tuple[str, str], list[Trial]] = {}
    for trial in recorded():
        suite = trial.scope if trial.scope in suites else "paper"
        trials.setdefault((trial.method, suite), []).append(trial)

    def budget(own: Sequence[Trial]) -> str:
        return f"{len(own)} ({sum(each.seconds for each in own) / 60:.0f} min)"

    rows = (
        [_code(name), *(budget(own) if (own := trials.get((name, n))) else "–" for n in suites)]
        for name in PLAN["methods"]
    )
    yield "## Trials, and their time on one core"
    yield _table(["method", *map(_code, suites)], rows)


def pages() -> dict[Path, str]:
    """Each page as it should be: its own text, with what is generated after its mark."""
    found = {}
    for name, make in {
        "docs/reference/commands.md": commands,
        "docs/reference/settings.md": settings,
        "docs/reference/model-file.md": model_file,
        "docs/benchmark/tuning.md": tuning,
        "docs/benchmark/leaderboard.md": standings.manual,
        "docs/benchmark/calibration.md": calibration.table,
        "docs/how-to/questions.md": questions.table,
        "README.md": standings.readme,
    }.items():
        before, _, rest = (ROOT / name).read_text("utf-8").partition(MARK)
        _, end, after = rest.partition(END)
        found[ROOT / name] = (
            before + "\n\n".join([MARK, *make()]) + (f"\n\n{END}{after}" if end else "\n")
        )
    return found


if __name__ == "__main__":
    for page, text in pages().items():
        page.write_text(text, "utf-8")
    with tempfile.TemporaryDirectory() as folder:
        harness.leaderboard(standings.folders(), figures=folder)
        for figure in Path(folder).glob("*.png"):
            shutil.copy(figure, standings.FIGURES)
