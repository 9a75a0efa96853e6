"""What the user's machine and settings must not change."""

import subprocess
import sys

import psutil
import pytest

import harness
from harness.running.environment import worker_environment
from harness.running.worker import has_ended
from harness.storage import provenance
from methods.core.engines.jax_engine import fixed_arithmetic
from tests import toys

pytestmark = pytest.mark.workers


def test_only_our_own_compile_cache_is_capped(monkeypatch):
    monkeypatch.delenv("JAX_COMPILATION_CACHE_DIR")
    assert int(worker_environment()["JAX_COMPILATION_CACHE_MAX_SIZE"]) == 500 * 10**6
    monkeypatch.setenv("JAX_COMPILATION_CACHE_DIR", "theirs")
    assert not any("CACHE_DIR" in name or "MAX_SIZE" in name for name in worker_environment())


def test_a_dead_process_is_noticed_without_asking_for_a_parent():
    child = subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE)
    process = psutil.Process(child.pid)
    assert not has_ended(process)
    child.kill()
    toys.until(lambda: has_ended(process))
    child.communicate()
    assert has_ended(process)


def test_the_compiled_half_of_jax_is_part_of_a_run():
    assert "jaxlib" in provenance.differences(provenance.code_digest(), {"jaxlib": "0.0"})
    assert "jaxlib" in provenance.versions()


def test_matrix_products_are_asked_for_at_full_precision():
    import jax

    with fixed_arithmetic():
        assert "HIGHEST" in str(jax.make_jaxpr(lambda a: a @ a)(jax.numpy.ones((2, 2))))


@pytest.mark.slow
@pytest.mark.parametrize(
    "methods", ["bpinn", pytest.param("lvm-gp-laplace", marks=pytest.mark.regression)]
)
def test_jax_settings_in_the_environment_change_no_number(tmp_path, monkeypatch, methods):
    def scores(folder):
        assert harness.run("channel", methods, preset="smoke", out=folder, progress=False).ok
        return toys.scores(folder).value.tolist()

    plain = scores(tmp_path / "plain")
    monkeypatch.setenv("JAX_ENABLE_X64", "1")
    monkeypatch.setenv("JAX_NUMPY_RANK_PROMOTION", "raise")
    assert scores(tmp_path / "double") == plain
