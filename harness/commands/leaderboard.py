"""`harness leaderboard`."""

from collections.abc import Callable, Sequence
from pathlib import Path

from harness.analysis.leaderboard.boards import Board, boards
from harness.analysis.results import RunSet
from harness.presentation.tables import markup
from harness.presentation.tables.leaderboard import leaderboard_csv, leaderboard_tables
from harness.presentation.terminal import tables_text
from harness.registry.catalogue import select_one
from harness.running.plan import safe_name
from harness.storage.loading import Folders, merged_runs
from harness.storage.writing import make_folder, write_output
from problems.errors import InputError

_FORMATS: dict[str, Callable[[Sequence[Board]], str]] = {
    "text": lambda found: tables_text(leaderboard_tables(found), ""),
    "markdown": lambda found: markup.markdown(leaderboard_tables(found)),
    "latex": lambda found: markup.latex(leaderboard_tables(found)),
    "csv": leaderboard_csv,
}


def leaderboard(
    folders: Folders, format: str = "text", *, figures: str | Path | None = None
) -> str:
    """Rank the methods on each suite, from one results folder or from several merged.

    Where two folders have the same run, the first one's counts. With `figures`, each suite's
    performance profile and critical-difference diagram are written to that folder.
    """
    written = select_one("format", format, _FORMATS)
    if not (found := boards(RunSet(merged_runs(folders)))):
        raise InputError(
            "A leaderboard needs two problems or more of one suite, on which all the methods ran "
            "the same regime and seed. Make such runs with 'harness run --suite odes'."
        )
    if figures is not None:
        _draw(found, Path(figures))
    return written(found)


def _draw(found: Sequence[Board], folder: Path) -> None:
    from harness.presentation.figures.drawing import png, styled
    from harness.presentation.figures.leaderboard import FIGURES

    make_folder(folder)
    for board in (board for board in found if len(board.entries) > 1):
        stem = safe_name(board.suite) + f"-{safe_name(board.preset)}" * (board.preset != "standard")
        for name, (_, draw) in FIGURES.items():
            with styled():
                write_output(folder / f"{stem}-{name}.png", png(draw(board)))
