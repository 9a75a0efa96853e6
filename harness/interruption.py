"""Ctrl-C ends the command without a traceback, whenever it comes.

A `KeyboardInterrupt` inside an import or a finaliser is printed, or turned into another error. So
the command leaves at once, except while it has workers to stop. Every file that it writes appears
whole or not at all, so nothing is lost. A program that calls the Python API keeps Python's own
behaviour.
"""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NoReturn

INTERRUPTED = 130


def is_command() -> bool:
    """Whether this process is `harness` or `python -m harness`."""
    program = sys.argv[0] if sys.argv else ""
    if program == "-m":
        return sys.orig_argv[-len(sys.argv)].removeprefix("-m") == "harness"
    return os.path.basename(program) in ("harness", "harness.exe")  # noqa: PTH119


def _leave(*_: object) -> NoReturn:
    os._exit(INTERRUPTED)


@contextmanager
def unwinding() -> Iterator[None]:
    """Within it, the first Ctrl-C lets the block clean up before the command leaves."""
    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGINT) is not _leave:
        yield
        return

    def unwind(*_: object) -> NoReturn:
        signal.signal(signal.SIGINT, _leave)
        sys.unraisablehook = _leave
        raise KeyboardInterrupt

    signal.signal(signal.SIGINT, unwind)
    try:
        yield
    finally:
        if signal.signal(signal.SIGINT, _leave) is _leave:
            _leave()


# A command in the background ignores Ctrl-C, and should go on doing so.
if is_command() and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
    signal.signal(signal.SIGINT, _leave)
