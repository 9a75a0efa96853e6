"""How often the bands and the verdicts are right, family by family, on the generated suite.

python -m tools.calibration FOLDER
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from problems import SUITES
from problems.base import FORECAST
from problems.missing_term import TERM

PUBLISHED = Path(__file__).parents[1] / "results" / "generated"
_HEADER = (
    *("family", "error", "over the oracle's", "coverage", "of parameters", "of forecasts"),
    *("good", "wrong", "wrong and good", "seconds"),
)


def judged(metrics: pd.DataFrame) -> pd.DataFrame:
    """A row for each run. One that has failed is wrong, and is not good."""
    index = metrics.run.unique()
    wide = metrics.pivot_table("value", "run", ["quantity", "metric"]).reindex(index)
    term, names = wide[TERM], metrics.quantity[metrics.metric == "mean"].unique()
    own = metrics[metrics.quantity.isin(names)].pivot_table("value", ["run", "quantity"], "metric")
    parameters = own.error_over_std.groupby("run")
    is_off = (term.rel_l2 > 0.1) & (term.coverage95 < 0.5)
    found = {
        "family": metrics.groupby("run").problem.first(),
        "error": term.rel_l2,
        "oracle": term.get("error_over_oracle"),
        "coverage": term.coverage95,
        "held": own.coverage95.groupby("run").sum(),
        "parameters": parameters.count(),
        "forecast": wide[FORECAST].coverage95,
        "good": wide["run"].flagged == 0,
        "wrong": is_off | term.rel_l2.isna() | (parameters.max().reindex(index) > 4),
        "seconds": wide["run"].fit_seconds,
    }
    return pd.DataFrame(found)


def _row(name: str, runs: pd.DataFrame) -> list[str]:
    error, oracle = (np.exp(np.log(each).mean()) for each in (runs.error, runs.oracle))
    held = runs.held.sum() / (runs.parameters.sum() or np.nan)
    shares = (oracle, runs.coverage.mean(), held, runs.forecast.mean())
    return [
        name,
        f"{error:.2g}",
        *("–" if np.isnan(each) else f"{each:.2f}" for each in shares),
        *(str(each.sum()) for each in (runs.good, runs.wrong, runs.wrong & runs.good)),
        f"{runs.seconds.median():.1f}",
    ]


def table(folder: Path = PUBLISHED) -> Iterator[str]:
    metrics = pd.read_csv(folder / "metrics.csv")
    runs = judged(metrics[(metrics.method == "gp") & (metrics.physics == "corrected")])
    rows = [_row(f"`{name}`", runs[runs.family == name]) for name in SUITES["generated"]]
    rule = ["---", *["--:"] * (len(_HEADER) - 1)]
    lines = [_HEADER, rule, *rows, _row(f"All {len(runs)} runs", runs)]
    yield "\n".join(f"| {' | '.join(each)} |" for each in lines)
    yield (
        f"Of the fits called `good`, {runs.wrong[runs.good].mean():.1%} are wrong. Of the right "
        f"fits, {runs.good[~runs.wrong].mean():.0%} are called `good`."
    )


if __name__ == "__main__":
    print(*table(Path(sys.argv[1])), sep="\n\n")
