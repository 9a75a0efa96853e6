"""Files that appear whole or not at all, and never in place of a user's own.

Each folder that a command writes to has a ledger with the digest of every file written there. A
file is replaced only if its content is in the ledger, so one that a user made or edited is safe.
"""

import hashlib
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from harness.storage.unlisted import is_earlier_output
from problems.errors import InputError

PRIVATE = ".misspecbench"
"""The subfolder for the ledger, and for the other records that no user needs to read."""


def make_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if not os.access(folder, os.W_OK):
            raise PermissionError(13, "Permission denied")
    except OSError as error:
        raise InputError(
            f"Cannot write to the folder {folder}: {error.strerror}. Choose another."
        ) from None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A path to write to, which replaces `path` once the block has ended well."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}-{path.name}")
    try:
        yield partial
        partial.replace(path)
    except OSError as error:
        # A full disk names no file, and other errors name the temporary one.
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        partial.unlink(missing_ok=True)


def replace_text(path: Path, text: str) -> Path:
    """Write a file whatever is there. Only for a path that cannot be a user's, or that is free."""
    with replacing(path) as partial:
        partial.write_text(text, "utf-8", newline="")
    return path


def is_free(path: Path) -> bool:
    """Whether writing there would lose nothing."""
    return not path.is_symlink() and (not path.exists() or (path.is_file() and _is_empty(path)))


def _is_empty(path: Path) -> bool:
    return not path.stat().st_size


def refuse_to_replace(path: Path, option: str) -> None:
    """For a file that users go on to edit, which is therefore never replaced."""
    if not is_free(path):
        raise InputError(f"{path} already exists. Name another file with {option}, or remove it.")


def refuse_foreign(*paths: Path) -> None:
    """Raise unless each path is free, or holds what a command wrote there."""
    for path in (path for path in paths if not (is_free(path) or _is_output(path))):
        raise InputError(
            f"{path} would be replaced, and it is not as this program left it. Move it away, or "
            "choose another folder for the results."
        )


def write_output(path: Path, content: str | bytes) -> Path:
    """Write one of a command's results, in place of nothing but an earlier one."""
    refuse_foreign(path)
    content = content.encode() if isinstance(content, str) else content
    # The entry comes first, so that no interruption leaves a file that the ledger lacks.
    if (entry := _entry(path, hashlib.sha256(content).hexdigest())) not in _entries(path):
        make_folder(_ledger(path).parent)
        with _ledger(path).open("ab") as ledger:
            ledger.write(entry + b"\n")
    with replacing(path) as partial:
        partial.write_bytes(content)
    return path


def _is_output(path: Path) -> bool:
    if path.is_symlink() or not path.is_file():
        return False
    with path.open("rb") as file:
        entry = _entry(path, hashlib.file_digest(file, "sha256").hexdigest())
    own = [each for each in _entries(path) if each.endswith(_entry(path, ""))]
    return entry in own if own else is_earlier_output(path)


def _ledger(path: Path) -> Path:
    return path.parent / PRIVATE / "written"


def _entry(path: Path, digest: str) -> bytes:
    return os.fsencode(f"{digest}  {path.name}")


def _entries(path: Path) -> list[bytes]:
    return _ledger(path).read_bytes().splitlines() if _ledger(path).is_file() else []
