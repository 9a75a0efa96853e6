"""From what was asked for to a list of jobs. All bad input is refused here, before any fit."""

import hashlib
import json
import re
import sys
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product
from typing import Any

from harness.registry import Names, catalogue, select, select_names
from harness.runs import provenance
from harness.runs.arguments import Changes, Seeds, parse_changes, parse_seeds
from harness.runs.record import Run
from methods.base import Method, Settings
from problems.base import Problem
from problems.errors import InputError
from problems.task import Task

Problems = str | Problem | Iterable[str | Problem]
Methods = str | Method[Any] | Iterable[str | Method[Any]]


@dataclass(frozen=True, eq=False)
class Job:
    """All that a worker needs for one run."""

    run: Run
    problem: Problem
    task: Task
    method: Method[Any]
    settings: Settings


def plan(
    problem: Problems,
    methods: Methods,
    *,
    regime: Names | None = None,
    physics: Names | None = None,
    seeds: Seeds = 0,
    preset: str = "standard",
    settings: Changes = (),
) -> list[Job]:
    known = catalogue()
    problems = _distinct("problem", select("problem", problem, known.problems), Problem)
    chosen = _distinct("method", select("method", methods, known.methods), Method)
    cases = _cases(problems, regime, physics)
    seed_list = parse_seeds(seeds)
    changes = parse_changes(settings, [method.name for method in chosen])
    for method in chosen:
        method.settings(preset, **changes[method.name])

    jobs = []
    for each, regime_name, physics_name in cases:
        tasks = {seed: each.task(regime_name, physics_name, seed) for seed in seed_list}
        # One method's seeds come together, so that a worker compiles once for them all.
        for method, (seed, task) in product(chosen, tasks.items()):
            scopes = preset_scopes(task, each.name, regime_name, physics_name)
            usual = method.settings(preset, scopes).model_dump(mode="json")
            resolved = method.settings(preset, scopes, **changes[method.name])
            values = resolved.model_dump(mode="json")
            run = Run(
                name="",
                problem=each.name,
                regime=regime_name,
                physics=physics_name,
                method=method.name,
                preset=preset,
                seed=seed,
                changes={name: value for name, value in values.items() if value != usual[name]},
                engine=method.engine,
                settings=values,
                model=task.model.model_dump(mode="json"),
                forms={name: form.model_dump(mode="json") for name, form in task.forms.items()},
                domain=dict(task.domain),
                noise={name: observed.noise for name, observed in task.observations.items()},
                headline=each.headline,
                draws=each.draws,
                code=provenance.code_digest(),
                versions=provenance.versions(),
            )
            jobs.append(
                Job(run.updated(name=_name(run, task, each, method)), each, task, method, resolved)
            )
    return jobs


def preset_scopes(task: Task, problem: str, regime: str, physics: str) -> tuple[str, ...]:
    """The tables of a preset that apply to a case, from the general to the particular."""
    general = ("noise-free",) if task.noise_free else ()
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
        else select_names("physics", physics, (n for p in problems for n in p.models))
    )
    cases, left_out = [], []
    for problem in problems:
        own = product(regimes or list(problem.regimes)[:1], models or list(problem.models)[:1])
        found = [(problem, r, m) for r, m in own if r in problem.regimes and m in problem.models]
        cases += found
        left_out += [] if found else [problem.name]
    if not cases:
        raise InputError("No problem has that regime with that physics; see 'harness list'.")
    if left_out:
        print(
            f"Left out, for lack of that regime or physics: {', '.join(left_out)}.", file=sys.stderr
        )
    return cases


def _name(run: Run, task: Task, problem: Problem, method: Method[Any]) -> str:
    """A readable folder name that ends in a digest of all that decides the result."""
    parts = [
        run.model_dump(mode="json"),
        provenance.class_digest(problem),
        provenance.class_digest(method),
    ]
    digest = hashlib.sha256(json.dumps(parts).encode())
    for observed in task.observations.values():
        digest.update(observed.points.tobytes() + observed.values.tobytes())
    words = (run.problem, run.regime, run.physics, run.method, run.preset, f"seed{run.seed}")
    safe = (re.sub(r"[^a-z0-9]+", "-", word.lower()).strip("-")[:30] for word in words)
    return "_".join([*safe, digest.hexdigest()[:12]])
