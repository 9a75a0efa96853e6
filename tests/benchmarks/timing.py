import os
import subprocess
import sys
import time

import psutil

from harness.running.plan import plan

PROGRAM = [sys.executable, "-m", "harness"]


def call(*arguments, cache=None, cores=None, code=None):
    """The peak of the summed resident memory of the command's processes, in MB.

    `code` is a folder with another release's packages.
    """
    environment = {name: value for name, value in os.environ.items() if "JAX_" not in name}
    process = psutil.Popen(
        [*PROGRAM, *map(str, arguments)],
        env=environment
        | ({"HARNESS_CACHE": str(cache)} if cache else {})
        | ({"PYTHONPATH": str(code)} if code else {}),
        cwd=code,
        stdout=subprocess.DEVNULL,
        preexec_fn=(lambda: os.sched_setaffinity(0, cores)) if cores else None,
    )
    peak, looked = 0, 0.0
    while process.poll() is None:
        if time.monotonic() > looked + 0.25:
            looked = time.monotonic()
            try:
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(each.memory_info().rss for each in family))
            except psutil.Error:
                continue
        time.sleep(0.02)
    assert process.returncode == 0
    return peak / 2**20


def seconds(function, rounds=1):
    """The least over the rounds."""
    times = []
    for _ in range(rounds):
        start = time.perf_counter()
        function()
        times.append(time.perf_counter() - start)
    return min(times)


def measured(benchmark, function, rounds=1):
    """As `seconds`, and in pytest-benchmark's table."""
    benchmark.pedantic(function, rounds=rounds)
    return benchmark.stats.stats.min


def job_of(problem, regime, method, seed=0, preset="standard", **changes):
    settings = {f"{method}.{name}": value for name, value in changes.items()}
    return plan(problem, method, regime=regime, seeds=seed, preset=preset, settings=settings)[0]
