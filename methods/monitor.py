"""How a fit tells its caller of progress, and resumes after an interruption."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
from numpy.typing import NDArray


class Monitor:
    """Listens to a fit. This one ignores all that it hears."""

    def progress(self, share: float) -> None:
        """The fit has done this share of its work."""

    def checkpoint(self, stage: str, arrays: Sequence[NDArray[Any]]) -> None:
        """The fit could resume a stage from these arrays, which it will not change."""

    def resume(self, stage: str) -> Sequence[NDArray[Any]] | None:
        """A stage's last checkpoint from an interrupted fit, if there is one."""
        return None


_MONITOR: ContextVar[Monitor | None] = ContextVar("monitor", default=None)


@contextmanager
def monitored(monitor: Monitor) -> Iterator[None]:
    token = _MONITOR.set(monitor)
    try:
        yield
    finally:
        _MONITOR.reset(token)


def report_progress(share: float) -> None:
    """Move the running fit's progress bar to a share between 0 and 1."""
    (_MONITOR.get() or Monitor()).progress(share)


State = list[NDArray[Any]]


def run_in_chunks(
    advance: Callable[[State, int, int], tuple[State, NDArray[Any]]],
    state: State,
    steps: int,
    *,
    chunk: int,
    stage: str,
    span: tuple[float, float] = (0.0, 1.0),
) -> tuple[State, NDArray[Any]]:
    """Take `steps` steps through `advance(state, start, stop)`, and join the rows that it returns.

    `advance` must depend on its arguments alone, so that a resumed fit ends on the same numbers.
    `span` is the part of the whole fit's progress that this stage covers.
    """
    monitor = _MONITOR.get() or Monitor()
    done, records = 0, None
    if saved := monitor.resume(stage):
        done, records, state = int(saved[0]), saved[1], list(saved[2:])
    for start in range(done, steps, chunk):
        stop = min(start + chunk, steps)
        state, rows = advance(state, start, stop)
        if not np.isfinite(rows).all():
            raise FloatingPointError(
                f"{stage.capitalize()} went non-finite by step {stop}. Lower the learning rate, "
                "or check that the equations are defined wherever the fields may go."
            )
        records = rows if records is None else np.concatenate([records, rows])
        monitor.checkpoint(stage, [np.array(stop), records, *state])
        monitor.progress(span[0] + (span[1] - span[0]) * stop / steps)
    assert records is not None
    return state, records
