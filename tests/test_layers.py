"""The import contracts can fail, even on an import inside a function."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize(
    ("file", "imported", "contract"),
    [
        ("harness/storage/record.py", "harness.analysis.results", "The layers of harness"),
        ("harness/analysis/results.py", "matplotlib", "Only the top presents"),
        ("problems/errors.py", "problems.model", "No circle of packages"),
        ("methods/gp/basis.py", "methods.gp", "No circle of modules"),
    ],
)
def test_a_wrong_import_breaks_its_contract(tmp_path, file, imported, contract):
    for name in ("harness", "methods", "problems", "tools"):
        shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    with (tmp_path / file).open("a") as source:
        source.write(f"\n\ndef later():\n    import {imported}\n")
    program = Path(sys.executable).with_name("lint-imports")
    done = subprocess.run([program, "--no-cache"], cwd=tmp_path, capture_output=True, text=True)
    assert f"{contract} BROKEN" in done.stdout
