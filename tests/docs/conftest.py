import io
import runpy
import shlex
import shutil
from contextlib import chdir, redirect_stdout
from functools import cache

import pytest

from harness.cli import main


@pytest.fixture(scope="session")
def shell(examples, tmp_path_factory):
    """Runs a line of the manual in a folder that holds only examples/; returns its stdout."""
    folder = tmp_path_factory.mktemp("reader")
    shutil.copytree(examples, folder / "examples", ignore=shutil.ignore_patterns("*.csv"))

    # The README repeats the commands of the tutorial.
    @cache
    def run(line):
        program, *arguments = shlex.split(line, comments=True)
        with chdir(folder), redirect_stdout(io.StringIO()) as printed:
            if program == "harness":
                with pytest.raises(SystemExit) as leaving:
                    main(arguments)
                assert not leaving.value.code
            else:
                if arguments[0] == "-c":
                    (folder / "script.py").write_text(arguments.pop())
                runpy.run_path(arguments[0].replace("-c", "script.py"), run_name="__main__")
        return printed.getvalue()

    run.folder = folder
    return run
