"""The layers below log their notices, and this module shows them on stderr."""

import logging
import sys


class _Stderr(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        # Looked up each time, since progress bars and notebooks replace the stream.
        print(self.format(record), file=sys.stderr)


def show_notices() -> None:
    for package in ("harness", "methods", "problems"):
        logger = logging.getLogger(package)
        if not logger.handlers:
            logger.addHandler(_Stderr())
            logger.setLevel(logging.INFO)
            logger.propagate = False
