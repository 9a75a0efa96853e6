"""From what was asked for to a list of jobs. All bad input is refused here, before any fit."""

import hashlib
import json
import logging
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple

from harness.notation.seeds import Seeds, parse_seeds
from harness.reading.changes import Changes, parse_changes
from harness.registry.catalogue import Names, catalogue, select, select_names, select_problems
from harness.running.sweeps import Variations, split_regime, sweep_points
from harness.storage import provenance
from harness.storage.record import Case, Experiments, Run
from harness.storage.run_files import task_arrays
from methods.base import Fit, Method, Settings
from problems.base import HeldOut, Problem
from problems.errors import InputError, MissingDataError
from problems.model.inputs import Input
from problems.model.task import Task

_log = logging.getLogger(__name__)

OWN_DATA = "own-data"
MOST_RUNS = 20_000

Problems = str | Problem | Iterable[str | Problem]
Methods = str | Method[Any] | Iterable[str | Method[Any]]


class FirstStage(NamedTuple):
    """Another method's fit that a run builds on, and the costs that it counts as its own too."""

    fit: Fit
    seconds: float
    """Of fitting and compiling."""


@dataclass(frozen=True, eq=False)
class Job:
    """All that a worker needs for one run."""

    run: Run
    problem: Problem | None
    """None for a user's own data."""
    task: Task
    method: Method[Any]
    settings: Settings
    builds_on: str | None = None
    """The name of the run, planned or not, whose fit is this one's first stage."""
    first_stage: FirstStage | None = None
    obstacle: str = ""
    """Why no method can run it on this machine, if so. Its task then has no data."""
    test_records: Sequence[HeldOut] = ()
    """Those of a measured problem. They are read from files, which a worker may not have."""


def plan(
    problem: Problems | None,
    methods: Methods,
    *,
    suite: Names | None = None,
    regime: Names | None = None,
    physics: Names | None = None,
    seeds: Seeds = 0,
    preset: str = "standard",
    settings: Changes = (),
    vary: Variations = (),
) -> list[Job]:
    problems = _distinct("problem", select_problems(problem, suite), Problem)
    chosen = chosen_methods(methods, preset, settings)
    cases, seed_list = _cases(problems, regime, physics), parse_seeds(seeds)
    points = sweep_points(vary, chosen, preset)
    check_runs(len(cases) * sum(len(own) for _, own in points) * len(seed_list))
    # One method's seeds come together, so that a worker compiles once for them all. In a sweep,
    # so do its points. In a suite, so do its problems, which spares starting a worker for each.
    by_method = bool(vary) or any(each.suite for each in problems)
    batches: dict[object, list[Job]] = {key: [] for key in (None, *dict(chosen))}
    for (each, regime_name, physics_name), (point, own) in product(cases, points):
        source = point.applied_to(each, regime_name) if point else each
        tasks, obstacle = _tasks(source, regime_name, physics_name, seed_list)
        case = Case(
            each.name, point.regime(regime_name) if point else regime_name, physics_name, preset
        )
        records = () if each.has_reference or obstacle else source.held_out(regime_name)
        scoring = {"headline": each.headline, "draws": each.draws}
        for method, changes in own:
            batches[method if by_method else None] += [
                replace(
                    make_job(case, task, method, changes, seed, each.for_seed(seed), **scoring),
                    obstacle=obstacle,
                    test_records=records,
                )
                for seed, task in tasks.items()
            ]
    return [job for batch in batches.values() for job in batch]


def check_runs(count: int) -> None:
    """A plan holds every run's data in memory."""
    if count > MOST_RUNS:
        raise InputError(
            f"This asks for {count:,} runs, and the limit for one command is {MOST_RUNS:,}. Split "
            "the seeds over several commands with the same --out."
        )


def _tasks(
    problem: Problem, regime: str, physics: str, seeds: Iterable[int]
) -> tuple[dict[int, Task], str]:
    """By seed; and if the problem's data is missing, where to get it."""
    try:
        return {seed: problem.task(regime, physics, seed) for seed in seeds}, ""
    except MissingDataError as error:
        model = problem.models[physics]
        inputs = dict.fromkeys(model.given, Input.constant(0))
        return dict.fromkeys(seeds, Task(model, problem.domain, {}, inputs=inputs)), str(error)


def chosen_methods(
    methods: Methods, preset: str, settings: Changes
) -> list[tuple[Method[Any], dict[str, Any]]]:
    """Each method, with the settings to change."""
    chosen = _distinct("method", select("method", methods, catalogue().methods), Method)
    changes = parse_changes(settings, [method.name for method in chosen])
    for method in chosen:
        method.settings(preset, **changes[method.name])
    return [(method, changes[method.name]) for method in chosen]


