"""The time to a given error, against DeepXDE.

Both sides are stopped by the benchmark, which knows the reference: DeepXDE when it first gets
there, and ours by taking the shortest of a ladder of complete fits that does.
"""

import numpy as np
import pytest

from problems import PROBLEMS
from tests.benchmarks import deepxde_fits
from tests.benchmarks.timing import job_of, measured, seconds

pytestmark = pytest.mark.usefixtures("one_core")
PHI, U = 0.03, 0.0131
ODE_CAP, CAVITY_CAP = 60, 300


def fit_and_draw(job, quantity):
    fit = job.method.fit(job.task, job.settings, job.run.seed)
    return job.method.sample(job.task, fit, job.problem.grid(), 200)[quantity]


def error_of(job, quantity):
    truth = job.problem.reference(job.problem.grid())[quantity]
    return np.linalg.norm(fit_and_draw(job, quantity).mean(0) - truth) / np.linalg.norm(truth)


def shortest(problem, quantity, target, ladder, seed, **changes):
    jobs = (job_of(problem, "clean", "ensemble", seed, steps=each, **changes) for each in ladder)
    found = next((job for job in jobs if error_of(job, quantity) <= target), None)
    assert found, f"the ensemble does not reach {target} in {ladder[-1]} steps"
    return found


@pytest.fixture
def against_deepxde(benchmark, figure, ratio):
    """Our fit of the ode against as many of DeepXDE's as it has members, over three seeds.

    A shared machine's speed drifts, so the sides take turns, and the median of the ratios counts.
    """

    def compare(name, jobs, members, sides):
        rounds = []

        def their_turn():
            rounds.append(
                [deepxde_fits.fit_ode(PROBLEMS["ode"], seed, PHI, ODE_CAP) for seed in range(3)]
            )

        benchmark.pedantic(
            lambda: [fit_and_draw(job, "phi") for job in jobs], setup=their_turn, rounds=5
        )
        ours = np.array(benchmark.stats.stats.data) / len(jobs)
        theirs = np.mean([[fit.seconds for fit in fits] for fits in rounds], axis=1)
        figure(f"{name}-seconds", np.median(ours))
        figure(f"{name}-deepxde-seconds-each", np.median(theirs))
        figure("deepxde-ode-fits-that-reach-it", sum(fit.best <= PHI for fit in rounds[0]))
        ratio(name, np.median(members * theirs / ours), sides)

    return compare


def test_ensemble_ode(against_deepxde):
    """Both sides use the best optimiser that they have: here Gauss–Newton, and there L-BFGS."""
    ladder, quick = range(1, 101), {"members": 10, "optimiser": "gauss-newton"}
    jobs = [shortest("ode", "phi", PHI, ladder, seed, **quick) for seed in range(3)]
    against_deepxde(
        "ensemble-ode-10-members-vs-10-deepxde-fits",
        jobs,
        10,
        f"Ten times the time of one DeepXDE fit to an error of {PHI} in phi, over the time of one "
        "ensemble of ten whose mean reaches it.",
    )


def test_ensemble_cavity(benchmark, ratio, figure):
    job = shortest("cavity", "u", U, range(100, 3001, 50), 0, members=5)
    ours = measured(benchmark, lambda: fit_and_draw(job, "u"))
    theirs = deepxde_fits.fit_cavity(job.problem, 0, U, CAVITY_CAP)
    figure("ensemble-cavity-seconds", ours)
    figure("deepxde-cavity-seconds-each", theirs.seconds)
    figure("deepxde-cavity-error", theirs.best)
    ratio(
        "ensemble-cavity-5-members-vs-5-deepxde-fits",
        5 * theirs.seconds / ours,
        f"Five times the time of one DeepXDE fit to an error of {U} in u, over the time of one "
        "ensemble of five whose mean reaches it.",
    )


def test_best_ode(against_deepxde):
    """`gp` at its usual settings, with 200 draws on the grid."""
    jobs = [job_of("ode", "clean", "gp", seed) for seed in range(3)]
    assert max(error_of(job, "phi") for job in jobs) <= PHI
    against_deepxde(
        "gp-ode-1-fit-vs-1-deepxde-fit",
        jobs,
        1,
        f"The time of one DeepXDE fit to an error of {PHI} in phi, over that of one whole fit of "
        "gp with 200 draws.",
    )


@pytest.mark.parametrize(
    ("problem", "regime"), [("ode", "noisy"), ("ode", "clean"), ("cavity", "clean")]
)
def test_gp_against_lvm_gp(problem, regime, benchmark, figure):
    gp, lvm_gp = (job_of(problem, regime, method) for method in ("gp", "lvm-gp"))
    rounds = 5 if problem == "ode" else 2
    lvm_gp.method.fit(lvm_gp.task, lvm_gp.settings.model_copy(update={"steps": 100}), 0)
    ours = measured(benchmark, lambda: gp.method.fit(gp.task, gp.settings, 0), rounds)
    theirs = seconds(lambda: lvm_gp.method.fit(lvm_gp.task, lvm_gp.settings, 0), rounds)
    figure(f"gp-share-of-lvm-gp-time-{problem}-{regime}", ours / theirs)
