import io
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

PAGE = (Path(__file__).parents[2] / "docs/how-to/fit.md").read_text("utf-8")


@pytest.fixture(scope="module")
def tutorial(examples):
    """What each of the tutorial's commands printed."""
    outputs = []
    for line in re.search(r"```sh\n(.*?)```", PAGE, re.DOTALL)[1].splitlines():
        program, *arguments = shlex.split(line)
        command = [sys.executable, *(["-m", "harness"] if program == "harness" else []), *arguments]
        outputs.append(subprocess.run(command, cwd=examples.parent, capture_output=True, text=True))
        assert outputs[-1].returncode == 0, outputs[-1].stderr
    return examples.parent / "results/latest/falling", outputs


def test_the_tutorial_finds_the_drag_and_forecasts_with_it(tutorial, examples):
    folder, (_, fit, discover, forecast) = tutorial
    assert (examples / "falling.toml").read_text() in PAGE
    assert "The correction is needed" in fit.stdout
    assert float(re.match(r"s = (\S+)\*h_t\*\*2\n", discover.stdout)[1]) == pytest.approx(
        0.05, rel=0.02
    )
    drop = pd.read_csv(io.StringIO(forecast.stdout))
    exact = 80 - np.log(np.cosh(np.sqrt(9.81 * 0.05) * drop.t)) / 0.05
    assert (np.abs(drop.h_mean - exact) <= 3 * drop.h_std + 1e-6).all()
    assert drop.h_std.max() < 0.5
    assert (folder / "report.html").read_text("utf-8").count("<img") == 2


def test_the_python_example_runs(tutorial, examples):
    (script := examples.parent / "example.py").write_text(
        re.search(r"```python\n(.*?)```", PAGE, re.DOTALL)[1]
    )
    done = subprocess.run(
        [sys.executable, script], cwd=script.parent, capture_output=True, text=True
    )
    assert done.stdout.startswith("yes s = 0.0"), done.stderr
