"""Every kind of table compiles, with no character replaced by its code."""

import shutil
import subprocess
from pathlib import Path

import pytest

import harness
from harness.presentation.tables import markup

ROOT = Path(__file__).parents[4]
RESULTS = ROOT / "results"
SIGNS = "".join(map(chr, markup._LATEX))

KINDS = {
    "leaderboard": lambda: harness.leaderboard([RESULTS / "measured", RESULTS / "odes"], "latex"),
    "cases": lambda: harness.report(RESULTS / "paper", "latex"),
    "suite": lambda: harness.report(RESULTS / "pdes", "latex"),
    "sweeps": lambda: harness.report(RESULTS / "ablations", "latex"),
    "own data": lambda: harness.report(ROOT / "tests/stored/format-3", "latex"),
    "reproduction": lambda: "".join(p.read_text("utf-8") for p in RESULTS.glob("standard/*.tex")),
    "signs": lambda: markup.latex([markup.PlainTable(SIGNS, ["a"], [[s] for s in SIGNS], 1)]),
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_it_compiles(kind, tmp_path):
    body = KINDS[kind]()
    assert "longtable}{" in body
    assert "U+" not in body
    if not shutil.which("pdflatex"):
        pytest.skip("needs pdflatex")
    preamble = r"\documentclass{article}\usepackage{booktabs,longtable,array}\begin{document}"
    (tmp_path / "tables.tex").write_text(f"{preamble}\n{body}\\end{{document}}", "utf-8")
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "tables.tex"],
        cwd=tmp_path,
        capture_output=True,
    )
    assert done.returncode == 0, done.stdout.decode(errors="replace")[-2000:]
