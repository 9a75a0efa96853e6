import csv
import io
import shutil

import pytest

import harness
from harness.analysis.leaderboard.boards import boards
from harness.presentation.figures.leaderboard import profile
from harness.storage.metrics_csv import write_metrics
from problems import SUITES

PROBLEMS = list(SUITES["odes"])[:12]
HOSTILE = "<b>=x|$\\input{a}</b>"


def runs_of(method, error, problems=PROBLEMS, seeds=(0, 1), ratio=1.0, miss=0.1, **entries):
    """`error` may be a function of the problem, and None is a failure."""
    found = []
    for problem in problems:
        own = error(problem) if callable(error) else error
        metrics = {
            "s": {"rel_l2": own, "coverage95": min(0.95, 1 / ratio), "error_over_std": ratio},
            "forecast": {"rel_l2": miss, "rmse": miss, "coverage95": 0.9} if miss else {},
            "run": {"fit_seconds": len(method), "failed_diagnostics": float(method == "bpinn")},
        }
        keys = {"problem": problem, "regime": "noisy", "physics": "corrected", "preset": "standard"}
        keys |= {"method": method, **({"metrics": metrics} if own else {"status": "failed"})}
        found += [harness.Run(name=f"{problem}{n}", seed=n, **keys | entries) for n in seeds]
    return found


@pytest.fixture
def folder_of(tmp_path):
    def make(*runs):
        folder = tmp_path / f"folder{len(list(tmp_path.iterdir()))}"
        write_metrics([run for each in runs for run in each], folder / "metrics.csv")
        return folder

    return make


def rows(*folders):
    return {
        row["method"]: row
        for row in csv.DictReader(io.StringIO(harness.leaderboard(folders, "csv")))
    }


def column(found, name):
    return {method: float(row[name]) for method, row in found.items()}


def test_failed_and_untried_runs_take_the_last_place(folder_of):
    half = PROBLEMS[:6]
    found = rows(
        folder_of(
            runs_of("gp", 0.2),
            runs_of("ude", lambda problem: 0.1 if problem in half else None),
            runs_of("sindy", 0.01, half[:3]),
            runs_of("sindy", None, PROBLEMS[3:], status="skipped"),
            runs_of("data-only", 0.001),
        )
    )
    assert column(found, "mean_rank") == {"gp": 1.75, "ude": 2.0, "sindy": 2.25}
    assert column(found, "failed") == {"gp": 0, "ude": 12, "sindy": 0}
    assert column(found, "not_tried") == {"gp": 0, "ude": 0, "sindy": 9}
    assert column(found, "good_forecasts") == {"gp": 1, "ude": 0.5, "sindy": 1}
    assert float(found["gp"]["rank_low"]) < 1.75 < float(found["gp"]["rank_high"])


def test_calibration_is_judged_from_both_sides_and_a_missing_forecast_is_a_bad_one(folder_of):
    runs = (
        runs_of("vi", 0.1, ratio=5),
        runs_of("ude", 0.2, ratio=0.1, miss=None),
        runs_of("gp", 0.3),
    )
    found = rows(folder_of(*runs))
    assert column(found, "too_narrow") == {"vi": 1, "ude": 0, "gp": 0}
    assert column(found, "too_wide") == {"vi": 0, "ude": 1, "gp": 0}
    assert column(found, "good_forecasts") == {"vi": 1, "ude": 0, "gp": 1}
    assert float(found["gp"]["forecast_r2"]) == pytest.approx(0.99)


def test_a_problem_without_a_forecast_costs_no_method_a_good_one(folder_of, monkeypatch):
    with_one, without = ["burgers", "kdv"], ["nonlinear-diffusion"]
    monkeypatch.setattr(type(SUITES["pdes"][without[0]]), "headline", ("s", "u"))
    folder = folder_of(runs_of("gp", 0.1, with_one), runs_of("gp", 0.1, without, miss=None))
    assert rows(folder)["gp"]["good_forecasts"] == "1.0"


