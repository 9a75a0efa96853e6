import os
import runpy
import shutil
import sys
from contextlib import redirect_stdout
from pathlib import Path

import pytest
from hypothesis import settings

from harness.running import workers
from harness.running.environment import worker_environment
from harness.running.execute import execute
from harness.storage.checkpoint import Checkpoints

# Fits made inside the tests' own process get the workers' single thread and compile cache.
os.environ.update(worker_environment())

settings.register_profile("quick", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("quick")


# The files that take longest start first, so that neither process is left to finish alone.
LONGEST = ("test_smoke_fits", "test_contract", "test_laws", "test_public_data", "test_fit_features")


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: item.path.stem not in LONGEST)


def in_this_process(jobs, count, prepared, checkpoint_of, on_progress, timeout=None):
    for job in sorted(jobs, key=lambda job: bool(job.builds_on)):
        on_progress(job, 0.0)
        with redirect_stdout(sys.stderr):
            outcome = execute(prepared(job), Checkpoints(checkpoint_of(job), lambda share: None))
        yield job, outcome


@pytest.fixture(scope="session", autouse=True)
def run_jobs():
    """Fits are made in the tests' own process, which has its imports and compiled code already."""
    real, workers.run_jobs = workers.run_jobs, in_this_process
    return real


@pytest.fixture(autouse=True)
def _workers_where_marked(request, run_jobs, monkeypatch):
    if request.node.get_closest_marker("workers"):
        monkeypatch.setattr(workers, "run_jobs", run_jobs)


@pytest.fixture
def public_data():
    """The folder of published solutions and measured records, which the project does not ship."""
    if not (folder := os.environ.get("HARNESS_PUBLIC_DATA")):
        pytest.skip("HARNESS_PUBLIC_DATA is not set; see docs/benchmark/problems.md")
    return Path(folder)


@pytest.fixture
def command(capsys):
    """Run the command line in this process; returns its exit code, stdout and stderr."""
    from harness.cli import main

    def call(*arguments):
        capsys.readouterr()
        with pytest.raises(SystemExit) as leaving:
            main([str(each) for each in arguments])
        return (leaving.value.code or 0, *capsys.readouterr())

    return call


@pytest.fixture
def page():
    """A page of a browser that is offline."""
    from playwright.sync_api import sync_playwright

    programs = map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))
    if not (program := next(filter(None, programs), None)):
        pytest.skip("needs Chromium")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=program, args=["--disable-quic", "--disable-sync"]
        )
        yield browser.new_context(offline=True).new_page()
        browser.close()


@pytest.fixture(scope="session")
def examples(tmp_path_factory):
    """A copy of examples/ with its data, in a folder of its own."""
    target = tmp_path_factory.mktemp("project") / "examples"
    source = Path(__file__).parents[1] / "examples"
    shutil.copytree(source, target, ignore=shutil.ignore_patterns("*.csv"))
    runpy.run_path(str(target / "make_data.py"), run_name="__main__")
    return target
