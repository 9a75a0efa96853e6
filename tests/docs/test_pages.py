import re
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest

import harness
from harness.notation.numbers import number
from harness.storage.thresholds import read_thresholds

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def example(page, language):
    return re.search(
        rf"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text("utf-8"), re.DOTALL
    )[1]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert not [target for target in targets if not (page.parent / target).exists()]


def test_the_python_example_runs(tmp_path):

    (tmp_path / "example.py").write_text(example("commands.md", "python") + "print(list(bands))")
    done = subprocess.run(
        [sys.executable, "example.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert "'phi_std'" in done.stdout, done.stderr


def test_the_thresholds_example_is_valid(tmp_path):
    (tmp_path / "example.toml").write_text(example("checks.md", "toml"))
    assert read_thresholds(tmp_path / "example.toml")[0].rel_l2 == {"u": 0.001, "phi": 0.02}


def readme_cell(heading, problem, regime, quantity):
    preset = "paper" if heading.endswith("as published") else "standard"
    found = published(preset)[problem, regime, "corrected", preset]
    own = [each for each in found if each.first.method == heading.split()[0]]
    series = min(own, key=lambda each: len(each.first.changes))
    if not series.values(quantity, "rel_l2"):
        return "–"
    error, coverage, ratio = (
        series.centre(quantity, name) for name in ("rel_l2", "coverage95", "error_over_std")
    )
    return f"{number(error, 2)} ({coverage:.2f}, {number(ratio, 2)}){' ‡' * bool(series.flagged)}"


@cache
def published(preset):
    return harness.load(ROOT / "results" / preset).by_case()


def test_the_readmes_table_is_that_of_the_published_metrics():
    header, *rows = re.findall(
        r"^\| (\S+?)(?:, (\w+))? \| (\w+) \| (.*) \|$", PAGES[0].read_text("utf-8"), re.MULTILINE
    )
    assert len(rows) == 9
    for *row, cells in rows:
        assert cells.split(" | ") == [readme_cell(each, *row) for each in header[3].split(" | ")]


def test_the_published_metrics_are_within_the_published_thresholds():
    found = harness.check(ROOT / "results/standard")
    assert found.ok, found.breaches
