"""Progress on stderr: bars on a terminal, plain lines elsewhere."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta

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

from harness.runs.record import Run

_LINE_EVERY_SECONDS = 30.0


class Display:
    """Shows nothing."""

    def advance(self, run: Run, share: float) -> None: ...

    def finish(self, run: Run) -> None: ...


def _verdict(run: Run) -> str:
    if run.status != "ok":
        return f"{run}: {run.status}: {run.reason}"
    return f"{run}: fitted in {run.metrics['run']['fit_seconds']:.1f} s"


class Lines(Display):
    def __init__(self, total: int, interval: float = _LINE_EVERY_SECONDS) -> None:
        self._total, self._done, self._interval = total, 0, interval
        self._spoke: dict[str, float] = {}
        self._first: dict[str, tuple[float, float]] = {}

    def advance(self, run: Run, share: float) -> None:
        now = time.monotonic()
        if run.name not in self._spoke:
            self._say(run, f"{run}: started")
            return
        # The rate is taken from the first report on, which leaves out imports and compilation.
        then, before = self._first.setdefault(run.name, (now, share))
        if now - self._spoke[run.name] >= self._interval and share > before:
            left = timedelta(seconds=round((now - then) * (1 - share) / (share - before)))
            self._say(run, f"{run}: {share:.0%}, {left} left")

    def finish(self, run: Run) -> None:
        self._done += 1
        self._say(run, _verdict(run))

    def _say(self, run: Run, text: str) -> None:
        self._spoke[run.name] = time.monotonic()
        print(f"[{self._done}/{self._total}] {text}", file=sys.stderr, flush=True)


class Bars(Display):
    def __init__(self, total: int, bars: Progress) -> None:
        self._bars, self._done = bars, 0
        self._overall = bars.add_task(f"all {total} runs", total=total, visible=total > 1)
        self._running: dict[str, tuple[TaskID, float]] = {}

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


@contextmanager
def display(total: int, shown: bool) -> Iterator[Display]:
    if not shown:
        yield Display()
    elif not sys.stderr.isatty():
        yield Lines(total)
    else:
        columns = (
            TextColumn("{task.description}", markup=False),
            BarColumn(20),
            TaskProgressColumn(),
            TimeElapsedColumn(),
            TimeRemainingColumn(),
            TextColumn("left"),
        )
        with Progress(
            *columns, console=Console(stderr=True), transient=True, speed_estimate_period=300
        ) as bars:
            yield Bars(total, bars)
