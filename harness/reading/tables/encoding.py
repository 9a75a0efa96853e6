"""A text file's bytes and their encoding, which is decided once for the file."""

import codecs
import io
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from harness.reading.tables.cells import folded
from harness.reading.tables.limits import MAX_BYTES, MAX_LINE, check_bytes
from problems.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CODE_PAGES = (
    "cp1252",
    "cp1250",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp850",
    "mac_roman",
    "cp932",
    "gbk",
    "cp949",
    # It has a letter for every byte, so that different labels stay different.
    "latin-1",
)
_BLOCK = 2**20


class Encoding(NamedTuple):
    name: str
    is_guess: bool = False


def read_bytes(path: Path) -> bytes:
    """It reads once, since a pipe cannot be read twice."""
    try:
        with path.open("rb") as file:
            check_bytes(path, path.stat().st_size)
            content = file.read() if path.is_file() else file.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", "the path is not valid")
        if isinstance(error, InputError):
            raise
        raise InputError(f"Cannot read {path}: {cause}. Check the path.") from None
    check_bytes(path, len(content))
    return content


def read_text(path: Path) -> str:
    """A file that must be Unicode, such as a model file, with its lines ended by line feeds."""
    content = read_bytes(path)
    return "".join(lines_of(path, content, encoding_of(path, content, None).name))


def encoding_of(
    path: Path, content: bytes, words: Sequence[str] | None, stated: str | None = None
) -> Encoding:
    """A byte-order mark decides, then what is `stated`, and then whether the bytes are UTF-8.

    Legacy code pages agree on digits, separators and the plain letters. They are read for callers
    that give some `words`, in the page in which most of the words appear.
    """
    name = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    if not name and not stated and content[:2].count(0) == 1:
        name = "utf-16-be" if content[0] == 0 else "utf-16-le"
    name = "utf-8" if content.startswith(codecs.BOM_UTF8) else name or stated
    if (line := _first_fault(content, name or "utf-8")) is None:
        return Encoding(name or "utf-8")
    if name or words is None:
        raise InputError(
            f"{path}, line {line}: this is not {(name or 'utf-8').upper()}. Save it as UTF-8."
        )
    words = [folded(word) for word in words if not word.isascii()]

    def known(page: str) -> int:
        parts = (folded(each.decode(page, "replace")) for each in _blocks(content)) if words else ()
        return len({word for part in parts for word in words if word in part})

    ranked = sorted(
        _CODE_PAGES if words else (_CODE_PAGES[0], _CODE_PAGES[-1]), key=known, reverse=True
    )
    page = next(page for page in ranked if _first_fault(content, page) is None)
    return Encoding(page, is_guess=not known(page))


def _blocks(content: bytes) -> Iterator[bytes]:
    return (content[start : start + _BLOCK] for start in range(0, len(content), _BLOCK))


def _first_fault(content: bytes, encoding: str) -> int | None:
    """The line of the first byte that does not belong to the encoding."""
    decoder, line = codecs.getincrementaldecoder(encoding)(), 1
    try:
        for block in _blocks(content):
            line += decoder.decode(block).count("\n")
        decoder.decode(b"", final=True)
    except UnicodeError as error:
        with suppress(AttributeError):
            line += error.object.count(b"\n", 0, error.start)  # type: ignore[attr-defined]
        return line
    return None


def lines_of(path: Path, content: bytes, encoding: str) -> Iterator[str]:
    """Each line, with a line feed at its end if it had any ending."""
    stream = io.TextIOWrapper(io.BytesIO(content), encoding)
    for number, line in enumerate(iter(lambda: stream.readline(MAX_LINE + 1), ""), 1):
        if line[-1] != "\n":
            line = line.rstrip("\x1a\0") if len(line) <= MAX_LINE else line
        if "\0" in line:
            raise InputError(
                f"{path} is not a text file. Save it as plain text (CSV, for a table)."
            )
        if len(line) > MAX_LINE:
            raise InputError(
                f"{path}, line {number} has more than {MAX_LINE:,} characters. Put each row on a "
                "line of its own."
            )
        yield line.lstrip("\ufeff") if number == 1 else line
