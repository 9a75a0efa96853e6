import os
import runpy
import shutil
from pathlib import Path

import pytest
from hypothesis import settings

from harness.running.environment import worker_environment

# Fits made inside the tests' own process get the workers' single thread and compile cache.
os.environ.update(worker_environment())

settings.register_profile("quick", derandomize=True, max_examples=60, deadline=None, database=None)
settings.load_profile("quick")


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
