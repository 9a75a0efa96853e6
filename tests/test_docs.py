import re
import subprocess
import sys
from pathlib import Path

import pytest

import harness
from harness.checks.thresholds import read_thresholds
from harness.formatting import number

ROOT = Path(__file__).parents[1]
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


def test_the_readmes_table_is_that_of_the_published_metrics():
    cases = harness.load(ROOT / "results/standard").by_case()
    header, *rows = re.findall(
        r"^\| (\S+?)(?:, (\w+))? \| (\w+) \| (.*) \|$", PAGES[0].read_text("utf-8"), re.MULTILINE
    )
    assert len(rows) == 6
    for problem, regime, quantity, cells in rows:
        by_method = {
            series.marked: series for series in cases[problem, regime, "corrected", "standard"]
        }
        for method, cell in zip(header[3].split(" | "), cells.split(" | "), strict=True):
            error, coverage = (
                by_method[method].centre(quantity, name) for name in ("rel_l2", "coverage95")
            )
            assert cell == f"{number(error, 2)} ({coverage:.2f})".removesuffix(" (nan)")


def test_the_published_metrics_are_within_the_published_thresholds():
    found = harness.check(ROOT / "results/standard")
    assert found.ok, found.breaches
