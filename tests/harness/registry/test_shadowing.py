"""A user's own methods.py or problems.py."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests import toys

COMMAND = [str(Path(sys.executable).with_name("harness"))]


@pytest.fixture
def folder(tmp_path):
    shutil.copy(toys.__file__, tmp_path / "methods.py")
    (tmp_path / "problems").mkdir()
    (tmp_path / "problems/__init__.py").write_text("raise RuntimeError('the user’s own')", "utf-8")
    return tmp_path


@pytest.mark.slow
@pytest.mark.parametrize(
    ("program", "path"),
    [(COMMAND, {}), (COMMAND, {"PYTHONPATH": "."}), ([sys.executable, "-m", "harness"], {})],
)
def test_they_do_not_break_the_command(folder, program, path):
    arguments = ["run", "--plugin", "methods.py", "--problem", "decay", "--methods", "line,gp"]
    done = subprocess.run(
        [*program, *arguments], cwd=folder, env=os.environ | path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("name", ["methods", "problems"])
@pytest.mark.parametrize("first", ["", "import {}; "])
def test_a_script_that_they_shadow_is_told_so(tmp_path, name, first):
    (tmp_path / f"{name}.py").touch()
    (tmp_path / "script.py").write_text(first.format(name) + "import harness")
    done = subprocess.run([sys.executable, tmp_path / "script.py"], capture_output=True, text=True)
    assert f"{name}.py shadows misspecbench's own package '{name}'. Rename it" in done.stderr