def test_a_forecast_whose_band_holds_anything_counts_as_too_wide(folder_of):
    runs = runs_of("gp", 0.1)
    for run in runs:
        is_runaway = run.problem in PROBLEMS[:3]
        run.metrics["forecast"] |= {"coverage95": 1.0, "error_over_std": 1e-6 if is_runaway else 1}
    found = rows(folder_of(runs))["gp"]
    assert (found["forecast_coverage95"], found["too_wide"]) == ("1.0", "0.0")
    assert float(found["forecasts_too_wide"]) == 3 / len(PROBLEMS)


def test_settings_chosen_for_some_problems_do_not_contend(folder_of):
    some = runs_of("gp", 0.01, PROBLEMS[:5], changes={"steps": 9})
    everywhere = runs_of("gp", 0.1, changes={"steps": 3})
    assert list(rows(folder_of(runs_of("gp", 0.2), some, everywhere))) == ["gp (steps=3)", "gp"]


def test_the_advice_says_what_to_use_and_where_ours_lose(folder_of):
    folder = folder_of(
        runs_of("bpinn", 0.01, PROBLEMS[:2]),
        runs_of("gp", lambda problem: 0.9 if problem == PROBLEMS[-1] else 0.1, miss=0.5),
        runs_of("sindy", 0.2, ratio=9),
    )
    text = " ".join(harness.leaderboard(folder).split())
    assert "Use gp for the least error in the learned term, the best bands and the qu" in text
    assert "Use sindy for the best forecasts." in text
    assert (
        "(gp) on 3 of the 12 problems: bpinn on rc-circuit and logistic-growth; sindy on "
        "overdamped-pendulum. 100% of the forecasts of sindy reach R² > 0.9, against 0% of those"
    ) in text


@pytest.mark.parametrize(("ratio", "is_recommended"), [(0.001, False), (1, True), (9, False)])
def test_bands_are_recommended_only_if_their_width_is_right(folder_of, ratio, is_recommended):
    folder = folder_of(runs_of("gp", 0.1, ratio=ratio), runs_of("sindy", 0.2, ratio=9))
    text = " ".join(harness.leaderboard(folder).split())
    assert ("the best bands and" in text or "the best bands," in text) == is_recommended
    assert ("No method gives bands that are reliably of the right width." in text) != is_recommended


def test_the_bands_of_a_flagged_method_do_not_hide_that_none_is_recommended(folder_of):
    folder = folder_of(runs_of("gp", 0.1, ratio=9), runs_of("bpinn", 0.2))
    text = " ".join(harness.leaderboard(folder).split())
    assert "No method gives bands that are reliably of the right width." in text


def test_a_loss_in_one_regime_is_named(folder_of):
    errors = {"noisy": 0.1, "sparse": 0.3, "very-noisy": 0.1}
    ours = [runs_of("gp", error, PROBLEMS[:2], regime=name) for name, error in errors.items()]
    theirs = [runs_of("ude", 0.2, PROBLEMS[:2], regime=name) for name in errors]
    text = harness.leaderboard(folder_of(*ours, *theirs), "markdown")
    assert "2 of the 6 pairs of a problem and a regime: ude on rc-circuit (sparse) and log" in text
    assert "2 of the suite's 32 problems: noisy, sparse and very-noisy on seeds 0-1." in text


def test_many_losses_are_counted_and_the_heaviest_are_named(folder_of):
    ours = runs_of("gp", lambda name: {"gompertz": None, "budworm": 0.9}.get(name, 0.2))
    least = {"rc-circuit": 0.3, "air-resistance": 0.05, "language-death": 0.1}
    theirs = runs_of("ude", lambda name: least.get(name, 0.19)), runs_of("vi", 0.01, PROBLEMS[1:2])
    assert (
        "11 of the 12 problems: ude on 10 and vi on 1. The gap in error is widest on gompertz, "
        "logistic-growth, budworm and air-resistance."
    ) in harness.leaderboard(folder_of(ours, *theirs), "markdown")


