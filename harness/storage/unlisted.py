"""Telling a result from a user's file by its content, in a folder whose ledger does not list it.

The results folders of formats 1 to 3 may have no ledger, and a copy of a folder may have lost it.
"""

from pathlib import Path

_HEADER = b"run,problem,regime,physics,method,preset,seed,status,quantity,metric,value"
_TITLE = b"<title>misspecbench report</title>"


def is_earlier_output(path: Path) -> bool:
    if path.name == "report.html":
        return _TITLE in _start(path)
    if path.name == "metrics.csv":
        return _lists_runs_of(path, path.parent)
    if path.parent.parent.name == "reproduction":
        tables = (each for each in path.parent.glob("*.csv") if path.name.startswith(each.stem))
        return any(_lists_runs_of(each, path.parents[2]) for each in tables)
    return False


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(1000)


def _lists_runs_of(table: Path, folder: Path) -> bool:
    """A table of metrics whose runs are not stored beside it is the only record of them."""
    if not _start(table).startswith(_HEADER):
        return False
    names = {row.partition(b",")[0] for row in table.read_bytes().splitlines()[1:]}
    return not names or any(run.name.encode() in names for run in folder.glob("runs/*"))
