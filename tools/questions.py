"""How often `harness compare` and `harness locate` are right, on generated systems.

python -m tools.questions FIRST_SEED COUNT FOLDER
"""

import logging
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

import harness
from harness.analysis.selection import CHOSEN
from problems.generated import questions

PUBLISHED = Path(__file__).parents[1] / "results" / "questions"


def answers(seed: int) -> Iterator[dict[str, Any]]:
    """The probabilities that each command gives to the truth, and to the best other answer."""
    with tempfile.TemporaryDirectory() as folder:
        options: dict[str, Any] = {"jobs": 1, "out": folder, "progress": False}
        models, columns, true = questions.mechanisms(seed)
        rivals = harness.compare(models, data=pd.DataFrame(columns), folds=0, **options)
        shares = {int(each.model.split()[1]) - 1: each.probability for each in rivals.rivals}
        yield _row("compare", seed, shares, true)
        (model,), columns, true = questions.wrong_equation(seed)
        suspects = harness.locate(model, pd.DataFrame(columns), **options).suspects
        yield _row("locate", seed, {each.equation: each.probability for each in suspects}, true)


def _row(command: str, seed: int, shares: dict[Any, float], true: int | None) -> dict[str, Any]:
    return {
        "command": command,
        "seed": seed,
        "choices": len(shares),
        "nothing_wrong": true is None,
        "truth": shares[true],
        "best_other": max(each for answer, each in shares.items() if answer != true),
    }


def table(folder: Path = PUBLISHED) -> Iterator[str]:
    rows = pd.read_csv(folder / "answers.csv")
    located = rows[rows.command == "locate"]
    groups = {
        "`compare`": rows[rows.command == "compare"],
        "`locate`, where an equation lacks a term": located[~located.nothing_wrong],
        "`locate`, where nothing is wrong": located[located.nothing_wrong],
    }
    header = f"| | sets | truth first | truth above {CHOSEN} | another answer above {CHOSEN} |"
    lines = [header, "| --- |" + " --: |" * 4]
    for name, own in groups.items():
        counts = (own.truth > own.best_other, own.truth > CHOSEN, own.best_other > CHOSEN)
        lines.append(f"| {name} | {len(own)} | {' | '.join(str(e.sum()) for e in counts)} |")
    yield "\n".join(lines)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    first, count, out = int(sys.argv[1]), int(sys.argv[2]), Path(sys.argv[3])
    out.mkdir(parents=True, exist_ok=True)
    found = [row for seed in range(first, first + count) for row in answers(seed)]
    pd.DataFrame(found).to_csv(out / "answers.csv", index=False, float_format="%.4g")
    print(*table(out))
