import csv
import io
import shutil
import subprocess

import pytest

import harness
from tests import toys

HOSTILE = r"<script>x</script>|$\input{a}_&%#~^ *b* [c](d) 流"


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


@pytest.mark.slow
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


@pytest.mark.slow
def test_the_page_works_offline_in_a_browser_wide_and_narrow(folder, page):
    address, requests, complaints = harness.report(folder).as_uri(), [], []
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
    assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 7
    assert page.locator("script").count() == 0
    assert HOSTILE in page.locator("#troubles").inner_text()
    page.get_by_text("Settings", exact=True).click()
    assert page.get_by_text("degree=5").is_visible()
    assert {url for url in requests if not url.startswith("data:")} == {address}
    assert not complaints
