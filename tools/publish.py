"""Add a folder's runs to a published metrics.csv, in place of any older runs of the same cases.

    python -m tools.publish odes results/odes

Only the metrics are published. To keep the files small, they have six digits, and a run of
`generated`, `odes` or `pdes` keeps only those of the learned term, the parameters, the forecast and
the costs.
"""

import argparse
from pathlib import Path

import harness
from harness.storage.loading import merged_runs
from harness.storage.metrics_csv import metrics_text
from harness.storage.writing import replace_text
from problems.base import FORECAST
from problems.generated.problem import GeneratedProblem
from problems.missing_term import TERM, MissingTermProblem


def trimmed(run: harness.Run) -> harness.Run:
    problem = harness.catalogue().every_problem.get(run.problem)
    is_pooled = isinstance(problem, MissingTermProblem | GeneratedProblem)
    return run.updated(
        metrics={
            quantity: {name: float(f"{value:.6g}") for name, value in own.items()}
            for quantity, own in run.metrics.items()
            if not is_pooled or quantity in (TERM, FORECAST, "run") or "mean" in own
        }
    )


def publish(source: Path, target: Path) -> Path:
    """A run that was skipped, perhaps for lack of its data, replaces none."""
    path = target / "metrics.csv"
    runs = merged_runs([source, target] if path.exists() else source)
    target.mkdir(parents=True, exist_ok=True)
    return replace_text(path, metrics_text(map(trimmed, runs)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("source", type=Path)
    parser.add_argument("target", type=Path)
    given = parser.parse_args()
    print(publish(given.source, given.target))


if __name__ == "__main__":
    main()
