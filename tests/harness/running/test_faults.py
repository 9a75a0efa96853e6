"""Whatever goes wrong, nothing that was finished is lost."""

import mmap
import os
import signal
import subprocess
import sys
import threading

import pandas as pd
import pytest

import harness
from tests import toys

pytestmark = pytest.mark.workers
TOYS = ["--plugin", toys.__file__, "--problem", "decay", "--methods", "polynomial"]


def start(out, *options, **more):
    arguments = [sys.executable, "-m", "harness", "run", *TOYS, "--out", out, *options]
    return subprocess.Popen(
        list(map(str, arguments)), stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **more
    )


def finish(process):
    errors = process.communicate(timeout=200)[1]
    assert "Traceback" not in errors, errors
    return process.returncode, errors


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ("raise", "no <b>luck"),
        ("crash", "SIGKILL; it may have run out of memory"),
        ("exit", "exited with code 3"),
        ("hang", "past the timeout of 4 s"),
    ],
)
def test_a_failed_run_is_recorded_and_the_others_finish(tmp_path, fault, cause):
    options = ["--seeds", "0-2", "--jobs", 1, "--set", f"polynomial.fault={fault}"]
    code, _ = finish(start(tmp_path, *options, *["--timeout", 4] * (fault == "hang")))
    results = harness.load(tmp_path)
    assert (code, [run.status for run in results.runs]) == (1, ["ok", "failed", "ok"])
    assert cause in results.runs[1].reason
    assert "(1 of 3 failed)" in str(results)
    assert toys.scores(tmp_path).query("seed == 1").status.tolist() == ["failed"]


def test_a_method_that_cannot_be_sent_to_a_worker_fails_alone(tmp_path):
    class Locked(toys.Line):
        lock = threading.Lock()

    locked, plain = toys.run(tmp_path, [Locked(), toys.Polynomial()]).runs
    assert (locked.status, plain.status) == ("failed", "ok")
    assert "lock" in locked.reason


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux limits a process's mappings")
def test_a_worker_is_replaced_before_it_runs_out_of_mappings(tmp_path):
    class Hoarder(toys.Line):
        """Each fit keeps a third of the usual limit, as JAX does of a dozen models."""

        def fit(self, task, settings, seed):
            vars(sys).setdefault("hoard", []).extend(mmap.mmap(-1, 1) for _ in range(22_000))
            fit = super().fit(task, settings, seed)
            return harness.Fit(fit.arrays, fit.diagnostics | {"worker": os.getpid()})

    runs = toys.run(tmp_path, [Hoarder()], seeds="0-2", jobs=1).runs
    first, second, third = (run.diagnostics["worker"] for run in runs)
    assert first == second != third


@pytest.mark.slow
@pytest.mark.parametrize("sent", [signal.SIGINT, signal.SIGKILL])
def test_an_interrupted_command_leaves_no_worker_and_carries_on_to_the_same_numbers(tmp_path, sent):
    marker, out = tmp_path / "marker", tmp_path / "out"
    options = ["--seeds", "0-2", "--jobs", 1, "--set", "polynomial.fault=wait"]
    options += ["--set", f"polynomial.marker={marker}"]
    # Ctrl-C reaches the whole group, and only if it is not ignored, as it is in a background job.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    first = start(out, *options, start_new_session=True)
    signal.signal(signal.SIGINT, before)
    toys.until(lambda: len(toys.started(marker)) == 2)
    (os.killpg if sent == signal.SIGINT else os.kill)(first.pid, sent)
    assert finish(first)[0] != 0
    toys.until(lambda: toys.has_ended(toys.started(marker)[-1]))
    assert len(toys.stored(out)) == 1

    (tmp_path / "marker.go").touch()
    assert finish(start(out, *options))[0] == 0
    assert len(toys.started(marker)) == 4
    assert finish(start(tmp_path / "whole", *options))[0] == 0
    pd.testing.assert_frame_equal(toys.scores(out), toys.scores(tmp_path / "whole"))


@pytest.mark.slow
@pytest.mark.parametrize("module", ["numpy", "typer", "rich.progress", "loky", "matplotlib"])
def test_ctrl_c_is_quiet_while_any_module_loads(tmp_path, examples, module):
    (program := tmp_path / "bin" / "harness").parent.mkdir()
    program.write_text(f"""
import os, signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
def interrupt(event, arguments):
    if event == "import" and arguments[0] == {module!r}:
        os.kill(os.getpid(), signal.SIGINT)
sys.addaudithook(interrupt)
from harness.cli import main
main()
""")
    arguments = ["fit", examples / "falling.toml", "--folds", "0", "--out", tmp_path / "out"]
    done = subprocess.run([sys.executable, program, *arguments], capture_output=True, text=True)
    assert (done.returncode, "Error" in done.stderr, "Traceback" in done.stderr) == (
        130,
        False,
        False,
    )


@pytest.mark.slow
def test_two_commands_share_a_folder(tmp_path):
    both = [start(tmp_path / "out", "--seeds", seeds, "--jobs", 1) for seeds in ("0-39", "20-59")]
    assert [finish(each)[0] for each in both] == [0, 0]
    assert finish(start(tmp_path / "whole", "--seeds", "0-59"))[0] == 0
    assert toys.stored(tmp_path / "out") == toys.stored(tmp_path / "whole")
    pd.testing.assert_frame_equal(toys.scores(tmp_path / "out"), toys.scores(tmp_path / "whole"))


@pytest.mark.slow
def test_a_truncated_entry_of_the_compile_cache_is_reported_and_compiled_again(tmp_path):
    script = "import jax; print(jax.jit(lambda x: 2 * x)(21))"
    environment = os.environ | {
        "JAX_COMPILATION_CACHE_DIR": str(tmp_path),
        "JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS": "0",
    }

    def compute():
        done = subprocess.run(
            [sys.executable, "-c", script], env=environment, capture_output=True, text=True
        )
        assert done.stdout == "42\n"
        return done.stderr

    compute()
    (entry,) = tmp_path.glob("*lambda*-cache")
    os.truncate(entry, 50)
    assert "Error reading persistent compilation cache entry" in compute()
