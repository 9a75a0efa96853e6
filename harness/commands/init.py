"""`harness init`."""

import os
from pathlib import Path

from harness.reading.template import template
from harness.storage.writing import make_folder, refuse_to_replace, replace_text


def init(data: str | Path, *, out: str | Path | None = None) -> Path:
    """Write a commented model file for a table, to start from, and return its path.

    By default it has the table's name, with `.toml`, and is in the working folder. A file that
    is already there is never replaced, unless it is empty.
    """
    path = Path(data)
    target = Path(f"{path.stem}.toml" if out is None else out)
    try:
        file = Path(os.path.relpath(path.resolve(), target.resolve().parent))
    except ValueError:  # They are on different drives.
        file = path.resolve()
    text = template(path, file.as_posix())
    refuse_to_replace(target, "--out")
    make_folder(target.parent)
    return replace_text(target, text)
