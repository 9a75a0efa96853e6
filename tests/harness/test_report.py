import csv
import io
import math
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt

import harness
from harness.analysis.comparison import Standing, interval, pair
from harness.analysis.results import Series
from harness.presentation.figures.drawing import add_legend, panels
from harness.presentation.tables import benchmark as tables
from harness.presentation.tables import markup
from harness.presentation.tables.findings import finding
from harness.presentation.tables.variants import comparison_table
from harness.storage.metrics_csv import read_metrics, write_metrics
from tests import toys

HOSTILE = r"<script>x</script>|$\input{a}_&%#~^ *b* [c](d) 流"
PAPER_RESULTS = Path(__file__).parents[2] / "results/paper"
ERRORS = np.geomspace(0.01, 1, 8)


def best(*runs):
    return tables.answer(harness.Results(tuple(run for some in runs for run in some))).rows[0][1:]


def test_pairing_finds_a_small_steady_gain_under_a_large_spread(make_runs):
    accuracy, calibration, cost = best(
        make_runs("a", ERRORS, coverage=0.5, seconds=9), make_runs("b", 1.05 * ERRORS)
    )
    assert (accuracy, calibration, cost) == ("a: 0.11", "b: 0.050", "b: 1.0 s")


def test_the_answer_says_when_it_cannot_tell(make_runs):
    mixed = ERRORS * np.resize([0.9, 1.12], 8)
    assert "cannot be told apart from" in best(make_runs("a", ERRORS), make_runs("b", mixed))[0]
    assert "too few seeds" in best(make_runs("a", ERRORS[:5]), make_runs("b", 9 * ERRORS[:5]))[0]


def test_a_run_with_failed_diagnostics_wins_nothing(make_runs):
    flagged = make_runs("a", ERRORS, 0.95, 0.1, diagnostics={"warnings": ["not mixed"]})
    assert all(cell.startswith("b: ") for cell in best(flagged, make_runs("b", 2 * ERRORS, 0.5)))
    assert best(flagged) == ["no method passed its diagnostics"] * 3


def test_metrics_alone_keep_a_flagged_run_from_winning(tmp_path):
    class Doubtful(toys.Polynomial):
        def fit(self, task, settings, seed):
            fit = super().fit(task, settings, seed)
            return harness.Fit(fit.arrays, fit.diagnostics | {"warnings": ["not mixed"]})

    toys.run(tmp_path, [Doubtful(), toys.Line()])
    shutil.rmtree(tmp_path / "runs")
    assert all(cell.startswith("line") for cell in best(harness.load(tmp_path).runs))
    assert "polynomial failed its diagnostics on 1 of 1" in harness.report(tmp_path, "markdown")


def test_the_baseline_is_shown_but_neither_wins_nor_hides_the_learned_term(make_runs):
    good, bad = (
        [
            run.updated(metrics=run.metrics | {"phi": run.metrics["u"] | {"rel_l2": error}})
            for run in make_runs(name, factor * ERRORS)
        ]
        for name, factor, error in [("good", 2, 0.01), ("bad", 1, 0.4)]
    )
    baseline = make_runs("data-only", ERRORS / 2, seconds=0.1)
    assert best(good, bad, baseline)[0].startswith("good")
    assert not any("data-only" in cell for cell in best(good, bad, baseline))
    ((case, all_series),) = harness.Results((*good, *bad, *baseline)).by_case().items()
    row = tables.gains(case, all_series).rows[0]
    assert row[:5] == ["u", "good", "data-only is better", "0 of 8", "0.25"]
    assert "With no equations, data-only has 0.053 in u." in finding(all_series)


def test_a_finding_names_a_sound_method_that_leads_on_the_learned_term_alone(make_runs):
    def series(name, errors, phi):
        return Series(
            tuple(
                run.updated(metrics=run.metrics | {"phi": run.metrics["u"] | {"rel_l2": phi}})
                if run.metrics
                else run
                for run in make_runs(name, errors)
            )
        )

    overall, term = series("overall", [0.01] * 3, 0.1), series("term", [0.04] * 3, 0.05)
    text = finding([overall, term])
    assert text.startswith("overall is the most accurate")
    assert "On the learned term alone, term errs least: 0.050 in phi." in text
    for other in (series("failing", [0.04, 0.04, None], 0.05), series("behind", [0.04] * 3, 0.2)):
        assert "alone" not in finding([overall, other])


@pytest.mark.parametrize(
    ("coverage", "ratio", "words"),
    [
        (1.0, 0.05, "100% of the points, but is 20 times too wide"),
        (0.2, 8.0, "20% of the points, and is 8.0 times too narrow"),
        (0.95, 1.2, "about the right width"),
        (0.5, 1.2, "which is too few"),
    ],
)
def test_a_finding_judges_the_bands_from_both_sides(make_runs, coverage, ratio, words):
    assert words in finding([Series(tuple(make_runs("a", ERRORS, coverage, ratio=ratio)))])


