"""Five measured systems: what is known of each, its files, and the scores of others."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from problems.base import FORECAST, HeldOut
from problems.measured import files
from problems.measured.files import Record, public_file, read_csv, record_of
from problems.measured.problem import MeasuredProblem, Published, Split

if TYPE_CHECKING:
    import pandas as pd

_SPLITS = ("train", "test")


def _positive(**guesses: float) -> dict[str, Any]:
    return {name: {"guess": guess, "min": 0} for name, guess in guesses.items()}


def _one_file_each(benchmark: str, output: str, rows: dict[str, int]) -> list[Record]:
    paths = [path for name in rows if (path := public_file(name))]
    if len(paths) < len(rows):
        return files.downloaded(benchmark, output, list(rows))
    return [record_of(path, read_csv(path, ["t", "u", output]), rows[path.name]) for path in paths]


class Silverbox(MeasuredProblem):
    name = "silverbox"
    summary = "An electronic oscillator, less its cubic spring"
    # The guesses are the orders of magnitude for a resonance near 70 Hz.
    entries = {
        "fields": ["y"],
        "inputs": {"u": "smooth"},
        "equations": ["y_tt = b*u - d*y_t - k*y + s"],
        "parameters": _positive(b=2e5, d=50, k=2e5),
        "corrections": {"s": ["y"]},
    }
    first_rows, unit = 50, "V"
    headline = (FORECAST, "multisine", "arrow", "validation")
    published = (
        Published("multisine", 0.289e-3, "a nonlinear LFR model", "arXiv:2503.14409, second hand"),
        Published("arrow", 0.334e-3, "a nonlinear LFR model", "arXiv:2503.14409, second hand"),
    )

    def split(self) -> Split:
        rows = {"train": 65_062, "test_multisine": 21_688, "test_arrow": 40_475}
        training, multisine, arrow, *_ = _one_file_each(
            "Silverbox", "y", {f"silverbox_{name}.csv": count for name, count in rows.items()}
        )
        return Split(training, [("multisine", multisine), ("arrow", arrow)])


class CascadedTanks(MeasuredProblem):
    name = "cascaded-tanks"
    summary = "Two water tanks, the upper one hidden, less their overflow"
    entries = {
        "fields": ["a", "y"],
        "inputs": {"u": "steps"},
        "equations": ["a_t = k4*u - k1*sqrt(a) + r", "y_t = k1*sqrt(a) - k3*sqrt(y) + s"],
        "parameters": _positive(k1=0.05, k3=0.05, k4=0.05),
        "corrections": {"r": ["a", "y"], "s": ["a", "y"]},
    }
    first_rows, unit = 50, "V"
    published = (
        Published("test", 0.18, "a model of the overflow", "quoted in arXiv:2006.02915"),
        Published("test", 0.33, "a neural grey box", "arXiv:2006.02915"),
    )

    def split(self) -> Split:
        if path := public_file(name := "cascaded_tanks.csv"):
            table = read_csv(path, ["t", "u", "y"], {"split": _SPLITS})
            parts = [record_of(path, table[table.split == n], 1024) for n in _SPLITS]
        else:
            parts = files.downloaded("Cascaded_Tanks", "y", [name])
        return Split(parts[0], [("test", parts[1])])


class Emps(MeasuredProblem):
    name = "emps"
    summary = "A positioning drive, less the asymmetry of its friction"
    # The constants are those of the benchmark's authors (Janot et al., 2019).
    entries = {
        "fields": ["q"],
        "inputs": {"u": "steps"},
        "equations": ["95.1089*q_tt = 35.15065*u - 203.5034*q_t - 20.3935*sign(q_t) + 3.1648 + s"],
        "corrections": {"s": ["q_t"]},
    }
    first_rows, unit = 20, "m"
    published = (
        Published("test", 4.61e-3, "CT-SUBNET", "second hand"),
        Published("test", 5.53e-3, "a linear model", "second hand"),
    )

    def split(self) -> Split:
        rows = {"emps_train.csv": 24_841, "emps_test.csv": 24_841}
        training, test = _one_file_each("EMPS", "q", rows)
        return Split(training, [("test", test)])


class Pendulum(MeasuredProblem):
    name = "pendulum"
    summary = "A freely swinging pendulum, less its nonlinear friction"
    # The constants are those of the record's authors (Kaheman et al., 2022).
    entries = {
        "fields": ["theta"],
        "equations": ["theta_tt = 64.2*sin(theta) - 0.067*theta_t + s"],
        "corrections": {"s": ["theta", "theta_t"]},
    }
    first_rows, unit = 1, "rad"

    def split(self) -> Split:
        if not (path := public_file(name := "single_pendulum.csv")):
            raise files.missing([name], "github.com/dynamicslab/MultiArm-Pendulum")
        table = read_csv(path, ["t", "theta", "omega"], {"split": _SPLITS, "piece": "123456"})
        tests = [
            ("test", record_of(path, table[(table.split == "test") & (table.piece == piece)], rows))
            for piece, rows in {"5": 4584, "6": 4583}.items()
        ]
        return Split(record_of(path, table[table.split == "train"], 18_334), tests)

    def experiment(self, name: str, record: Record) -> HeldOut:
        """It starts from the angle and the rate in its first row."""
        time, angle, rate = (float(record[each][0]) for each in ("t", "theta", "omega"))
        initial = {"t": time, "theta": angle, "theta_t": rate}
        return HeldOut(record["t"][1:, None], {"theta": record["theta"][1:]}, initial, name=name)


_BALLS = {
    "baseball": "Baseball",
    "blue": "Blue Basketball",
    "green": "Green Basketball",
    "volleyball": "Volleyball",
    "bowling": "Bowling Ball",
    "golf": "Golf Ball",
    "tennis": "Tennis Ball",
    "whiffle1": "Whiffle Ball 1",
    "whiffle2": "Whiffle Ball 2",
    "yellow": "Yellow Whiffle Ball",
    "orange": "Orange Whiffle Ball",
}


class BallDrops(MeasuredProblem):
    """Each ball's height is a field with a drag of its own. Its first drop forecasts its second."""

    name = "ball-drops"
    summary = "Eleven balls that fall from a bridge, less their drag"
    entries = {
        "fields": list(_BALLS),
        "equations": [f"{ball}_tt = -9.81 + s_{ball}" for ball in _BALLS],
        "corrections": {f"s_{ball}": [f"{ball}_t"] for ball in _BALLS},
    }
    first_rows, unit = 6, "m"

    def split(self) -> Split:
        if path := public_file("ball_drops.csv"):
            table = read_csv(path, ["drop", "t", "height"], {"ball": _BALLS.values()})
        elif path := public_file(name := "Ball_drops_data.xls"):
            table = _authors_workbook(path)
        else:
            raise files.missing([name], "github.com/briandesilva/discovery-of-physics-from-data")
        if (rows := len(table)) != 1064:
            raise files.unreadable(path, f"it has {rows:,} frames, where the public one has 1,064")
        first, second = (_side_by_side(path, table[table["drop"] == drop]) for drop in (1, 2))
        return Split(first, [("test", second)])

    def experiment(self, name: str, record: Record) -> HeldOut:
        """The frames of the balls are at different times, so the shared rows are counted anew."""
        seen = [np.flatnonzero(~np.isnan(record[ball])) for ball in _BALLS]
        rows = max(each[: self.first_rows][-1] for each in seen) + 1
        values = {ball: record[ball] for ball in _BALLS}
        return HeldOut(record["t"][:, None], values, first_rows=int(rows), name=name)


