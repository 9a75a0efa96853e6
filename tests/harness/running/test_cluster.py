"""A real Dask scheduler and two workers on loopback, each in a folder of its own."""

import json
import os
import signal
import socket
import subprocess
import sys

import pandas as pd
import psutil
import pytest

import harness
from harness.running import cluster
from tests import toys
from tests.harness.running.test_faults import finish, start

pytestmark = pytest.mark.workers

DASK = [sys.executable, "-m", "dask"]
LOCAL = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def running_cluster(tmp_path_factory):
    """The scheduler's address, and its process and the workers'."""
    processes = []

    def launch(*arguments):
        folder = tmp_path_factory.mktemp("dask")
        with (folder / "log").open("w") as log:
            processes.append(
                subprocess.Popen(
                    [*DASK, *arguments, *LOCAL],
                    cwd=folder,
                    stdout=log,
                    stderr=log,
                    start_new_session=True,
                )
            )
        return folder

    try:
        file = (
            launch("scheduler", "--port", "0", "--scheduler-file", "address.json") / "address.json"
        )
        toys.until(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        address = json.loads(file.read_text())["address"]
        launch("worker", address, "--nthreads", "1")
        launch("worker", address, "--nthreads", "1", "--no-nanny")
        with cluster.connected(address) as client:
            client.wait_for_workers(2, timeout=120)
        yield address, processes
    finally:
        for process in processes:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()


dask = pytest.fixture(running_cluster, name="dask", scope="module")
doomed = pytest.fixture(running_cluster, name="doomed")


def waiting_sweep(tmp_path):
    """Seed 1 of each point waits in mid-fit until `marker.go` exists."""
    marker = tmp_path / "marker"
    options = ["--set", "polynomial.fault=wait", "--set", f"polynomial.marker={marker}"]
    return marker, ["--seeds", "0-3", *options]


def waiting_fit(marker, out):
    """The process that is in mid-fit once the other three seeds are stored."""
    toys.until(lambda: len(toys.stored(out)) == 3 and len(toys.started(marker)) == 4)
    toys.until(lambda: sum(not toys.has_ended(pid) for pid in set(toys.started(marker))) == 1)
    return next(pid for pid in toys.started(marker) if not toys.has_ended(pid))


@pytest.mark.slow
def test_a_cluster_gives_a_local_runs_numbers_and_fails_runs_alike(dask, tmp_path):
    options = ["--methods", "polynomial,gp", "--vary", "noise=0.01,0.05", "--seeds", "0-2"]
    options += ["--set", "polynomial.fault=crash"]
    for name, where in {"cluster": ["--scheduler", dask[0]], "local": []}.items():
        assert finish(start(tmp_path / name, *options, *where))[0] == 1
    there, here = (toys.scores(tmp_path / name) for name in ("cluster", "local"))
    pd.testing.assert_frame_equal(there, here, check_exact=True)
    assert (there.run.nunique(), (there.status == "failed").sum()) == (12, 2)

    options = ["--seeds", 1, "--set", "polynomial.fault=hang", "--timeout", 0.5]
    code, errors = finish(start(tmp_path / "slow", *options, "--scheduler", dask[0]))
    assert (code, "past the timeout" in errors) == (1, True)


@pytest.mark.slow
def test_a_cluster_fits_a_shared_first_stage_once(dask, tmp_path):
    methods, marker = [toys.Shifted(), toys.Polynomial()], tmp_path / "marker"
    settings = {f"{each.name}.marker": str(marker) for each in methods}
    assert toys.run(tmp_path / "out", methods, settings=settings, jobs=None, scheduler=dask[0]).ok
    assert len(toys.started(marker)) == 1


@pytest.mark.slow
def test_the_sweep_finishes_when_a_worker_is_killed_in_mid_fit(doomed, tmp_path):
    marker, options = waiting_sweep(tmp_path)
    command = start(tmp_path / "out", *options, "--scheduler", doomed[0])
    fit = waiting_fit(marker, tmp_path / "out")
    family = [each.pid for each in psutil.Process(fit).parents()]
    for process in (each for each in doomed[1] if each.pid in family):
        for pid in family[: family.index(process.pid) + 1]:
            os.kill(pid, signal.SIGKILL)
    toys.until(lambda: toys.has_ended(fit) and len(toys.started(marker)) == 5)
    (tmp_path / "marker.go").touch()
    assert finish(command)[0] == finish(start(tmp_path / "local", *options))[0] == 0
    pd.testing.assert_frame_equal(toys.scores(tmp_path / "out"), toys.scores(tmp_path / "local"))


@pytest.mark.slow
@pytest.mark.parametrize("killed", ["command", "scheduler"])
def test_a_lost_command_or_scheduler_ends_the_fits_and_keeps_what_is_finished(
    request, tmp_path, killed
):
    dask = request.getfixturevalue("dask" if killed == "command" else "doomed")
    marker, options = waiting_sweep(tmp_path)
    command = start(tmp_path / "out", *options, "--scheduler", dask[0])
    fit = waiting_fit(marker, tmp_path / "out")
    (command if killed == "command" else dask[1][0]).kill()
    code, errors = finish(command)
    assert killed == "command" or (code, "scheduler was lost" in errors) == (1, True)
    toys.until(lambda: toys.has_ended(fit))
    assert len(harness.load(tmp_path / "out").runs) == 3


def test_an_address_where_nothing_listens_is_bad_input(tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 1)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        for address in (f"tcp://127.0.0.1:{silent.getsockname()[1]}", "nonsense://", " "):
            with pytest.raises(harness.InputError, match=r"Cannot reach.*dask scheduler"):
                toys.run(tmp_path, jobs=None, scheduler=address)
