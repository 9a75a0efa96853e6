import time

from harness.running.plan import plan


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
