"""The `harness` command. Results go to stdout, and all else to stderr."""

import gc
import io
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

import harness
from harness.analysis.paper.experiments import EXPERIMENTS
from harness.commands.fit import FOLDS
from harness.commands.run import DEFAULT_FOLDER
from harness.presentation import terminal
from harness.presentation.formulas import DISCOVERY_FORMATS
from harness.presentation.selection import ANSWER_FORMATS, candidates_table
from harness.registry.catalogue import select_names, select_one, select_problems
from harness.storage.csv_text import csv_text

FAILED, BAD_INPUT = 1, 2

app = typer.Typer(
    help="Compare methods that learn the missing term of a differential equation.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

_LIST = "a name, a comma-separated list, or 'all'"
Jobs = Annotated[int | None, typer.Option(help="Worker processes. Default: one for each core.")]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
]
Timeout = Annotated[
    float | None, typer.Option(metavar="SECONDS", help="A run that takes longer fails.")
]
Out = Annotated[Path, typer.Option(help="The results folder. Finished runs in it are reused.")]
Preset = Annotated[
    str, typer.Option(help="The preset of settings: standard, paper, smoke or thorough.")
]
Seeds = Annotated[str, typer.Option(help="The seeds, such as 3, 0-9 or 0,2,5-7.")]
Changes = Annotated[
    list[str] | None,
    typer.Option("--set", help="Change a setting, as in lvm-gp.beta=0.1. Repeatable."),
]
StoredRun = Annotated[Path, typer.Argument(help="A run's folder, or that of 'harness fit'.")]
Points = Annotated[Path, typer.Option(help="A table with a column for each coordinate.")]
Terms = Annotated[
    list[str] | None, typer.Option(help="More terms for a formula, as in 'tan(u),u/(k1 + u^3)'.")
]
Draws = Annotated[int | None, typer.Option(help="How many posterior draws to use.")]


Candidates = Annotated[
    Path | None,
    typer.Option(help="A table of planned experiments, to rank by how well they separate rivals."),
]
OtherData = Annotated[
    Path | None, typer.Option(help="A table to use in place of the one that the model names.")
]
Folds = Annotated[int, typer.Option(help="Cross-validation folds; 0 for none.")]
Seed = Annotated[int, typer.Option(help="The seed of the fits.")]
AnswerFormat = Annotated[str, typer.Option("--format", help="text or json.")]


def _load(files: list[Path] | None) -> None:
    for file in files or ():
        harness.load_plugin(file)


Plugins = Annotated[
    list[Path] | None,
    typer.Option(
        metavar="FILE.py", callback=_load, help="Add a file's methods and problems. Repeatable."
    ),
]


@app.command("list")
def list_command(
    settings: Annotated[
        str | None, typer.Option(help=f"List these methods' settings: {_LIST}.")
    ] = None,
    suite: Annotated[
        str | None, typer.Option(help=f"List these suites' problems: {_LIST}.")
    ] = None,
    plugin: Plugins = None,
) -> None:
    """List the problems, suites, methods and presets."""
    known = harness.catalogue()
    if suite is not None:
        print(terminal.as_text(terminal.problems_table(select_problems(None, suite))))
    elif settings is None:
        print(terminal.as_text(terminal.catalogue_table(known)))
    if settings is not None:
        print(
            terminal.as_text(
                terminal.settings_table(known, select_names("method", settings, known.methods))
            )
        )