def test_each_regime_has_standings_of_its_own(folder_of):
    noisy = runs_of("gp", 0.1), runs_of("ude", 0.2, ratio=2), runs_of("vi", 0.4, PROBLEMS[8:])
    sparse = (
        runs_of("gp", 0.3, PROBLEMS[:8], regime="sparse", miss=0.9),
        runs_of("ude", lambda name: 0.25 * (name in PROBLEMS[:6]), PROBLEMS[:8], regime="sparse"),
    )
    of_one_problem = (
        runs_of(each, 0.5, PROBLEMS[:1], regime="very-noisy") for each in ("gp", "ude")
    )
    text = harness.leaderboard(folder_of(*noisy, *sparse, *of_one_problem), "markdown")
    assert text.split("standings in each regime")[1].splitlines()[4:12] == [
        "| mean rank | noisy | 1.0 | 2.0 | 3.0 |",
        "|  | sparse | 1.8 | 1.2 | – |",
        "| error | noisy | 0.10 | 0.20 | 0.40 |",
        "|  | sparse | 0.30 | 0.25 | – |",
        "| coverage | noisy | 0.95 | 0.50 | 0.95 |",
        "|  | sparse | 0.95 | 0.95 | – |",
        "| R² \\> 0.9 | noisy | 100% | 100% | 100% |",
        "|  | sparse | 0% | 75% | – |",
    ]
    assert "Each regime" not in harness.leaderboard(folder_of(*noisy), "markdown")


def test_a_method_that_warns_against_itself_is_ranked_but_not_recommended(folder_of):
    text = harness.leaderboard(folder_of(runs_of("bpinn", 0.1), runs_of("vi", 0.2)), "markdown")
    assert "Use vi for the least error" in text
    assert "bpinn ranks first, but most of its runs fail or give a warning" in text


def test_few_problems_settle_nothing(folder_of):
    for count, is_open in [(3, True), (12, False)]:
        folder = folder_of(
            *(runs_of(n, e, PROBLEMS[:count]) for n, e in [("gp", 0.1), ("vi", 0.2)])
        )
        assert (
            "not statistically significant" in harness.leaderboard(folder, "markdown")
        ) == is_open


def test_an_outsiders_folder_is_merged_on_the_seeds_that_all_share(folder_of, command):
    ours = folder_of(runs_of("gp", 0.2, seeds=[0]), runs_of("gp", 0.001, seeds=[1]))
    theirs = folder_of(runs_of("new", 0.1, seeds=[0, 7]), runs_of("gp", 9.0, seeds=[0]))
    before = sorted(ours.iterdir()), (ours / "metrics.csv").read_bytes()
    found = rows(ours, theirs)
    assert column(found, "error") == {"new": 0.1, "gp": 0.2}
    assert column(found, "mean_rank") == {"new": 1, "gp": 2}
    code, out, err = command("report", ours, "--merge", theirs, "--format", "markdown")
    assert code == 0
    assert out.startswith("## Leaderboard: odes")
    assert "| new | 1.0" in out
    assert "Left out 12 runs" in err
    assert (sorted(ours.iterdir()), (ours / "metrics.csv").read_bytes()) == before


def test_problems_with_no_shared_data_set_are_named(folder_of, command):
    ours, theirs = folder_of(runs_of("gp", 0.2)), folder_of(runs_of("new", 0.1, seeds=[5]))
    code, _, err = command("leaderboard", ours, theirs)
    assert (code, "same regime and seed" in err) == (2, True)
    one = folder_of(runs_of("new", 0.1, PROBLEMS[:1], seeds=[5]))
    assert "rc-circuit cannot be ranked" in harness.leaderboard([ours, one], "markdown")


@pytest.mark.slow
def test_the_page_opens_with_it_and_names_stay_text(folder_of, tmp_path, command):
    folder = folder_of(runs_of(HOSTILE, 0.1, PROBLEMS[:2]), runs_of("gp", None, PROBLEMS[:2]))
    page = harness.report(folder).read_text("utf-8")
    assert page.index('id="leaderboard"') < page.index('id="findings"')
    assert page[: page.index('id="findings"')].count("<img") == 2
    assert "<b>" not in page
    assert "\\input{" not in harness.leaderboard(folder, "latex")
    assert command("leaderboard", folder, "--figures", tmp_path / "pictures")[0] == 0
    names = sorted(path.name for path in (tmp_path / "pictures").glob("[!.]*"))
    assert names == ["odes-critical-difference.png", "odes-profile.png"]


