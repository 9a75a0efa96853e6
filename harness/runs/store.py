"""A results folder: runs/<run>/ for each run, and metrics.csv, which is derived from them."""

import json
import shutil
import sys
import uuid
from collections.abc import Mapping
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from filelock import FileLock
from numpy.typing import NDArray

from harness.files.metrics_csv import write_metrics
from harness.files.writing import make_folder, write_text
from harness.runs import provenance
from harness.runs.record import FORMAT, Run
from methods.base import Fit
from methods.core.packing import pack, unpack
from problems.cache import UNREADABLE_ARRAYS, read_arrays, write_arrays
from problems.errors import InputError
from problems.model import Model
from problems.task import Observations, Task

_ARRAY_FILES = ("observations", "fit", "predictions")


class DamagedRunError(InputError):
    def __init__(self, path: Path) -> None:
        super().__init__(f"{path} is missing or damaged. Repeat the command that made this run.")


def read_run(folder: Path) -> Run:
    path = folder / "run.json"
    try:
        entries = json.loads(path.read_text("utf-8"))
        if entries["format"] <= FORMAT:
            return Run(**entries, folder=folder)
    except (OSError, ValueError, KeyError, TypeError):
        raise DamagedRunError(path) from None
    raise InputError(
        f"{folder} is stored in format {entries['format']}, and this release reads up to "
        f"{FORMAT}. Upgrade misspecbench."
    )


def stored_arrays(run: Run, file: str) -> dict[str, NDArray[Any]]:
    path = (run.folder or Path()) / f"{file}.npz"
    try:
        return read_arrays(path)
    except UNREADABLE_ARRAYS:
        raise DamagedRunError(path) from None


def stored_task(run: Run) -> Task:
    arrays = stored_arrays(run, "observations")
    points, values = unpack(arrays, "points"), unpack(arrays, "values")
    return Task(
        Model(**run.model),
        run.domain,
        {
            name: Observations(points[name], values[name], noise)
            for name, noise in run.noise.items()
        },
        {name: Model(**form) for name, form in run.forms.items()},
    )


def stored_fit(run: Run) -> Fit:
    return Fit(stored_arrays(run, "fit"), run.diagnostics)


def _succeeded(folder: Path) -> Run | None:
    """The run, unless it failed or was skipped. Raises if a file of it cannot be read whole."""
    if (run := read_run(folder)).status != "ok":
        return None
    for file in _ARRAY_FILES:
        stored_arrays(run, file)
    return run


def is_damaged(folder: Path) -> bool:
    try:
        _succeeded(folder)
    except DamagedRunError:
        return True
    return False


class Store:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._runs = folder / "runs"

    def create(self) -> None:
        """And clear away what a killed command left half written."""
        make_folder(self._runs)
        # Whoever writes these holds the lock.
        with self._lock():
            for folder in self.folder.glob(".partial-*"):
                shutil.rmtree(folder, ignore_errors=True)
            for file in self.folder.glob(f".{'[0-9a-f]' * 32}-metrics.csv"):
                file.unlink()

    def checkpoint(self, name: str) -> Path:
        return self.folder.absolute() / "checkpoints" / f"{name}.npz"

    def finished(self, name: str) -> Run | None:
        """The stored run of this name, if it succeeded and is whole."""
        folder = self._runs / name
        try:
            return _succeeded(folder) if folder.exists() else None
        except DamagedRunError:
            print(f"The stored run {folder} is damaged; computing it again.", file=sys.stderr)
            return None

    def save(self, run: Run, task: Task, files: Mapping[str, Mapping[str, NDArray[Any]]]) -> Run:
        """Write the run's folder aside and move it into place: it appears whole or not at all."""
        target, partial = self._runs / run.name, self.folder / f".partial-{uuid.uuid4().hex}"
        run = run.updated(
            finished=datetime.now(UTC).isoformat(),
            hardware=run.hardware or provenance.hardware(),
            folder=target,
        )
        observations = pack(
            points={name: observed.points for name, observed in task.observations.items()},
            values={name: observed.values for name, observed in task.observations.items()},
        )
        with self._lock():
            # Another command may have finished the same run meanwhile.
            with suppress(DamagedRunError):
                if other := _succeeded(target):
                    return other
            try:
                partial.mkdir()
                (partial / "run.json").write_text(run.model_dump_json(indent=1), "utf-8")
                for file, arrays in {"observations": observations, **files}.items():
                    write_arrays(partial / f"{file}.npz", arrays)
                if target.exists():
                    shutil.rmtree(target.rename(partial.with_suffix(".replaced")))
                partial.rename(target)
            except OSError as error:
                raise OSError(error.errno, error.strerror, str(target)) from None
            finally:
                shutil.rmtree(partial, ignore_errors=True)
        if run.status == "ok":
            self.checkpoint(run.name).unlink(missing_ok=True)
        return run

    def renew(self, run: Run) -> Run:
        """Make a reused run the latest again, as when a model file is changed and changed back."""
        run = run.updated(finished=datetime.now(UTC).isoformat())
        write_text(self._runs / run.name / "run.json", run.model_dump_json(indent=1))
        return run

    def current(self) -> list[Run]:
        """The stored runs, less those that a repeat with other code or libraries has superseded."""
        runs = []
        for folder in self._folders():
            try:
                runs.append(read_run(folder))
            except DamagedRunError as error:
                print(f"Left out: {error}", file=sys.stderr)
        runs.sort(key=lambda run: (run.code == provenance.code_digest(), run.finished))
        latest = {(run.case, run.label, run.seed): run for run in runs}
        return [latest[key] for key in sorted(latest)]

    def damaged(self) -> list[Path]:
        return list(filter(is_damaged, self._folders()))

    def rebuild_metrics(self) -> None:
        with self._lock():
            write_metrics(self.current(), self.folder / "metrics.csv")

    def _folders(self) -> list[Path]:
        return sorted(filter(Path.is_dir, self._runs.glob("*")))

    def _lock(self) -> FileLock:
        return FileLock(self.folder / ".lock")
