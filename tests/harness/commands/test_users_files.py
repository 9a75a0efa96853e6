"""No command replaces or deletes a file that it did not write."""

import shutil

import pytest

import harness
from tests import toys

MODEL = {
    "coordinates": ["t"],
    "fields": ["h"],
    "equations": ["h_t = s"],
    "corrections": {"s": ["h"]},
}
TABLE = "t,h\n" + "".join(f"{t},{0.8**t:.3f}\n" for t in range(12))


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("name", ["metrics.csv", "report.html"])
def test_a_fit_is_refused_before_it_starts_if_it_would_replace_a_file(tmp_path, name):
    for each in ("data.csv", name):
        (tmp_path / each).write_text(TABLE)
    before = contents(tmp_path)
    with pytest.raises(harness.InputError, match=f"{name} would be replaced"):
        harness.fit(MODEL, tmp_path / "data.csv", out=tmp_path)
    assert contents(tmp_path) == before


def test_files_that_only_look_like_a_commands_own_are_left_alone(tmp_path, capsys):
    for name in (".partial-draft/notes", ".lock", "runs/tensorboard/events", "checkpoints/a.npz"):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("mine")
    before = contents(tmp_path)
    toys.run(tmp_path)
    assert before.items() <= contents(tmp_path).items()
    assert "damaged" not in capsys.readouterr().err


def test_a_run_that_is_made_again_keeps_the_notes_in_its_folder(tmp_path):
    (run,) = toys.run(tmp_path).runs
    (run.folder / "notes.txt").write_text("mine")
    (run.folder / "fit.npz").write_text("damaged")
    (again,) = toys.run(tmp_path).runs
    assert (again.folder / "notes.txt").read_text() == "mine"
    assert len(harness.predict(again, [1.0], method=toys.Polynomial())) == 1


@pytest.mark.parametrize("name", ["metrics.csv", "report.html"])
def test_a_result_is_replaced_until_a_user_edits_it(tmp_path, name):
    def both(seeds):
        toys.run(tmp_path, seeds=seeds)
        harness.report(tmp_path)
        return (tmp_path / name).read_text("utf-8")

    first, second = both(0), both(1)
    assert first != second
    (tmp_path / name).write_text(edited := second + "my remark\n", "utf-8")
    with pytest.raises(harness.InputError, match=f"{name} would be replaced"):
        both(2)
    assert (tmp_path / name).read_text("utf-8") == edited


def test_a_folder_with_no_ledger_stays_usable_unless_its_metrics_have_no_runs(tmp_path):
    toys.run(tmp_path)
    harness.report(tmp_path)
    shutil.rmtree(tmp_path / ".misspecbench")
    toys.run(tmp_path, seeds=1)
    assert harness.report(tmp_path).exists()
    assert set(toys.scores(tmp_path).seed) == {0, 1}
    for name in (".misspecbench", "runs"):
        shutil.rmtree(tmp_path / name)
    with pytest.raises(harness.InputError, match=r"metrics\.csv would be replaced"):
        toys.run(tmp_path)


def test_data_replaces_its_own_files_and_no_others(tmp_path):
    first = harness.data("ode", out=tmp_path / "own")[0].read_text()
    assert harness.data("ode", seed=1, out=tmp_path / "own")[0].read_text() != first
    (tmp_path / "reference.csv").write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(harness.InputError, match=r"reference\.csv would be replaced"):
        harness.data("ode", out=tmp_path)
    assert contents(tmp_path) == before


def test_reproduce_and_init_replace_nothing(tmp_path):
    (tmp_path / "reproduction/standard").mkdir(parents=True)
    (tmp_path / "reproduction/standard/cavity.tex").write_text("mine")
    with pytest.raises(harness.InputError, match=r"cavity\.tex would be replaced"):
        harness.reproduce("cavity", out=tmp_path)
    (tmp_path / "data.csv").write_text(TABLE)
    (tmp_path / "link.toml").symlink_to(tmp_path / "nowhere")
    with pytest.raises(harness.InputError, match="already exists"):
        harness.init(tmp_path / "data.csv", out=tmp_path / "link.toml")