@pytest.mark.slow
def test_a_laptops_screen_shows_every_column_of_the_standings(folder_of, page):
    methods = ("lvm-gp-laplace", "gp")
    runs = (runs_of(each, 0.00012, PROBLEMS[:2], range(60)) for each in methods)
    page.set_viewport_size({"width": 1280, "height": 700})
    page.goto(harness.report(folder_of(*runs)).as_uri())
    frame = page.locator("#leaderboard .scroll").first
    assert frame.locator("th").last.inner_text() == "seconds"
    assert frame.evaluate("each => each.scrollWidth <= each.clientWidth")


def test_a_method_has_one_colour_whichever_others_contend(folder_of):
    def colours(*methods):
        (board,) = boards(harness.load(folder_of(*(runs_of(each, 0.1) for each in methods))))
        return {line.get_label(): line.get_color() for line in profile(board).axes[0].lines}

    few, more = colours("ude", "vi"), colours("bpinn", "new", "sindy", "ude", "vi")
    assert few.items() < more.items()
    assert len(set(more.values())) == 5


def test_published_scores_stand_beside_ours_on_the_test_records_alone(folder_of):
    def measured(regime):
        metrics = {"rel_l2": 0.1, "rmse": 0.4, "coverage95_observed": 0.7}
        metrics = {"forecast": metrics, regime: metrics}
        return runs_of("gp", 1, ["cascaded-tanks", "emps"], regime=regime, metrics=metrics)

    text = harness.leaderboard(folder_of(measured("test")), "markdown")
    assert "| cascaded-tanks | V | gp † | 0.400 | 0.70 |" in text
    assert "| published: CT-SUBNET (second hand) | 0.00461 | – |" in text
    assert "published" not in harness.leaderboard(folder_of(measured("validation")), "markdown")


@pytest.mark.slow
def test_a_suite_runs_prints_its_leaderboard_and_gives_it_again_from_its_metrics(tmp_path, command):
    arguments = ["--problem", "gompertz,dipole", "--methods", "gp,dnn-viscosity,data-only"]
    code, out, _ = command("run", "--suite", "odes", *arguments, "--out", tmp_path / "out")
    assert code == 0
    assert out.startswith("Leaderboard: odes")
    assert "dnn-viscosity skipped on gompertz and dipole" in out
    shutil.copy(tmp_path / "out/metrics.csv", tmp_path)
    assert harness.leaderboard(tmp_path, "csv") == harness.leaderboard(tmp_path / "out", "csv")
    assert "left out" not in harness.report(tmp_path / "out").read_text("utf-8").lower().replace(
        "runs are left out", ""
    )


def test_a_problems_name_is_not_broken_to_fit_the_terminal(folder_of):
    names = ["saturating-harvest", *PROBLEMS[:2]]
    runs = (runs_of(method, 0.0123, names) for method in harness.catalogue().methods)
    assert "saturating-harvest " in harness.leaderboard(folder_of(*runs))


def test_times_are_compared_on_the_same_problems(folder_of):
    """sindy is the slower wherever it is tried, but it skips the problems that take long."""
    quick, slow = PROBLEMS[:4], PROBLEMS[4:]
    folder = folder_of(
        timed(runs_of("gp", 0.1, quick), 1),
        timed(runs_of("gp", 0.1, slow), 100),
        timed(runs_of("sindy", 0.2, quick), 2),
    )
    assert "sooner" not in harness.leaderboard(folder, "markdown")


def timed(runs, seconds):
    return [run.updated(metrics=run.metrics | {"run": {"fit_seconds": seconds}}) for run in runs]


def test_the_figures_replace_no_users_picture(folder_of, tmp_path):
    folder = folder_of(runs_of("gp", 0.1), runs_of("ude", 0.2))
    (tmp_path / "odes-profile.png").write_text("mine")
    with pytest.raises(harness.InputError, match="would be replaced"):
        harness.leaderboard(folder, figures=tmp_path)
    assert (tmp_path / "odes-profile.png").read_text() == "mine"


def test_bands_around_a_useless_answer_are_not_recommended(folder_of):
    text = harness.leaderboard(
        folder_of(runs_of("gp", 0.1, ratio=5), runs_of("ude", 2)), "markdown"
    )
    assert "No method gives bands that are reliably of the right width" in text
