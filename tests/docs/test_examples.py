"""The commands and the code of the README and the tutorial, run as a reader would run them."""

import io
import re
import shlex
import subprocess
import tomllib

import numpy as np
import pandas as pd
import pytest

from tests.manual import ROOT, blocks, commands

pytestmark = pytest.mark.slow
TUTORIAL = "docs/tutorial.md"
NUMBER = r"\d+\.\d+"


def assert_shows(output, shown):
    """The same words, and numbers that differ by no more than another processor would make them."""
    found = re.search(f"({NUMBER})".join(map(re.escape, re.split(NUMBER, shown.strip()))), output)
    assert found, output
    expected = list(map(float, re.findall(NUMBER, shown)))
    assert list(map(float, found.groups())) == pytest.approx(expected, rel=0.1)


def test_the_tutorial_finds_the_drag_and_forecasts_with_it(shell):
    assert blocks(TUTORIAL, "toml") == [(ROOT / "examples/falling.toml").read_text()]
    _, fit, discover, forecast = map(shell, commands(TUTORIAL))
    (script,) = (shell(f"python -c {shlex.quote(each)}") for each in blocks(TUTORIAL, "python"))
    outputs = (fit, discover, forecast, script)
    for output, shown in zip(outputs, blocks(TUTORIAL, "text"), strict=True):
        assert_shows(output, shown)

    drag = re.match(r"s = (\S+)\*h_t\*\*2\n", discover)[1]
    assert float(drag) == pytest.approx(0.05, rel=0.02)
    drop = pd.read_csv(io.StringIO(forecast))
    exact = 80 - np.log(np.cosh(np.sqrt(9.81 * 0.05) * drop.t)) / 0.05
    assert (np.abs(drop.h_mean - exact) <= 3 * drop.h_std + 1e-6).all()
    assert drop.h_std.max() < 0.5
    page = shell.folder / "results/latest/falling/report.html"
    assert page.read_text("utf-8").count("<img") == 2


def test_the_bioreactor_goes_from_its_table_to_the_next_experiment(shell):
    page, examples = "docs/bioreactor.md", shell.folder / "examples"
    assert blocks(page, "toml") == [(examples / "bioreactor.toml").read_text()]
    _, fit, rates, ranking = map(shell, commands(page))
    rows = (examples / "bioreactor.csv").read_text().splitlines()
    assert set(blocks(page, "csv")[0].splitlines()) <= set(rows)
    for output, shown in zip((fit, ranking), blocks(page, "text"), strict=True):
        for part in shown.split("…"):
            assert_shows(output, part)

    assert "The correction is needed" in fit
    table = pd.read_csv(io.StringIO(rates))
    truth = 0.6 * table.S / (0.8 + table.S + table.S**2 / 30)
    assert ((table.mu_low95 <= truth) & (truth <= table.mu_high95)).all()
    assert re.findall("(?m)^(rich|lean|as before) ", ranking)[0] == "rich"


def test_the_readmes_commands_run(shell):
    """make is only asked what it would do, since this test is a part of `make test`."""
    run, test, compare, report, check, reproduce, *lines = commands("README.md")
    planned = [
        subprocess.run(
            [*shlex.split(line, comments=True), "--dry-run", "--always-make"],
            cwd=ROOT,
            capture_output=True,
            text=True,
            check=True,
        ).stdout
        for line in (run, test)
    ]
    assert [set(re.findall(r"-m venv (\S+)", each)) for each in planned] == [{".venv"}] * 2
    (model,), (example,) = blocks("README.md", "toml"), blocks(TUTORIAL, "toml")
    assert tomllib.loads(model) == tomllib.loads(example)

    # The smoke fits and the tests of `reproduce` make these fits. A quicker case serves here.
    assert compare in planned[0]
    shell(compare.replace("cavity", "ode").replace("all", "gp,data-only"))
    assert reproduce.startswith("harness reproduce --table ")
    assert reproduce.split()[-1] in shell("harness reproduce --help")
    outputs = "".join(map(shell, [report, check, *lines]))
    assert all(text in outputs for text in ("is needed", "h_t**2", "h_mean", "limits"))
    page = shell.folder / "results/latest/report.html"
    assert "is the most accurate" in page.read_text("utf-8")


def test_the_python_example_of_the_benchmark_runs(shell):
    (code,) = blocks("docs/how-to/compare.md", "python")
    assert "'phi_std'" in shell(f"python -c {shlex.quote(code + 'print(list(bands))')}")


def test_the_notebooks_example_goes_from_a_table_to_a_formula_and_a_forecast(shell):
    shell(commands(TUTORIAL)[0])
    (code,) = blocks("docs/how-to/notebooks.md", "python")
    assert len(code.splitlines()) < 15
    shown = "print(law.to_sympy()['s'], drop.h_median.iloc[-1], sep=';')"
    formula, height = shell(f"python -c {shlex.quote(code + shown)}").split(";")
    assert float(formula.removesuffix("*h_t**2")) == pytest.approx(0.05, rel=0.01)
    exact = 80 - np.log(np.cosh(np.sqrt(9.81 * 0.05) * 4)) / 0.05
    assert float(height) == pytest.approx(exact, abs=0.1)
