import re
import shlex
import tomllib
from functools import cache

import pytest
import typer

import harness
from harness.cli import app
from harness.notation.numbers import number
from harness.reading.model_file import Sections, read_model
from harness.storage.thresholds import read_thresholds
from methods import METHODS
from tests.manual import PAGES, ROOT, blocks, commands
from tools import reference

SOURCE = [
    path for name in ("harness", "methods", "problems") for path in (ROOT / name).rglob("*.py")
]
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


@every_page
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8"))
    assert not [target for target in targets if not (page.parent / target).exists()]


def test_the_files_that_pages_and_messages_name_exist():
    pattern = r"\b(?:docs|examples|harness|methods|problems|tests|tools)/[\w/-]+\.(?:md|py|toml)"
    named = {
        name
        for path in (*PAGES, *SOURCE)
        for name in re.findall(rf"(?<![/(]){pattern}", path.read_text("utf-8"))
    }
    assert "docs/how-to/checks.md" in named
    assert not [name for name in named if not (ROOT / name).exists()]


def test_every_command_in_the_manual_parses_and_changes_valid_settings(monkeypatch):
    monkeypatch.setattr(harness, "load_plugin", lambda file: (ROOT / file).stat())
    lines = [line for page in PAGES for line in commands(page) if line.startswith("harness ")]
    known = typer.main.get_command(app).commands
    assert len(lines) > 40
    for line in lines:
        _, name, *arguments = shlex.split(line.partition(" > ")[0], comments=True)
        given = known[name].make_context(name, arguments).params
        for change in given.get("settings") or ():
            method, setting, value = re.split("[.=]", change, maxsplit=2)
            harness.catalogue().methods[method].settings(**{setting: value})


def test_the_generated_reference_is_current():
    stale = [
        path.name for path, text in reference.pages().items() if path.read_text("utf-8") != text
    ]
    assert not stale, "run 'make reference'"


def test_every_public_name_and_every_method_has_its_page():
    listed = re.findall(r"::: harness\.(\w+)", (ROOT / "docs/reference/api.md").read_text("utf-8"))
    assert sorted(listed) == sorted(harness.__all__)
    assert all("$$" in (ROOT / f"docs/methods/{name}.md").read_text("utf-8") for name in METHODS)


def test_every_work_that_a_docstring_cites_is_among_the_sources():
    sources = (ROOT / "docs/methods/sources.md").read_text("utf-8")
    code = " ".join(word for path in SOURCE for word in path.read_text("utf-8").split())
    cited = set(re.findall(r"([A-Z][^\W\d]+)(?: et al\.)?(?:,| \() ?((?:19|20)\d\d)[),;]", code))
    assert ("MacKay", "1992") in cited
    assert not [each for each in cited if not re.search(r"{}.*\({}\)".format(*each), sources)]


def test_the_model_files_example_is_valid():
    (text,) = blocks("docs/reference/model-file.md", "toml")
    assert list(read_model(tomllib.loads(text)).model.unknowns) == ["D"]


def test_the_thresholds_example_is_valid(tmp_path):
    (tmp_path / "example.toml").write_text(blocks("docs/how-to/checks.md", "toml")[0])
    assert read_thresholds(tmp_path / "example.toml")[0].rel_l2 == {"u": 0.001, "phi": 0.02}


def table_cell(heading, problem, regime, quantity):
    preset = "paper" if heading.endswith("as published") else "standard"
    found = published(preset)[problem, regime, "corrected", preset]
    own = [each for each in found if each.first.method == heading.split()[0]]
    series = min(own, key=lambda each: len(each.first.changes))
    if not series.values(quantity, "rel_l2"):
        return "–"
    error, coverage, ratio = (
        series.centre(quantity, name) for name in ("rel_l2", "coverage95", "error_over_std")
    )
    return f"{number(error, 2)} ({coverage:.2f}, {number(ratio, 2)}){' ‡' * bool(series.flagged)}"


@cache
def published(preset):
    return harness.load(ROOT / "results" / preset).by_case()


def test_the_table_of_the_papers_problems_is_that_of_the_published_metrics():
    section = (ROOT / "docs/benchmark/results.md").read_text("utf-8").split("\n##")[5]
    header, *rows = re.findall(
        r"^\| (\S+?)(?:, (\w+))? \| (\w+) \| (.*) \|$", section, re.MULTILINE
    )
    assert len(rows) == 9
    for *row, cells in rows:
        assert cells.split(" | ") == [table_cell(each, *row) for each in header[3].split(" | ")]


def test_the_published_metrics_are_within_the_published_thresholds():
    found = harness.check(ROOT / "results/standard")
    assert found.ok, found.breaches


def test_the_examples_of_experiments_use_entries_that_exist():
    pages = ("docs/how-to/models.md", "docs/how-to/laboratory.md")
    examples = [tomllib.loads(text) for page in pages for text in blocks(page, "toml")]
    assert len(examples) > 3
    for entries in examples:
        Sections(**entries)
        assert set(entries) <= {*harness.Model.model_fields, *Sections.model_fields}
