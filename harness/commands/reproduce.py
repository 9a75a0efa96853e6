"""`harness reproduce`."""

from dataclasses import dataclass
from pathlib import Path

from harness.analysis.paper.experiments import EXPERIMENTS, scenario_jobs
from harness.analysis.results import Series
from harness.commands.load import Results
from harness.commands.run import DEFAULT_FOLDER, fit_plan
from harness.notation.seeds import Seeds, parse_seeds
from harness.presentation.tables import markup
from harness.presentation.tables.paper import RULE, claims_table, evidence_table, numbers_table
from harness.presentation.tables.variants import comparison_table
from harness.presentation.terminal import tables_text
from harness.registry.catalogue import Names, select_names
from harness.running.runner import Resources
from harness.storage.metrics_csv import write_metrics
from harness.storage.store import Store
from harness.storage.writing import refuse_foreign, write_output


@dataclass(frozen=True)
class Reproduction:
    """Our runs of the paper's experiments. Printing it gives the tables."""

    results: Results
    tables: tuple[markup.PlainTable, ...]
    folder: Path
    """Holds, for each experiment, its tables, its metrics by seed, and its figures."""

    def __str__(self) -> str:
        ending = f"{RULE} docs/benchmark/reproduction.md explains each that is not reproduced."
        return tables_text(self.tables, ending)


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
    from harness.presentation.figures.paper import write_figures

    chosen = {name: EXPERIMENTS[name] for name in select_names("table", table, EXPERIMENTS)}
    seed_list = None if seeds is None else sorted(parse_seeds(seeds))
    planned = {
        name: {
            label: scenario_jobs(experiment, scenario, preset, seed_list)
            for label, scenario in experiment.scenarios.items()
        }
        for name, experiment in chosen.items()
    }
    folder = Path(out) / "reproduction" / preset
    refuse_foreign(*(folder / f"{n}.{kind}" for n in chosen for kind in ("md", "tex", "csv")))
    results = fit_plan(
        [job for each in planned.values() for some in each.values() for job in some],
        Store(Path(out)),
        Resources(jobs, scheduler, timeout),
        progress,
    )
    runs = {run.name: run for run in results.runs}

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
        write_output(
            folder / f"{name}.md", f"{markup.markdown(own)}\n{markup.markdown_text(RULE)}\n"
        )
        write_output(folder / f"{name}.tex", markup.latex(own))
        write_metrics(own_runs, folder / f"{name}.csv")
        write_figures(folder, name, found)
        tables += own
    return Reproduction(results, tuple(tables), folder)