def test_the_tuned_lvm_gp_stands_beside_the_published_one(make_runs):
    tuned = make_runs("lvm-gp", [0.09], 0.17, quantities=("phi",))
    own = make_runs("lvm-gp", [0.2], 0.77, quantities=("phi",), preset="paper")
    table = comparison_table(tuned + own)
    assert [row[2:6] for row in table.rows] == [
        ["as published", "0", "0.20", "0.77"],
        ["as tuned here", "0", "0.090", "0.17"],
    ]
    assert "correction from latent to state" in table.note
    assert "stored results" not in table.note
    table, cases = comparison_table(tuned), harness.load(PAPER_RESULTS).by_case()
    stored = next(s for s in cases["ode", "noisy", "corrected", "paper"] if s.label == "lvm-gp")
    assert table.rows[0][5] == f"{stored.centre('phi', 'coverage95'):.2f}"
    assert "stored results" in table.note


def test_failures_count_against_a_method(make_runs):
    assert best(make_runs("lucky", [1e-6, None, None]), make_runs("steady", [0.1] * 3))[
        0
    ].startswith("steady")
    assert best(make_runs("a", [None]), make_runs("b", [None]))[0] == "no method finished"


def test_a_clean_sweep_has_the_exact_p_value():
    found = pair(*(Standing("", dict(enumerate(ERRORS**power))) for power in (1.0, 1.0)))
    assert (found.p_value, found.distinct) == (1, False)
    found = pair(
        Standing("a", dict(enumerate(ERRORS))),
        Standing("b", dict(enumerate(ERRORS * np.arange(2, 10)))),
    )
    assert (found.wins, found.first_ahead) == (8, True)
    assert found.p_value == pytest.approx(2 / 2**8)


def test_the_bootstrap_interval_has_the_width_of_theory():
    values = np.random.default_rng(0).normal(size=400)
    low, high = interval(values, "coverage95")
    assert high - low == pytest.approx(2 * 1.96 * values.std() / 20, rel=0.1)
    low, high = interval(np.exp(3 * values), "rel_l2")
    assert low < 1 < high < 2
    assert math.isnan(interval([1.0], "rel_l2")[0])


@given(st.text("ab_*`[]()<>|\\&#~;! $", min_size=1, max_size=12).filter(str.strip))
def test_markdown_shows_any_cell_as_typed(cell):
    tokens = (
        MarkdownIt("commonmark")
        .enable(["table", "strikethrough"])
        .parse(markup.markdown([markup.PlainTable("t", ["h", "i"], [[cell, "z"]], 1)]))
    )
    shown, last = [token.children for token in tokens if token.type == "inline"][-2:]
    assert [(each.type, each.content) for each in shown] == [("text", " ".join(cell.split()))]
    assert last[0].content == "z"


@given(st.text(max_size=12) | st.text("\\{}$&%#_^~a", max_size=8))
def test_latex_has_no_live_special_character(cell):
    rest = re.sub(
        r"\\[&%$#_{}]|\\text\w+\{\}|\{[\[\]*]\}|\$(\\\w+|-)\$", "", markup.latex_text(cell)
    )
    assert not set(rest) & set("\\{}$&%#_^~")


def test_metrics_survive_the_csv(tmp_path, make_runs):
    runs = make_runs("=cmd,'\"x", [0.1, None, 1e-300]) + make_runs("'quoted", [0.2])
    assert read_metrics(write_metrics(runs, tmp_path / "metrics.csv")) == runs


@given(
    st.dictionaries(st.text(), st.text() | st.integers() | st.floats(allow_nan=False), max_size=3)
)
def test_any_changed_settings_survive_the_csv(tmp_path_factory, changes):
    keys = dict.fromkeys(("name", "problem", "regime", "physics", "method", "preset"), "a")
    runs = [harness.Run(**keys, seed=0, changes=changes)]
    assert read_metrics(write_metrics(runs, tmp_path_factory.getbasetemp() / "set.csv")) == runs


def test_variants_are_told_apart_with_the_changes_column_and_without(tmp_path):
    for degree in (5, 4):
        toys.run(tmp_path, settings={"polynomial.degree": degree})
    shutil.rmtree(tmp_path / "runs")
    results = harness.load(tmp_path)
    assert [run.label for run in results.runs] == ["polynomial", "polynomial (degree=4)"]
    results.metrics.drop(columns="changes").to_csv(tmp_path / "metrics.csv", index=False)
    assert len(harness.load(tmp_path).by_case()[results.runs[0].case]) == 2
    results.metrics.assign(changes="degree=4").to_csv(tmp_path / "metrics.csv", index=False)
    with pytest.raises(harness.InputError, match=r"line 2.*not a JSON object"):
        harness.load(tmp_path)


