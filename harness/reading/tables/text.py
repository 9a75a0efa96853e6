"""A file's bytes, and those bytes as lines of text."""

import io
from collections.abc import Sequence
from pathlib import Path

from harness.reading.tables.limits import MAX_BYTES, MAX_LINE, check_bytes, check_rows
from problems.errors import InputError

WESTERN = "cp1252"
_UNICODE = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")


def read_bytes(path: Path) -> bytes:
    """Read the file once, since a pipe cannot be read twice."""
    try:
        with path.open("rb") as file:
            content = file.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", "the path is not valid")
        raise InputError(f"Cannot read {path}: {cause}. Check the path.") from None
    check_bytes(path, len(content))
    return content


def encoding_of(content: bytes, code_pages: Sequence[str] = (WESTERN,)) -> str:
    """The Unicode form or code page of some text.

    A table of numbers has too few letters to show its language, so the caller names the code pages.
    """
    import chardet

    among = [*_UNICODE, *code_pages]
    found = chardet.detect(
        content, max_bytes=MAX_BYTES, include_encodings=among, compat_names=False
    )
    return found["encoding"] or "utf-8"


def read_lines(path: Path, content: bytes, encoding: str, is_stated: bool = False) -> list[str]:
    """The lines of a text.

    A byte that the encoding lacks is refused if the encoding `is_stated`. Otherwise it becomes an
    escape, such as `\\x81`, so that a foreign remark does not keep the numbers from being read.
    """
    # Some programs follow each row with an empty line.
    check_rows(str(path), max(content.count(b"\n"), content.count(b"\r")) // 4)
    try:
        text = content.decode(encoding, "strict" if is_stated else "backslashreplace")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line} is not in {encoding}. Save it as UTF-8.") from None
    lines = io.StringIO(text, newline=None).readlines() or [""]
    # Loggers pad their files, and DOS marks the end of one.
    lines[-1] = lines[-1].rstrip("\x1a\0")
    lines[0] = lines[0].lstrip("\ufeff")
    if "\0" in text.rstrip("\x1a\0"):
        raise InputError(f"{path} is not a text file. Save it as plain text (CSV, for a table).")
    if len(longest := max(lines, key=len)) > MAX_LINE:
        raise InputError(
            f"{path}, line {lines.index(longest) + 1} has more than {MAX_LINE:,} characters. Put "
            "each row on a line of its own."
        )
    return lines


def read_text(path: Path) -> str:
    content = read_bytes(path)
    return "".join(read_lines(path, content, encoding_of(content)))
