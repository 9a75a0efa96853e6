"""Short fits hold their published limits, and breach them once they are spoiled.

`make test` holds every method to its limits on the cavity or on the channel, and `gp` on every
problem. It also fits each method to the cavity once. `make regression` judges all the cases.
"""

from dataclasses import replace

import pytest

import harness
from harness.analysis.limits.judging import judge, threshold_jobs
from harness.commands.run import fit_plan
from harness.running.runner import Resources
from harness.scoring.moments import Moments
from harness.scoring.score import score
from harness.scoring.trivial import trivial_answer
from harness.storage.predictions import OnGrid
from harness.storage.store import Store
from problems import PROBLEMS
from problems.errors import NO_DATA
from problems.paper.ode import Ode
from tests.limits import OF_PAPER, OF_SUITES, assert_holds_and_can_fail, breached, watched

pytestmark = pytest.mark.slow
ON_CAVITY = ("lvm-gp", "lvm-gp-laplace", "bpinn")


def cases(limits):
    def case(limit):
        own = "cavity" if limit.method in ON_CAVITY else "channel"
        is_sampled = limit.method == "gp" or limit.problem == own
        marks = [] if is_sampled else [pytest.mark.regression]
        return pytest.param(limit, marks=marks, id=f"{limit.problem}-{limit.regime}-{limit.method}")

    return pytest.mark.parametrize("limit", [case(e) for e in limits if e.preset == "smoke"])


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return Store(tmp_path_factory.mktemp("smoke"))


@pytest.fixture(scope="module")
def smoke(store):
    def fitted(limit):
        results = fit_plan(threshold_jobs(limit), store, Resources(), False)
        found = judge(results, [limit])
        assert found.ok or results.runs[0].reason.startswith(NO_DATA), found.breaches
        return results

    return fitted


def rescored(run, spoil):
    grid, problem = OnGrid.of(run), PROBLEMS[run.problem]
    prediction = spoil(Moments(grid.mean, grid.std, grid.noise))
    scores = score(problem, grid.task, run.physics, problem.grid(), prediction, run.seed)
    return run.updated(metrics=scores.metrics)


def scaled_bands(factor):
    return lambda found: replace(found, std={n: factor * each for n, each in found.std.items()})


@cases(OF_PAPER)
def test_real_fits_hold_their_limits_and_spoiled_ones_breach(smoke, limit):
    runs, terms = smoke(limit).runs, set(watched(limit))
    trivial = {"u": 0.0} | trivial_answer(PROBLEMS[limit.problem])

    def zero_correction(found):
        means = {name: 0 * found.mean[name] + trivial[name] for name in terms}
        return replace(found, mean=found.mean | means)

    intact = [rescored(run, scaled_bands(1)) for run in runs]
    for spoil, metric in [
        (zero_correction, "rel_l2"),
        (scaled_bands(20), "width95"),
        (scaled_bands(0), "coverage95"),
    ]:
        assert not breached(intact, limit, metric)
        assert terms <= breached([rescored(run, spoil) for run in runs], limit, metric), metric


def test_all_methods_fit_the_cavity(store, command):
    options = ["--problem", "cavity", "--methods", "all", "--preset", "smoke"]
    assert command("run", *options, "--out", store.folder)[0] == 0
    runs = [run for run in harness.load(store.folder).runs if run.problem == "cavity"]
    errors = {run.method: run.metrics["u"]["rel_l2"] for run in runs if run.status == "ok"}
    limits = [each for each in OF_PAPER if (each.problem, each.preset) == ("cavity", "smoke")]
    assert set(errors) == {each.method for each in limits}
    # The limits are for a median over three seeds, so one seed alone gets twice the room.
    assert all(errors[each.method] < 2 * each.rel_l2["u"] for each in limits)


@cases(OF_SUITES)
def test_the_samples_of_the_suites_hold_their_limits_and_breach_when_edited(smoke, limit):
    assert_holds_and_can_fail(smoke(limit), limit)


def sabotaged(**parts):
    class Sabotaged(Ode):
        models = {"corrected": Ode.models["corrected"].replace(**parts)}

    return Sabotaged()


@pytest.mark.parametrize(
    ("parts", "passes"),
    [
        ({}, True),
        (
            {"equations": ["u_t = f + lam*cos(u) + 0*s"], "outputs": {"phi": "lam*cos(u) + 0*s"}},
            False,
        ),
        ({"equations": ["-u_t = f + lam*cos(u) + s"]}, False),
    ],
    ids=["intact", "correction disabled", "sign flipped"],
)
def test_the_published_limits_catch_a_broken_model(tmp_path, command, parts, passes):
    harness.run(
        sabotaged(**parts), "ensemble,lvm-gp", regime="clean", preset="smoke", jobs=1, out=tmp_path
    )
    code, out, _ = command("check", tmp_path)
    assert code == (0 if passes else 1)
    for method in ("ensemble", "lvm-gp"):
        (line,) = (
            line for line in out.splitlines() if f" {method} " in line and "phi rel_l2" in line
        )
        assert line.startswith("ok" if passes else "BREACH")