def test_names_in_an_unknown_code_page_are_not_guessed(tmp_path, make_runs):
    path = write_metrics(make_runs("метод", [0.1]), tmp_path / "metrics.csv")
    path.write_bytes(path.read_text("utf-8").encode("cp1251"))
    with pytest.raises(harness.InputError, match=r"line 2.*Save it as UTF-8"):
        read_metrics(path)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    class Hostile(toys.Line):
        name = HOSTILE

    class Shy(toys.Line):
        name = "shy"

        def supports(self, task):
            return "it prefers not to"

    out = tmp_path_factory.mktemp("report")
    toys.run(
        out,
        [toys.Polynomial(), Hostile(), Shy()],
        seeds="0-6",
        settings={f"{HOSTILE}.fault": "raise"},
    )
    return out


def test_the_text_formats_hold_the_same_numbers(folder, command):
    errors = harness.load(folder).metrics.query(
        "method == 'polynomial' and quantity == 'u' and metric == 'rel_l2'"
    )
    rows = csv.DictReader(io.StringIO(command("report", folder, "--format", "csv")[1]))
    (row,) = (
        row
        for row in rows
        if (row["method"], row["quantity"], row["metric"]) == ("polynomial", "u", "rel_l2")
    )
    assert float(row["low"]) < float(row["value"]) == errors.value.median() < float(row["high"])
    for form, rule in (("markdown", "| --- |"), ("latex", r"\toprule")):
        code, out, _ = command("report", folder, "--format", form)
        assert code == 0
        assert all(
            part in out
            for part in (rule, f"{errors.value.median():.2g}", "1 of 7 failed", "prefers not to")
        )
        assert out.index("Which method is best") < out.index("accuracy and calibration")


def test_a_folder_of_metrics_alone_gives_a_report(folder, tmp_path):
    shutil.copy(folder / "metrics.csv", tmp_path)
    assert "polynomial: " in harness.report(tmp_path).read_text("utf-8")


def test_bad_requests_are_refused(folder, tmp_path, command):
    for arguments, message in [
        ([tmp_path], "no runs"),
        ([tmp_path / "x"], "no folder"),
        ([folder, "--format", "pdf"], "Valid: html"),
    ]:
        code, _, err = command("report", *arguments)
        assert code == 2
        assert message in err


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_compiles(folder, tmp_path):
    body = harness.report(folder, "latex")
    preamble = r"\documentclass{article}\usepackage{booktabs,longtable,array}\begin{document}"
    (tmp_path / "report.tex").write_text(f"{preamble}\n{body}\\end{{document}}", "utf-8")
    done = subprocess.run(
        ["pdflatex", "-halt-on-error", "report.tex"],
        cwd=tmp_path,
        capture_output=True,
        stdin=subprocess.DEVNULL,
    )
    assert done.returncode == 0, done.stdout.decode(errors="replace")


def test_the_page_works_offline_in_a_browser_wide_and_narrow(folder):
    from playwright.sync_api import sync_playwright

    program = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if not program:
        pytest.skip("needs Chromium")
    address, requests, complaints = harness.report(folder).as_uri(), [], []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=program, args=["--disable-quic", "--disable-sync"]
        )
        page = browser.new_context(offline=True).new_page()
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", lambda message: complaints.append(message.text))
        for width in (1300, 360):
            page.set_viewport_size({"width": width, "height": 700})
            page.goto(address)
            assert page.evaluate("document.documentElement.scrollWidth") <= width
            parts = ("#findings", "#calibration img", "#learned img", "details")
            tops = [page.locator(each).first.bounding_box()["y"] for each in parts]
            assert tops == sorted(tops)
            assert tops[0] < 200
            assert not page.locator("#case-1 table").first.is_visible()
            page.locator("#case-1 > summary").click()
            assert page.evaluate("document.documentElement.scrollWidth") <= width
        assert page.locator("#findings dd").inner_text().startswith("polynomial is the most")
        assert (
            page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 7
        )
        assert page.locator("script").count() == 0
        assert HOSTILE in page.locator("#troubles").inner_text()
        page.get_by_text("Settings", exact=True).click()
        assert page.get_by_text("degree=5").is_visible()
        browser.close()
    assert {url for url in requests if not url.startswith("data:")} == {address}
    assert not complaints


@pytest.mark.parametrize("across", [1, 2, 4])
def test_a_legend_of_long_names_stays_inside_its_figure_and_clear_of_the_panels(across):
    figure, (row,) = panels(1, across)
    for index in range(8):
        row[0].plot([0, 1], label=f"method {index} " + "some_setting=0.001, " * index)
    add_legend(figure)
    figure.draw_without_rendering()
    (legend,) = (each.get_window_extent() for each in figure.legends)
    assert 0 <= legend.x0 < legend.x1 <= figure.bbox.x1
    assert 0 <= legend.y0 < legend.y1 < row[0].bbox.y0
    assert row[0].bbox.height > figure.dpi
