"""The published leaderboard, as the README and the manual show it."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from functools import cache
from pathlib import Path

from harness.analysis.leaderboard.boards import Board, boards
from harness.analysis.results import RunSet
from harness.presentation.tables.advice import advice
from harness.presentation.tables.leaderboard import basis, details, standings
from harness.presentation.tables.markup import PlainTable, markdown, markdown_text
from harness.storage.loading import merged_runs
from problems import SUITES

RESULTS = Path(__file__).parents[1] / "results"
FIGURES = RESULTS / "leaderboard"
_FIGURE_NAMES = {"critical-difference": "Mean ranks", "profile": "Performance profile"}
_NOT_IN_README = ("forecast R²", "forecast coverage", "forecast too wide")


def folders() -> list[Path]:
    """results/paper has the preset of that name, and results/standard has the suite."""
    named = (RESULTS / ("standard" if suite == "paper" else suite) for suite in SUITES)
    return [each for each in named if (each / "metrics.csv").exists()]


@cache
def _boards() -> list[Board]:
    """The suite with the most problems comes first."""
    return sorted(boards(RunSet(merged_runs(folders()))), key=lambda board: -board.size)


def _body(table: PlainTable, without: Collection[str] = ()) -> str:
    """With no title and no note."""
    kept = [at for at, name in enumerate(table.header) if name not in without]
    header, *rows = ([row[at] for at in kept] for row in (table.header, *table.rows))
    return markdown([replace(table, header=header, rows=rows, note="")]).split("\n\n")[1].strip()


def _figures(board: Board, folder: str, separator: str) -> str:
    return separator.join(
        f"![{title} on {board.suite}]({folder}/{board.suite}-{name}.png)"
        for name, title in _FIGURE_NAMES.items()
    )


def _opening(board: Board) -> Sequence[str]:
    return f"### `{board.suite}`", markdown_text(advice(board))


def readme() -> Iterator[str]:
    for board in _boards():
        yield from (*_opening(board), _body(standings(board), _NOT_IN_README))
        yield f"| {_figures(board, 'results/leaderboard', ' | ')} |\n|---|---|"


def manual() -> Iterator[str]:
    for board in _boards():
        yield from (*_opening(board), _body(standings(board)), markdown_text(basis(board)))
        yield _figures(board, "../../results/leaderboard", "\n\n")
        for table in details(board):
            yield from (markdown_text(table.note), _body(table))
