import time

import harness
from harness.presentation.progress import Lines


def test_plain_progress_lines_give_the_time_left(capsys, monkeypatch):
    run = harness.Run(
        name="a", problem="p", regime="r", physics="x", method="m", preset="s", seed=0
    )
    lines = Lines()
    for now, share in [(0, 0.0), (20, 0.1), (25, 0.15), (50, 0.4)]:
        monkeypatch.setattr(time, "monotonic", lambda now=now: now)
        lines.advance(run, share)
    assert [line.split(": ")[-1] for line in capsys.readouterr().err.splitlines()] == [
        "started",
        "40%, 0:01:00 left",
    ]


def test_a_slow_start_gives_no_wild_estimate_and_a_finished_fit_says_nothing(capsys, monkeypatch):
    run = harness.Run(
        name="a", problem="p", regime="r", physics="x", method="m", preset="s", seed=0
    )
    lines = Lines()
    for now, share in [(0, 0.0), (3, 0.0), (30, 0.02), (31, 0.1), (61, 0.999), (95, 1.0)]:
        monkeypatch.setattr(time, "monotonic", lambda now=now: now)
        lines.advance(run, share)
    spoken = [line.split(": ")[-1] for line in capsys.readouterr().err.splitlines()]
    assert spoken == ["started", "2%"]