def _authors_workbook(path: Path) -> "pd.DataFrame":
    """It has a sheet for each ball, and is in the newer format of Excel despite its name."""
    import pandas as pd

    try:
        sheets = pd.read_excel(path, sheet_name=None, engine="calamine")
    except Exception as error:
        raise files.unreadable(path, f"it is not a workbook ({type(error).__name__})") from None
    table = pd.concat(each.assign(ball=name) for name, each in sheets.items())
    table = table.rename(columns={"Drop #": "drop", "Time (s)": "t", "Height (m)": "height"})
    return files.checked(path, table, ["drop", "t", "height"], {"ball": _BALLS.values()})


def _side_by_side(path: Path, drop: "pd.DataFrame") -> Record:
    """A column for each ball, with NaN at the times of the others' frames."""
    balls = {ball: record_of(path, drop[drop.ball == label]) for ball, label in _BALLS.items()}
    # To a tenth of a millisecond, which joins the frames that differ only by rounding.
    times = np.unique(np.concatenate([each["t"].round(4) for each in balls.values()]))
    found = {"t": times}
    for ball, each in balls.items():
        found[ball] = np.full(len(times), np.nan)
        found[ball][np.searchsorted(times, each["t"].round(4))] = each["height"]
    return found


MEASURED = (Silverbox(), CascadedTanks(), Emps(), Pendulum(), BallDrops())
