import shlex
import shutil
import subprocess
import sys
from functools import cache

import pytest


@pytest.fixture(scope="session")
def shell(examples, tmp_path_factory):
    """Runs a line of the manual in a folder that holds only examples/; returns its stdout."""
    folder = tmp_path_factory.mktemp("reader")
    shutil.copytree(examples, folder / "examples", ignore=shutil.ignore_patterns("*.csv"))

    # The README repeats the commands of the tutorial.
    @cache
    def run(line):
        program, *arguments = shlex.split(line, comments=True)
        start = {"harness": ["-m", "harness"], "python": []}[program]
        done = subprocess.run(
            [sys.executable, *start, *arguments], cwd=folder, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    run.folder = folder
    return run
