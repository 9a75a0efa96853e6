"""A results folder: runs/<run>/ for each run, and metrics.csv, which is derived from them."""

import logging
import re
import shutil
import uuid
from collections.abc import Mapping
from contextlib import AbstractContextManager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from harness.storage import provenance
from harness.storage.metrics_csv import write_metrics
from harness.storage.record import Run
from harness.storage.run_files import (
    ARRAY_FILES,
    DamagedRunError,
    is_damaged,
    read_run,
    task_arrays,
    whole_or_none,
)
from harness.storage.writing import PRIVATE, make_folder, refuse_foreign, replace_text
from problems.cache import write_arrays
from problems.model.task import Task

_log = logging.getLogger(__name__)

# What `uuid4().hex` gives. A user's file does not have such a name by chance.
_RANDOM = "[0-9a-f]" * 32
_RUN_NAME = re.compile(r".+_seed\d+_[0-9a-f]{12}")


class Store:
    """It parses each run.json once, and again only if another command has replaced the file."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._runs = folder / "runs"
        self._parsed: dict[Path, tuple[object, Run]] = {}

    def create(self) -> None:
        """Refuse a folder with a user's own metrics.csv, and clear away half-written results."""
        refuse_foreign(self.folder / "metrics.csv")
        make_folder(self._runs)
        # Whoever writes these holds the lock.
        with self._lock():
            for folder in self.folder.glob(f".partial-{_RANDOM}"):
                shutil.rmtree(folder, ignore_errors=True)
            for file in self.folder.glob(f".{_RANDOM}-metrics.csv"):
                file.unlink()

    def checkpoint(self, name: str) -> Path:
        return self.folder.absolute() / "checkpoints" / f"{name}.npz"

    def finished(self, name: str) -> Run | None:
        """The stored run of this name, if it succeeded and is whole."""
        folder = self._runs / name
        try:
            return whole_or_none(self._read(folder)) if folder.exists() else None
        except DamagedRunError:
            _log.warning("The stored run %s is damaged; computing it again.", folder)
            return None

    def save(self, run: Run, task: Task, files: Mapping[str, Mapping[str, NDArray[Any]]]) -> Run:
        """Write the run's folder aside and move it into place: it appears whole or not at all."""
        target, partial = self._runs / run.name, self.folder / f".partial-{uuid.uuid4().hex}"
        run = run.updated(
            finished=datetime.now(UTC).isoformat(),
            hardware=run.hardware or provenance.hardware(),
            folder=target,
        )
        with self._lock():
            # Another command may have finished the same run meanwhile.
            with suppress(DamagedRunError):
                if other := whole_or_none(self._read(target)):
                    return other
            try:
                partial.mkdir()
                (partial / "run.json").write_text(run.model_dump_json(indent=1), "utf-8")
                for file, arrays in {"observations": task_arrays(task), **files}.items():
                    write_arrays(partial / f"{file}.npz", arrays)
                if target.exists():
                    _refill(target, partial)
                else:
                    partial.rename(target)
            except OSError as error:
                raise OSError(error.errno, error.strerror, str(target)) from None
            finally:
                shutil.rmtree(partial, ignore_errors=True)
        if run.status == "ok":
            self.checkpoint(run.name).unlink(missing_ok=True)
        return run

    def renew(self, name: str) -> Run:
        """Make a reused run the latest again, as when a model file is changed and changed back."""
        folder = self._runs / name
        run = self._read(folder).updated(finished=datetime.now(UTC).isoformat())
        replace_text(folder / "run.json", run.model_dump_json(indent=1))
        self._parsed[folder] = _version(folder), run
        return run

    def current(self) -> list[Run]:
        """The stored runs, less those that a repeat with other code or libraries has superseded."""
        runs = []
        for folder in self._folders():
            try:
                runs.append(self._read(folder))
            except DamagedRunError as error:
                _log.warning("Left out: %s", error)
        runs.sort(key=_precedence)
        latest = {(run.case, run.label, run.seed): run for run in runs}
        return [latest[key] for key in sorted(latest)]

    def damaged(self) -> list[Path]:
        return [folder for folder in self._folders() if is_damaged(folder, self._read)]

    def rebuild_metrics(self) -> None:
        with self._lock():
            write_metrics(self.current(), self.folder / "metrics.csv")

    def _read(self, folder: Path) -> Run:
        version = _version(folder)
        if folder not in self._parsed or self._parsed[folder][0] != version:
            self._parsed[folder] = version, read_run(folder)
        return self._parsed[folder][1]

    def _folders(self) -> list[Path]:
        """Other programs keep folders under the name `runs` too."""
        folders = filter(Path.is_dir, self._runs.glob("*"))
        return sorted(
            f for f in folders if _RUN_NAME.fullmatch(f.name) or (f / "run.json").exists()
        )

    def _lock(self) -> AbstractContextManager[object]:
        # Imported here to keep the start of every command quick.
        from filelock import FileLock

        make_folder(self.folder / PRIVATE)
        return FileLock(self.folder / PRIVATE / "lock")


def _refill(target: Path, partial: Path) -> None:
    """Replace the files of a failed or damaged run, and keep any that a user put beside them.

    The run counts as damaged until its run.json arrives, which is last.
    """
    for name in ("run.json", *(f"{file}.npz" for file in ARRAY_FILES)):
        (target / name).unlink(missing_ok=True)
    for file in sorted(partial.iterdir(), key=lambda file: file.name == "run.json"):
        file.rename(target / file.name)


def _precedence(run: Run) -> tuple[object, ...]:
    """A problem's run that was skipped, as for lack of its data, hides none that was fitted."""
    was_tried = bool(run.study) or run.status != "skipped"
    return was_tried, run.code == provenance.code_digest(), run.finished


def _version(folder: Path) -> object:
    """What changes when a run.json is replaced."""
    try:
        stat = (folder / "run.json").stat()
    except OSError:
        return None
    return stat.st_ino, stat.st_size, stat.st_mtime_ns
