"""`harness reproduce`."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from harness.files.metrics_csv import write_metrics
from harness.files.writing import replacing, write_text
from harness.registry import Names, select_names
from harness.reports import markup
from harness.reports.as_published import comparison_table
from harness.reproduction.experiments import EXPERIMENTS, Experiment, Scenario
from harness.reproduction.verdicts import RULE, claims_table, numbers_table
from harness.results import Results, Series
from harness.runs.arguments import Seeds, parse_seeds
from harness.runs.plan import Job, plan
from harness.runs.runner import DEFAULT_FOLDER, carry_out


@dataclass(frozen=True)
class Reproduction:
    results: Results
    tables: tuple[markup.PlainTable, ...]
    folder: Path
    """Holds, for each experiment, its tables, its metrics by seed, and its figures."""

    def __str__(self) -> str:
        from rich.console import Group
        from rich.text import Text

        from harness.terminal import as_text, plain_table

        ending = Text(f"{RULE} docs/reproduction.md explains each that is not reproduced.")
        return as_text(Group(*map(plain_table, self.tables), ending))


def reproduce(
    table: Names = "all",
    *,
    preset: str = "standard",
    seeds: Seeds | None = None,
    jobs: int | None = None,
    out: str | Path = DEFAULT_FOLDER,
    progress: bool = True,
    scheduler: str | None = None,
    timeout: float | None = None,
) -> Reproduction:
    """Run the paper's experiments, and write tables and figures to `out`/reproduction/`preset`."""
    from harness.reproduction.evidence import evidence_table

    chosen = {name: EXPERIMENTS[name] for name in select_names("table", table, EXPERIMENTS)}
    seed_list = None if seeds is None else sorted(parse_seeds(seeds))
    planned = {
        name: {
            label: _jobs(experiment, scenario, preset, seed_list)
            for label, scenario in experiment.scenarios.items()
        }
        for name, experiment in chosen.items()
    }
    results = carry_out(
        [job for each in planned.values() for some in each.values() for job in some],
        jobs,
        Path(out),
        progress,
        scheduler,
        timeout,
    )
    runs = {run.name: run for run in results.runs}

    folder = Path(out) / "reproduction" / preset
    tables: list[markup.PlainTable] = []
    for name, experiment in chosen.items():
        found = {
            label: Series(tuple(runs[job.run.name] for job in some))
            for label, some in planned[name].items()
        }
        own_runs = [run for series in found.values() for run in series.runs]
        made = [
            make(name, experiment, found) for make in (numbers_table, claims_table, evidence_table)
        ]
        own = [each for each in (*made, comparison_table(own_runs)) if each.rows]
        write_text(folder / f"{name}.md", f"{markup.markdown(own)}\n{markup.markdown_text(RULE)}\n")
        write_text(folder / f"{name}.tex", markup.latex(own))
        write_metrics(own_runs, folder / f"{name}.csv")
        _write_figures(folder, name, found)
        tables += own
    return Reproduction(results, tuple(tables), folder)


def _jobs(
    experiment: Experiment, scenario: Scenario, preset: str, seeds: list[int] | None
) -> list[Job]:
    changes = {**scenario.changes, **scenario.preset_changes.get(preset, {})}
    return plan(
        experiment.problem,
        scenario.method,
        regime=scenario.regime,
        physics=scenario.physics,
        seeds=seeds or experiment.seeds.get(preset, 0),
        preset=preset,
        settings={f"{scenario.method}.{name}": value for name, value in changes.items()},
    )


def _write_figures(folder: Path, name: str, found: Mapping[str, Series]) -> None:
    from harness.reports.drawing import png, styled
    from harness.reproduction.figures import FIGURES

    runs = {label: series.first for label, series in found.items() if not series.is_baseline}
    if failed := [run for run in runs.values() if run.status != "ok"]:
        print(f"No figures for {name}, since {failed[0]} failed.", file=sys.stderr)
        return
    first = next(iter(runs.values()))
    with styled():
        for ending, figure in FIGURES[first.problem](runs):
            figure.suptitle(
                f"{name}, {first.preset} preset, seed {first.seed}",
                x=0.005,
                ha="left",
                color="dimgrey",
                size="small",
            )
            with replacing(folder / f"{name}{ending}.png") as partial:
                partial.write_bytes(png(figure))