@app.command()
def run(
    problem: Annotated[
        str | None,
        typer.Option(help=f"Problems: {_LIST}. Alone, 'all' is the paper's and plugins'."),
    ] = None,
    suite: Annotated[
        str | None, typer.Option(help=f"Suites (paper, generated, odes, pdes, measured): {_LIST}.")
    ] = None,
    methods: Annotated[str, typer.Option(help=f"Methods: {_LIST}.")] = "all",
    regime: Annotated[
        str | None, typer.Option(help=f"Regimes: {_LIST}. Default: the problem's first.")
    ] = None,
    physics: Annotated[
        str | None, typer.Option(help=f"Physics: {_LIST}. Default: corrected.")
    ] = None,
    seeds: Seeds = "0",
    preset: Preset = "standard",
    settings: Changes = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=LIST",
            help="Sweep noise, observations or a setting, as in lvm-gp.beta=0,0.1,1. Repeatable.",
        ),
    ] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    timeout: Timeout = None,
    out: Out = DEFAULT_FOLDER,
    plugin: Plugins = None,
) -> None:
    """Fit methods to problems, and print accuracy, calibration and run time."""
    results = harness.run(
        problem,
        methods,
        suite=suite,
        regime=regime,
        physics=physics,
        seeds=seeds,
        preset=preset,
        settings=settings or (),
        vary=vary or (),
        jobs=jobs,
        scheduler=scheduler,
        timeout=timeout,
        out=out,
    )
    print(results)
    print(
        f"The runs are in {out / 'runs'}, and every metric is in {out / 'metrics.csv'}.",
        file=sys.stderr,
    )
    raise typer.Exit(0 if results.ok else FAILED)


@app.command()
def data(
    problem: Annotated[str, typer.Option(help="The problem.")],
    out: Annotated[Path, typer.Option(help="The folder to write to.")],
    regime: Annotated[str | None, typer.Option(help="Default: the problem's first.")] = None,
    seed: Annotated[int, typer.Option(help="The data set.")] = 0,
    plugin: Plugins = None,
) -> None:
    """Write a problem's observations and reference solution as CSV."""
    print(*harness.data(problem, regime=regime, seed=seed, out=out), sep="\n")


@app.command()
def init(
    data: Annotated[
        Path,
        typer.Argument(
            metavar="DATA", help="A table of measurements, or a PEtab problem's YAML file."
        ),
    ],
    out: Annotated[
        Path | None, typer.Option(help="The file to write. Default: DATA's name, with .toml.")
    ] = None,
) -> None:
    """Write a model file to start from, guessed from a table's columns, and print it."""
    path = harness.init(data, out=out)
    print(path.read_text("utf-8"), end="")
    print(f"This is in {path}. Edit its equations, then run 'harness fit'.", file=sys.stderr)


@app.command()
def fit(
    model: Annotated[
        Path,
        typer.Argument(metavar="MODEL.toml", help="A model file, or a PEtab problem's YAML file."),
    ],
    data: OtherData = None,
    methods: Annotated[str, typer.Option(help=f"Methods: {_LIST}.")] = "gp",
    seeds: Seeds = "0",
    preset: Preset = "standard",
    settings: Changes = None,
    folds: Folds = FOLDS,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    timeout: Timeout = None,
    out: Annotated[Path | None, typer.Option(help="Default: results/latest/MODEL.")] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show how the model and data are read; fit nothing.")
    ] = False,
    plugin: Plugins = None,
) -> None:
    """Fit your own equation to your own data, and say whether its correction is needed."""
    if dry_run:
        print(harness.preview(model, data, methods))
        return
    found = harness.fit(
        model,
        data,
        methods,
        seeds=seeds,
        preset=preset,
        settings=settings or (),
        folds=folds,
        jobs=jobs,
        scheduler=scheduler,
        timeout=timeout,
        out=out,
    )
    print(found)
    print(
        f"The report is {found.report}. Give {found.folder} to predict, forecast or discover.",
        file=sys.stderr,
    )
    raise typer.Exit(0 if found.ok else FAILED)


@app.command()
def compare(
    models: Annotated[
        list[Path], typer.Argument(metavar="MODEL.toml...", help="Two model files or more.")
    ],
    data: OtherData = None,
    candidates: Candidates = None,
    form: AnswerFormat = "text",
    seed: Seed = 0,
    preset: Preset = "standard",
    settings: Changes = None,
    folds: Folds = FOLDS,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    timeout: Timeout = None,
    out: Annotated[Path | None, typer.Option(help="Default: results/latest/compare.")] = None,
) -> None:
    """Weigh rival models of the same data by their evidence."""
    written = select_one("format", form, ANSWER_FORMATS)
    found = harness.compare(
        *models,
        data=data,
        candidates=candidates,
        seed=seed,
        preset=preset,
        settings=settings or (),
        folds=folds,
        jobs=jobs,
        scheduler=scheduler,
        timeout=timeout,
        out=out,
    )
    print(written(found))
    if form != "text":
        print(found.conclusion, file=sys.stderr)
        _report_candidates(found.candidates)
    print(f"The fit of the best model is in {found.rivals[0].run.folder}.", file=sys.stderr)
    raise typer.Exit(0 if all(each.run.status == "ok" for each in found.rivals) else FAILED)


