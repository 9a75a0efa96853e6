"""`harness init`."""

import os
from pathlib import Path

from harness.reading.model_file import read_petab
from harness.reading.petab.nominal import is_petab
from harness.reading.template import template
from harness.storage.model_export import frame_text, write_with_table
from harness.storage.writing import make_folder, refuse_to_replace, replace_text

_HOW_TO_CORRECT = """\
# Translated from a PEtab problem. To learn what an equation lacks, add "+ s" to it, and list what
# that may depend on under a table [corrections], as in s = ["A"]. 'harness locate' says where.

"""


def init(data: str | Path, *, out: str | Path | None = None) -> Path:
    """Write a commented model file for a table, to start from, and return its path.

    By default it has the table's name, with `.toml`, and is in the working folder. A file that
    is already there is never replaced, unless it is empty.

    A PEtab problem's YAML file gives its model, and a table of its measurements beside that.
    """
    path = Path(data)
    target = Path(f"{path.stem}.toml" if out is None else out)
    if is_petab(path):
        file, entries = read_petab(path)
        return write_with_table(target, entries, frame_text(file.table), "--out", _HOW_TO_CORRECT)
    try:
        table = Path(os.path.relpath(path.resolve(), target.resolve().parent))
    except ValueError:  # They are on different drives.
        table = path.resolve()
    text = template(path, table.as_posix())
    refuse_to_replace(target, "--out")
    make_folder(target.parent)
    return replace_text(target, text)
