"""What a user waits for: whole commands, on all cores."""

import json
import os
import shutil

import numpy as np
import pandas as pd
import pytest

import harness
from tests.benchmarks.timing import call, measured, seconds


@pytest.mark.parametrize("problem", ["ode", "cavity"])
def test_all_methods_from_a_cold_cache(problem, tmp_path, benchmark, figure):
    def run(*more, out="out"):
        arguments = ["--problem", problem, "--out", tmp_path / out, *more]
        return call("run", *arguments, cache=tmp_path / "cache")

    def compilations(out):
        return [
            each.metrics["run"]["compile_seconds"]
            for each in harness.load(tmp_path / out).runs
            if each.metrics
        ]

    figure(
        f"cold-{problem}-seconds", measured(benchmark, lambda: figure(f"cold-{problem}-mb", run()))
    )
    figure(f"cold-{problem}-longest-compile-seconds", max(compilations("out")))
    figure(f"cached-{problem}-seconds", seconds(run, 3))
    run("--methods=lvm-gp", "--set=lvm-gp.steps=100", "--seeds=1-2", "--jobs=1", out="next")
    for name, value in zip(("command", "seed"), compilations("next"), strict=True):
        figure(f"next-{name}-{problem}-compile-seconds", value)


@pytest.mark.parametrize("argument", ["--help", "list"])
def test_quick_commands(argument, benchmark, figure):
    figure(f"{argument.strip('-')}-seconds", measured(benchmark, lambda: call(argument), 3))


@pytest.mark.skipif(not hasattr(os, "sched_setaffinity"), reason="needs CPU affinity")
def test_jobs(tmp_path, benchmark, ratio, figure):
    """Eight runs of `bpinn` on the clean ode, with a warm cache.

    A shared machine's speed drifts, so the sides take turns, and the median of the ratios counts.
    """
    cores = sorted(os.sched_getaffinity(0))
    folders, on_one_core = {1: [], 2: []}, []

    def run(jobs, seeds="0-7"):
        out = tmp_path / f"{jobs} {seeds} {len(folders[jobs])}"
        case = ["--problem", "ode", "--regime", "clean", "--methods", "bpinn", "--seeds", seeds]
        call("run", *case, "--jobs", jobs, "--out", out, cores=cores[:jobs])
        return out

    run(1, "100")
    benchmark.pedantic(
        lambda: folders[2].append(run(2)),
        setup=lambda: on_one_core.append(seconds(lambda: folders[1].append(run(1)))),
        rounds=3,
    )
    ratios = np.divide(on_one_core, benchmark.stats.stats.data)
    figure("jobs-lowest-ratio", ratios.min())
    figure("jobs-highest-ratio", ratios.max())
    ratio(
        "jobs-2-cores-vs-1-core",
        np.median(ratios),
        "The time of eight runs with --jobs 1 on one core, over that of the same runs with "
        "--jobs 2 on two.",
    )
    # Above one, the two cores slow each other down, which no scheduling can make up for.
    alone, together = (
        sum(each.metrics["run"]["fit_seconds"] for out in own for each in harness.load(out).runs)
        for own in folders.values()
    )
    figure("jobs-slowdown-of-each-fit", together / alone)


def test_predicting_5000_draws_on_the_cavity_grid(tmp_path, benchmark, figure):
    """Memory does not depend on how far the network was trained."""
    (run,) = harness.run("cavity", "lvm-gp", settings=["lvm-gp.steps=100"], out=tmp_path).runs
    grid = harness.catalogue().problems["cavity"].grid()
    pd.DataFrame(grid, columns=["x", "y"]).to_csv(points := tmp_path / "grid.csv", index=False)

    def predict():
        figure("predict-5000-mb", call("predict", run.folder, "--at", points, "--draws", 5000))

    figure("predict-5000-seconds", measured(benchmark, predict))


@pytest.mark.parametrize(("cases", "methods", "seeds"), [(20, 5, 100), (500, 4, 5), (1, 1000, 10)])
def test_a_report_of_10000_runs(cases, methods, seeds, tmp_path, benchmark, figure):
    """Copies of one run, with other names and errors."""
    (run,) = harness.run("ode", "ensemble", preset="smoke", out=tmp_path / "one").runs
    record, random = json.loads((run.folder / "run.json").read_text()), np.random.default_rng(0)
    for index, (case, method, seed) in enumerate(np.ndindex(cases, methods, seeds)):
        (folder := tmp_path / "runs" / str(index)).mkdir(parents=True)
        metrics = {
            name: {metric: value * random.uniform(0.5, 1) for metric, value in own.items()}
            for name, own in run.metrics.items()
        }
        names = {"name": str(index), "problem": f"p{case}", "method": f"m{method}", "seed": seed}
        (folder / "run.json").write_text(json.dumps(record | names | {"metrics": metrics}))
        for path in run.folder.glob("*.npz"):
            os.link(path, folder / path.name)
    name = f"report-{cases}x{methods}x{seeds}"
    figure(f"{name}-seconds", measured(benchmark, lambda: call("report", tmp_path)))
    figure(f"{name}-page-mb", (tmp_path / "report.html").stat().st_size / 2**20)
    shutil.rmtree(tmp_path / "runs")


def test_own_data_of_ten_times_the_rows(tmp_path, examples, benchmark, figure):
    def cost(rows):
        t = np.linspace(0, 3, rows)
        fallen = np.log(np.cosh(np.sqrt(9.81 * 0.05) * t)) / 0.05
        heights = np.random.default_rng(0).normal(50 - fallen, 0.02)
        file, peaks = tmp_path / f"{rows}.csv", []
        pd.DataFrame({"drop": 1, "t": t, "height": heights}).to_csv(file, index=False)
        arguments = [
            "fit",
            examples / "falling.toml",
            "--data",
            file,
            "--out",
            tmp_path / str(rows),
        ]
        return np.array([seconds(lambda: peaks.append(call(*arguments))), *peaks])

    small, large = cost(10_000), benchmark.pedantic(cost, (100_000,))
    figure("fit-100000-rows-seconds", large[0])
    figure("growth-fit-rows-time", large[0] / small[0])
    figure("growth-fit-rows-memory", large[1] / small[1])