def _report_candidates(candidates: Any) -> None:
    """On stderr, beside a format that has no place for them."""
    if candidates:
        print(terminal.as_text(terminal.plain_table(candidates_table(candidates))), file=sys.stderr)


@app.command()
def locate(
    model: Annotated[Path, typer.Argument(metavar="MODEL.toml", help="A model file.")],
    data: OtherData = None,
    form: AnswerFormat = "text",
    seed: Seed = 0,
    preset: Preset = "standard",
    settings: Changes = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    timeout: Timeout = None,
    out: Annotated[Path | None, typer.Option(help="Default: results/latest/MODEL-locate.")] = None,
) -> None:
    """Say which equation lacks a term, or that none does."""
    written = select_one("format", form, ANSWER_FORMATS)
    found = harness.locate(
        model,
        data,
        seed=seed,
        preset=preset,
        settings=settings or (),
        jobs=jobs,
        scheduler=scheduler,
        timeout=timeout,
        out=out,
    )
    print(written(found))
    if form != "text":
        print(found.conclusion, file=sys.stderr)
    raise typer.Exit(0 if all(each.run.status == "ok" for each in found.suspects) else FAILED)


@app.command()
def predict(
    run: StoredRun,
    at: Points,
    correction: Annotated[
        str | None,
        typer.Option(help="Tabulate this learned function. --at then has its arguments."),
    ] = None,
    draws: Draws = None,
    plugin: Plugins = None,
) -> None:
    """Print a stored run's means and standard deviations at some points, as CSV."""
    _print_csv(harness.predict(run, at, correction=correction, draws=draws))


@app.command()
def forecast(
    run: StoredRun,
    at: Points,
    initial: Annotated[
        list[str] | None, typer.Option(help="The state at the start, as in h=47,h_t=0.")
    ] = None,
    forcing: Annotated[
        list[str] | None,
        typer.Option(help="A new source, input or constant, as in 'f=sin(2*pi*t)'."),
    ] = None,
    start_from: Annotated[
        int | None,
        typer.Option(metavar="N", help="Set the state from the measurements in the first N rows."),
    ] = None,
    using: Annotated[
        str,
        typer.Option(
            help="The discovered formula, the learned function, or auto, by the evidence."
        ),
    ] = "auto",
    terms: Terms = None,
    draws: Draws = None,
    plugin: Plugins = None,
) -> None:
    """Solve the corrected equation from a new start or with a new forcing, and print CSV."""
    _print_csv(
        harness.forecast(
            run,
            at,
            initial=initial,
            forcing=forcing,
            start_from=start_from,
            using=using,
            terms=terms or (),
            draws=draws,
        )
    )


def _print_csv(frame: Any) -> None:
    sys.stdout.write(csv_text(list(frame.columns), frame.to_numpy().tolist()))


@app.command()
def discover(
    run: StoredRun,
    terms: Terms = None,
    form: Annotated[str, typer.Option("--format", help="text, json, latex or sympy.")] = "text",
    write: Annotated[
        Path | None,
        typer.Option(metavar="MODEL.toml", help="Write the model with the formulas in it."),
    ] = None,
    candidates: Candidates = None,
    draws: Draws = None,
    plugin: Plugins = None,
) -> None:
    """Turn each correction into a short formula."""
    written = select_one("format", form, DISCOVERY_FORMATS)
    found = harness.discover(
        run, terms=terms or (), draws=draws, write=write, candidates=candidates
    )
    print(written(found))
    _report_candidates(found.candidates * (form != "text"))
    for formula in found.formulas.values():
        if form != "text" and not formula.terms:
            print(f"{formula}.", file=sys.stderr)