def make_job(
    case: Case,
    task: Task,
    method: Method[Any],
    changes: dict[str, Any],
    seed: int,
    problem: Problem | None,
    **entries: Any,
) -> Job:
    regime = split_regime(case.regime)[0]
    if problem and problem.suite:
        scopes = tuple(dict.fromkeys([problem.tuned_as, problem.suite]))
    else:
        # A model file called "ode" must not pick up the benchmark's tuning.
        scopes = preset_scopes(task, case.problem if problem else OWN_DATA, regime, case.physics)
    usual = method.settings(case.preset, scopes).model_dump(mode="json")
    resolved = method.settings(case.preset, scopes, **changes)
    values = resolved.model_dump(mode="json")
    run = Run(
        name="",
        **case._asdict(),
        method=method.name,
        seed=seed,
        changes={name: value for name, value in values.items() if value != usual[name]},
        engine=method.engine,
        settings=values,
        model=task.model.model_dump(mode="json"),
        forms={name: form.model_dump(mode="json") for name, form in task.forms.items()},
        domain=dict(task.domain),
        noise={name: observed.noise for name, observed in task.observations.items()},
        experiments=Experiments.of(task) if problem else None,
        code=provenance.code_digest(),
        versions=provenance.versions(),
        **entries,
    )
    builds_on = None
    # A subclass may have changed `fit`, so this is not inherited.
    if base := vars(type(method)).get("builds_on"):
        shared = {name: values[name] for name in base.settings_type.model_fields}
        builds_on = make_job(case, task, base, shared, seed, problem, **entries).run.name
    run = run.updated(name=_name(run, task, problem, method))
    return Job(run, problem, task, method, resolved, builds_on)


def preset_scopes(task: Task, problem: str, regime: str, physics: str) -> tuple[str, ...]:
    scopes = case_scopes(task.noise_free, problem, regime, physics)
    is_own_ode = problem == OWN_DATA and len(task.model.coordinates) == 1
    return (f"{OWN_DATA}.ode", *scopes) if is_own_ode else scopes


def case_scopes(noise_free: bool, problem: str, regime: str, physics: str) -> tuple[str, ...]:
    """The tables of a preset that apply to a case, from the general to the particular."""
    general = ("noise-free",) if noise_free else ()
    return (*general, problem, f"{problem}.{regime}", f"{problem}.{physics}")


def _distinct(kind: str, chosen: list[Any], base: type) -> list[Any]:
    for each in chosen:
        if not isinstance(each, base):
            raise InputError(
                f"Give a {kind} by name or as an instance of {base.__name__}, not {each!r}."
            )
    names = [each.name for each in chosen]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"Two {kind}s are named {repeated[0]!r}; give each its own name.")
    return chosen


def _cases(
    problems: list[Problem], regime: Names | None, physics: Names | None
) -> list[tuple[Problem, str, str]]:
    """A regime or physics must exist for one of the problems; it is run on those that have it."""
    regimes = (
        None
        if regime is None
        else select_names("regime", regime, (n for p in problems for n in p.regimes))
    )
    models = (
        None
        if physics is None
        else select_names("physics", physics, (n for p in problems for n in p.physics))
    )
    cases, left_out = [], []
    for problem in problems:
        own = product(regimes or list(problem.regimes)[:1], models or problem.physics[:1])
        found = [(problem, r, m) for r, m in own if r in problem.regimes and m in problem.physics]
        cases += found
        left_out += [] if found else [problem.name]
    if not cases:
        raise InputError("No problem has that regime with that physics; see 'harness list'.")
    if left_out:
        _log.warning("Left out, for lack of that regime or physics: %s.", ", ".join(left_out))
    return cases


def _name(run: Run, task: Task, problem: Problem | None, method: Method[Any]) -> str:
    """A readable folder name that ends in a digest of all that decides the result."""
    parts = [
        run.model_dump(mode="json"),
        provenance.class_digest(problem) if problem else None,
        provenance.class_digest(method),
    ]
    digest = hashlib.sha256(json.dumps(parts).encode())
    for array in task_arrays(task).values():
        digest.update(array.tobytes())
    words = (run.problem, run.regime, run.physics, run.method, run.preset, f"seed{run.seed}")
    return "_".join([*map(safe_name, words), digest.hexdigest()[:12]])


def safe_name(text: str) -> str:
    return re.sub(r"[^a-z0-9]+", "-", text.lower()).strip("-")[:30]
