"""How accurate the best method is on the cavity, and whether `bpinn`'s chains mix."""

import numpy as np

import harness


def test_the_cavitys_velocity(tmp_path, benchmark, figure):
    results = benchmark.pedantic(
        lambda: harness.run("cavity", "lvm-gp-laplace", seeds="0-2", out=tmp_path)
    )
    assert results.ok
    for name in "uv":
        errors = [run.metrics[name]["rel_l2"] for run in results.runs]
        figure(f"cavity-lvm-gp-laplace-{name}-error", np.median(errors))


def test_mixing_on_reaction_diffusion(tmp_path, benchmark, figure):
    results = benchmark.pedantic(
        lambda: harness.run("reaction-diffusion", "bpinn", seeds="0-9", out=tmp_path)
    )
    r_hats = np.array([run.diagnostics["r_hat"] for run in results.runs])
    figure("bpinn-reaction-diffusion-worst-r-hat", r_hats.max())
    figure("bpinn-reaction-diffusion-seeds-of-10-below-1.05", (r_hats < 1.05).sum())
    assert (r_hats < 1.05).sum() >= 9


def test_mixing_on_the_noisy_cavity(tmp_path, benchmark, figure):
    results = benchmark.pedantic(
        lambda: harness.run(
            "cavity", "bpinn", regime="noisy", preset="thorough", seeds="0-1", out=tmp_path
        )
    )
    worst = max(run.diagnostics["r_hat"] for run in results.runs)
    figure("bpinn-thorough-noisy-cavity-worst-r-hat", worst)
    assert worst < 1.1