@app.command()
def report(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="A results folder.")
    ] = DEFAULT_FOLDER,
    form: Annotated[
        str,
        typer.Option(
            "--format", help="html writes DIR/report.html; markdown, latex and csv print."
        ),
    ] = "html",
    merge: Annotated[
        list[Path] | None,
        typer.Option(metavar="DIR", help="Report another folder's runs too. Repeatable."),
    ] = None,
    plugin: Plugins = None,
) -> None:
    """Say which method is best, with the tables and figures behind it."""
    print(str(harness.report(folder, form, merge=merge or ())).rstrip("\n"))


@app.command()
def leaderboard(
    folders: Annotated[
        list[Path] | None,
        typer.Argument(
            metavar="[DIR]...", help="Results folders to merge. Default: results/latest."
        ),
    ] = None,
    form: Annotated[str, typer.Option("--format", help="text, markdown, latex or csv.")] = "text",
    figures: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write each suite's two figures there.")
    ] = None,
    plugin: Plugins = None,
) -> None:
    """Rank the methods on each suite, and say which to use when."""
    print(harness.leaderboard(folders or DEFAULT_FOLDER, form, figures=figures).rstrip("\n"))


@app.command()
def reproduce(
    table: Annotated[str, typer.Option(help=f"{', '.join(EXPERIMENTS)}: {_LIST}.")] = "all",
    preset: Preset = "standard",
    seeds: Annotated[
        str | None, typer.Option(help="Default: those of the published tables.")
    ] = None,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    timeout: Timeout = None,
    out: Out = DEFAULT_FOLDER,
) -> None:
    """Run the paper's experiments, and set our numbers and figures beside its own."""
    found = harness.reproduce(
        table, preset=preset, seeds=seeds, jobs=jobs, scheduler=scheduler, timeout=timeout, out=out
    )
    print(found)
    print(f"The tables and figures are in {found.folder}.", file=sys.stderr)
    raise typer.Exit(0 if found.results.ok else FAILED)


@app.command()
def check(
    folder: Annotated[
        Path | None,
        typer.Argument(metavar="[DIR]", help="Without it, run every case that has a threshold."),
    ] = None,
    thresholds: Annotated[
        Path | None, typer.Option(help="Default: the published thresholds.")
    ] = None,
    preset: Annotated[
        str, typer.Option(help=f"Use only these presets' thresholds: {_LIST}.")
    ] = "all",
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    timeout: Timeout = None,
    out: Out = DEFAULT_FOLDER,
    plugin: Plugins = None,
) -> None:
    """Hold errors and bands to their limits. Exits 1 on a breach."""
    found = harness.check(
        folder,
        thresholds=thresholds,
        preset=preset,
        jobs=jobs,
        scheduler=scheduler,
        timeout=timeout,
        out=out,
    )
    print(found)
    raise typer.Exit(0 if found.ok else FAILED)


@app.command()
def thresholds(
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="Results of 3 tuning seeds or more.")
    ],
    seeds: Annotated[str, typer.Option(help="The seeds that 'harness check' is to run.")] = "0-2",
    variants: Annotated[
        bool, typer.Option("--variants", help="Give runs with changed settings their own limits.")
    ] = False,
    plugin: Plugins = None,
) -> None:
    """Print thresholds for a folder's cases, with margins from their spread over seeds."""
    print(harness.propose_thresholds(folder, seeds, variants=variants), end="")


def main(arguments: list[str] | None = None) -> None:
    if arguments is None:
        # The process is ours. Searching the imported modules for garbage, as Python would again at
        # its exit, takes a sixth of a short command's time.
        gc.freeze()
    # A terminal with a legacy code page should not cost the table.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")
    try:
        app(arguments, prog_name="harness")
    except harness.InputError as error:
        _leave(str(error), BAD_INPUT)
    except FloatingPointError as error:
        _leave(str(error), FAILED)
    except MemoryError:
        _leave("This machine ran out of memory. Give fewer points or fewer --draws.", FAILED)
    except OSError as error:
        place = f" ({error.filename})" if error.filename else ""
        _leave(
            f"{error.strerror}{place}. Finished runs are kept; mend this and repeat the command.",
            FAILED,
        )


def _leave(message: str, code: int) -> None:
    print(f"Error: {message}", file=sys.stderr)
    sys.exit(code)
