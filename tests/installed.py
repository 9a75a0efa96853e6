"""Use an installed copy from an empty folder, as `tox -e package` does."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
HARNESS = Path(sys.executable).with_name("harness")

with tempfile.TemporaryDirectory() as temporary:
    folder = Path(temporary)

    def call(*arguments):
        print(*arguments, flush=True)
        return subprocess.run(
            arguments, cwd=folder, check=True, stdout=subprocess.PIPE, text=True
        ).stdout

    assert "site-packages" in call(sys.executable, "-c", "import harness; print(harness.__file__)")
    for name in ("methods.py", "problems.py"):
        (folder / name).write_text("raise RuntimeError")
    shutil.copytree(CHECKOUT / "examples", folder / "examples")
    call(sys.executable, "examples/make_data.py")

    call(HARNESS, "run", "--problem", "ode", "--preset", "smoke", "--seeds", "0-2", "--out", "out")
    assert " 0 breaches" in call(HARNESS, "check", "out")
    call(HARNESS, "report", "out")
    call(HARNESS, "reproduce", "--table", "ode-clean", "--preset", "smoke", "--seeds", "0")
    assert "The correction is needed" in call(HARNESS, "fit", "examples/falling.toml")
    assert "h_t**2" in call(HARNESS, "discover", "results/latest/falling")
    assert "h_median" in call(
        HARNESS, "forecast", "results/latest/falling", "--at", "examples/times.csv"
    )
    draws = "harness.load('results/latest/falling').to_arviz(draws=5).posterior"
    assert "draw: 5" in call(sys.executable, "-Pc", f"import harness; print({draws})")
    for made in (
        "out/report.html",
        "results/latest/falling/report.html",
        "results/latest/reproduction/smoke/ode-clean.png",
    ):
        assert (folder / made).stat().st_size > 10_000
