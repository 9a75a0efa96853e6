"""Progress on stderr: bars on a terminal, plain lines elsewhere."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path

from rich.console import Console
from rich.progress import (
    BarColumn,
    Progress,
    TaskID,
    TaskProgressColumn,
    TextColumn,
    TimeElapsedColumn,
    TimeRemainingColumn,
)

from harness.running.runner import Observer
from harness.storage.record import Run

_LINE_EVERY_SECONDS = 30.0
# A rate that is measured over less of a fit, and over less than that time, is not quoted.
_LEAST_MEASURED = 0.2


def _verdict(run: Run) -> str:
    if run.status != "ok":
        return f"{run}: {run.status}: {run.reason}"
    return f"{run}: fitted in {run.metrics['run']['fit_seconds']:.1f} s"


class _Spoken(Observer):
    def reused(self, count: int, total: int, folder: Path) -> None:
        print(f"Reusing {count} of {total} runs from {folder}.", file=sys.stderr)

    def cluster_is_empty(self) -> None:
        print("The scheduler has no workers yet; waiting for some.", file=sys.stderr)


class Lines(_Spoken):
    def __init__(self, interval: float = _LINE_EVERY_SECONDS) -> None:
        self._total, self._done, self._interval = 0, 0, interval
        self._spoke: dict[str, float] = {}
        self._first: dict[str, tuple[float, float]] = {}

    @contextmanager
    def fitting(self, total: int) -> Iterator[None]:
        self._total = total
        yield

    def advance(self, run: Run, share: float) -> None:
        now = time.monotonic()
        if run.name not in self._spoke:
            self._say(run, f"{run}: started")
            return
        if not share:
            return
        # The rate is taken from the first progress on, which leaves out imports and compilation.
        then, before = self._first.setdefault(run.name, (now, share))
        # A finished fit is still scored, for which there is no estimate.
        if now - self._spoke[run.name] >= self._interval and round(share, 2) < 1:
            text = f"{run}: {share:.0%}"
            if share - before >= _LEAST_MEASURED or (
                share > before and now - then >= self._interval
            ):
                left = timedelta(seconds=round((now - then) * (1 - share) / (share - before)))
                text += f", {left} left"
            self._say(run, text)

    def finish(self, run: Run) -> None:
        self._done += 1
        self._say(run, _verdict(run))

    def _say(self, run: Run, text: str) -> None:
        self._spoke[run.name] = time.monotonic()
        print(f"[{self._done}/{self._total}] {text}", file=sys.stderr, flush=True)


class Bars(_Spoken):
    def __init__(self) -> None:
        self._bars = Progress(
            TextColumn("{task.description}", markup=False),
            BarColumn(20),
            TaskProgressColumn(),
            TimeElapsedColumn(),
            TimeRemainingColumn(),
            TextColumn("left"),
            console=Console(stderr=True),
            transient=True,
            speed_estimate_period=300,
        )
        self._done = 0
        self._running: dict[str, tuple[TaskID, float]] = {}

    @contextmanager
    def fitting(self, total: int) -> Iterator[None]:
        with self._bars:
            self._overall = self._bars.add_task(f"all {total} runs", total=total, visible=total > 1)
            yield

    def advance(self, run: Run, share: float) -> None:
        bar = (
            self._running[run.name][0]
            if run.name in self._running
            else self._bars.add_task(str(run), total=1)
        )
        self._running[run.name] = (bar, share)
        self._bars.update(bar, completed=share)
        self._update_overall()

    def finish(self, run: Run) -> None:
        self._done += 1
        if run.name in self._running:
            self._bars.remove_task(self._running.pop(run.name)[0])
        self._update_overall()
        self._bars.console.print(_verdict(run), markup=False, highlight=False)

    def _update_overall(self) -> None:
        self._bars.update(
            self._overall, completed=self._done + sum(share for _, share in self._running.values())
        )


def observer(shown: bool) -> Observer:
    if not shown:
        return Observer()
    return Bars() if sys.stderr.isatty() else Lines()
