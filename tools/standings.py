"""The published leaderboard, as the README and the manual show it."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path

from harness.analysis.leaderboard.boards import Board, boards
from harness.analysis.results import RunSet
from harness.presentation.tables.advice import advice
from harness.presentation.tables.leaderboard import basis, beside_published, by_regime, standings
from harness.presentation.tables.markup import PlainTable, markdown, markdown_text
from harness.storage.loading import merged_runs
from problems import SUITES

RESULTS = Path(__file__).parents[1] / "results"
FIGURES = RESULTS / "leaderboard"
_FIGURE_NAMES = {"critical-difference": "Mean ranks", "profile": "Performance profile"}
_IN_README = ("method", "mean rank", "error", "coverage", "seconds")


def folders() -> list[Path]:
    """results/paper has the preset of that name, and results/standard has the suite.

    The published runs of `generated` are of one method, so they rank nothing.
    """
    ranked = (suite for suite in SUITES if suite != "generated")
    named = (RESULTS / ("standard" if suite == "paper" else suite) for suite in ranked)
    return [each for each in named if (each / "metrics.csv").exists()]


@cache
def _boards() -> list[Board]:
    """The suite with the most problems comes first."""
    return sorted(boards(RunSet(merged_runs(folders()))), key=lambda board: -board.size)


def _body(table: PlainTable) -> str:
    """A table as Markdown, with no title and no note."""
    return markdown([replace(table, note="")]).split("\n\n")[1].strip()


def readme() -> Iterator[str]:
    table = standings(_boards()[0])
    yield _body(table.select([table.header.index(name) for name in _IN_README]))


def manual() -> Iterator[str]:
    for board in _boards():
        yield from (f"## `{board.suite}`", markdown_text(advice(board)), _body(standings(board)))
        yield markdown_text(basis(board))
        for name, title in _FIGURE_NAMES.items():
            yield f"![{title} on {board.suite}](../../results/leaderboard/{board.suite}-{name}.png)"
        for table in (by_regime(board), beside_published(board)):
            yield from (markdown_text(table.note), _body(table)) if table.rows else ()
