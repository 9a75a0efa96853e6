"""`harness init`, and `harness fit --dry-run` on what it writes."""

import pytest

import harness

DOSES = "\n".join(f"{s},{4 + s},{t},{t * s % 7}.5" for s in (1, 2) for t in range(6))


@pytest.mark.parametrize(
    ("text", "coordinates", "fields", "count"),
    [
        ("Subject,Dose,Time (h),conc [mg/L]\n" + DOSES, ["Time"], ["conc"], 2),
        (
            "Title\nt;x;y\ns;m;m\n" + "\n".join(f"{t};{t},5;1{t}" for t in range(6)),
            ["t"],
            ["x", "y"],
            1,
        ),
        ("\n".join(f"{t} {t * t}" for t in range(6)), ["c1"], ["c2"], 1),
        (
            'stamp,lambda,a "b"\n' + "\n".join(f"2024-03-0{t},{t},{t}" for t in range(1, 7)),
            ["stamp"],
            ["lambda1", "a_b"],
            1,
        ),
        ("% Nodes: 3\n% X  u (1) @ t=0  u (1) @ t=1\n0 1 2\n1 3 4\n2 5 6", ["X", "t"], ["u"], 1),
        (
            "x,t,u\n" + "\n".join(f"{x},{t},{x + t}" for x in range(3) for t in range(3)),
            ["x", "t"],
            ["u"],
            1,
        ),
    ],
    ids=range(6),
)
def test_the_model_that_it_writes_reads_the_table(tmp_path, text, coordinates, fields, count):
    (tmp_path / "data.csv").write_text(text)
    found = harness.preview(harness.init(tmp_path / "data.csv", out=tmp_path / "models" / "m.toml"))
    assert (list(found.model.coordinates), list(found.model.fields)) == (coordinates, fields)
    assert len(found.experiments) == count
    assert set(found.columns) >= {*coordinates, *fields}


def test_it_replaces_no_file_and_a_dry_run_fits_nothing(tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "doses.csv").write_text("Subject,Dose,time,conc\n" + DOSES + "\n2,6,,1")
    code, written, _ = command("init", "doses.csv")
    assert (code, written) == (0, (tmp_path / "doses.toml").read_text())
    code, _, error = command("init", "doses.csv")
    assert code == 2
    assert "already exists" in error
    code, shown, _ = command("fit", "doses.toml", "--dry-run", "--methods", "gp,dnn-viscosity")
    assert code == 0
    for part in (
        "conc_time = s",
        "constant",
        "2 experiments",
        "1 dropped for lack of time",
        "dnn-viscosity would be skipped",
    ):
        assert part in shown
    assert {path.name for path in tmp_path.iterdir()} == {"doses.csv", "doses.toml"}


def test_it_reads_every_row_and_names_every_column_that_it_leaves_out(tmp_path):
    rows = (
        f"{n},{1 + n // 6000},{n % 6000},{n % 7 or 'err'},{n % 5},note {n}," for n in range(12_000)
    )
    (tmp_path / "a.csv").write_text("id,run,t,u,v,remark,spare\n" + "\n".join(rows))
    text = harness.init(tmp_path / "a.csv", out=tmp_path / "a.toml").read_text()
    for part in ('fields = ["u", "v"]', 'group = "run"', "12,000 of 12,000 rows"):
        assert part in text
    for name in ("id", "remark", "spare"):
        assert f'The column "{name}" is not used' in text
