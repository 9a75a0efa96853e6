"""How well `discover` and `forecast` do on systems of ODEs that each lack a term.

    python -m tools.laws odebench_odd.json --seeds 0-4

The file is a JSON list. Each system has an `id`, its `fields`, the `known` right sides, the number
of the `equation` that the `missing` term belongs to, and two `initial` states. It is fitted from
the first, with default settings, and forecast from the second.
"""

import argparse
import json
import logging
import tempfile
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import sympy
from scipy.integrate import solve_ivp

import harness
from harness.notation.seeds import parse_seeds
from harness.presentation.symbolic import as_sympy
from problems.arrays import Floats
from problems.model.parsing import parse

TIMES, NOISE = np.linspace(0, 10, 150), 0.02
_CLOSE, _GOOD, _RUINED = 0.1, 0.9, -100.0

System = Mapping[str, Any]


class Score(NamedTuple):
    is_exact: bool
    """The true terms and no others, each coefficient within 10%."""
    false_inclusion: float
    """The highest of a false term in the formula."""
    r2: float
    """Of the forecast's median, averaged over the fields."""
    coverage: float
    function_error: float
    function_coverage: float
    """These two are of the learned function, along the fitted solution."""
    law_error: float
    law_coverage: float
    """These two are of the correction in a forecast of that solution."""
    discover_seconds: float
    forecast_seconds: float


def solution(system: System, start: int) -> Floats:
    """Shape (fields, times)."""
    sides = [parse(text) for text in _with_term(system, f"({system['missing']})")]

    def rates(_: float, state: Floats) -> list[float]:
        return [harness.evaluate(e, dict(zip(system["fields"], state, strict=True))) for e in sides]

    ends, first = (TIMES[0], TIMES[-1]), system["initial"][start]
    return np.asarray(solve_ivp(rates, ends, first, "LSODA", TIMES, rtol=1e-11, atol=1e-12).y)


def _with_term(system: System, term: str) -> list[str]:
    return [
        text + f" + {term}" * (i == system["equation"]) for i, text in enumerate(system["known"])
    ]


def judged(formula: harness.Formula, missing: str) -> tuple[bool, float]:
    """Terms count as the same if SymPy writes them alike, constants included."""
    truth = sympy.expand(as_sympy(parse(missing))).as_coefficients_dict()
    found = {as_sympy(parse(each.term)): each for each in formula.terms}
    is_exact = set(found) == set(truth) and all(
        abs(found[term].mean / float(value) - 1) <= _CLOSE for term, value in truth.items()
    )
    return is_exact, max((e.inclusion for term, e in found.items() if term not in truth), default=0)


def score(system: System, seed: int, folder: Path) -> tuple[Score, harness.Formula]:
    fields, first, second = system["fields"], solution(system, 0), solution(system, 1)
    random = np.random.default_rng([seed, system["id"]])
    data = first + NOISE * first.std(axis=1, keepdims=True) * random.standard_normal(first.shape)
    model = {
        "coordinates": ["t"],
        "fields": fields,
        "equations": [f"{f}_t = {e}" for f, e in zip(fields, _with_term(system, "s"), strict=True)],
        "corrections": {"s": fields},
    }
    table = {"t": TIMES, **dict(zip(fields, data, strict=True))}
    fitted = harness.fit(model, table, folds=0, jobs=1, out=folder, report=False, progress=False)

    started = time.perf_counter()
    formula = harness.discover(fitted).formulas["s"]
    discovered = time.perf_counter()
    start = dict(zip(fields, system["initial"][1], strict=True))
    found = harness.forecast(fitted, {"t": TIMES}, initial=start)
    seconds = discovered - started, time.perf_counter() - discovered
    median, low, high = (
        found[[f"{name}_{kind}" for name in fields]].to_numpy().T
        for kind in ("median", "low95", "high95")
    )
    r2 = np.mean(1 - np.mean((median - second) ** 2, axis=1) / second.var(axis=1))
    # The first row is the given start.
    coverage = np.mean(((low <= second) & (second <= high))[:, 1:])

    truth = harness.evaluate(parse(system["missing"]), dict(zip(fields, first, strict=True)))
    learned, solved = harness.predict(fitted, {"t": TIMES}), harness.forecast(fitted, {"t": TIMES})
    along = [
        np.linalg.norm(learned.s_mean - truth) / np.linalg.norm(truth),
        np.mean(abs(learned.s_mean - truth) <= 1.96 * learned.s_std),
        np.linalg.norm(solved.s_median - truth) / np.linalg.norm(truth),
        np.mean((solved.s_low95 <= truth) & (truth <= solved.s_high95)),
    ]
    values = (*judged(formula, system["missing"]), r2, coverage, *along, *seconds)
    return Score._make(values), formula


def summary(scores: list[Score]) -> dict[str, str]:
    each = Score(*np.array(scores, float).T)
    return {
        "exact formulas": f"{np.sum(each.is_exact):.0f}",
        "highest inclusion of a false term": f"{np.max(each.false_inclusion):.2f}",
        "forecasts with R² > 0.9": f"{np.sum(each.r2 > _GOOD)}",
        "forecasts with R² < −100, or none": f"{np.sum(~np.greater_equal(each.r2, _RUINED))}",
        "coverage of the forecasts": f"{np.mean(each.coverage):.3f}",
        "median error of the learned function": f"{np.median(each.function_error):.4f}",
        "its coverage": f"{np.mean(each.function_coverage):.3f}",
        "median error of the correction in a forecast": f"{np.median(each.law_error):.4f}",
        "its coverage there": f"{np.mean(each.law_coverage):.3f}",
        "seconds to discover, median and most": _times(each.discover_seconds),
        "seconds to forecast after that": _times(each.forecast_seconds),
    }


def _times(seconds: Any) -> str:
    return f"{np.median(seconds):.1f}, {np.max(seconds):.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", type=Path)
    parser.add_argument("--seeds", default="0")
    given = parser.parse_args()
    logging.disable(logging.WARNING)
    systems, columns = json.loads(given.file.read_text("utf-8")), {}
    for seed in parse_seeds(given.seeds):
        scores = []
        for system in systems:
            with tempfile.TemporaryDirectory() as folder:
                found, formula = score(system, seed, Path(folder))
            scores.append(found)
            print(seed, system["id"], *(f"{each:.3g}" for each in found), formula, flush=True)
        columns[f"seed {seed}"] = summary(scores)
    print(
        f"\n| of {len(systems)} systems | {' | '.join(columns)} |\n|{' --- |' * (1 + len(columns))}"
    )
    for row in next(iter(columns.values())):
        print(f"| {row} | {' | '.join(each[row] for each in columns.values())} |")


if __name__ == "__main__":
    main()
