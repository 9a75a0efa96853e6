"""What every method and every problem must satisfy, as checks that a plugin's tests can call."""

import json
from typing import Any

import numpy as np

from methods.base import PRESETS, Fit, Method, reason_to_skip
from methods.draws import checked_draws
from problems.arrays import Floats
from problems.base import Problem
from problems.model import Model
from problems.model.evolution import Evolution
from problems.model.task import Observations, Task, random_points

_PHASES = np.linspace(0.2, 2.8, 9)


class ContractError(AssertionError):
    """A method or a problem breaks a promise that the harness relies on."""


def _require(holds: Any, promise: str) -> None:
    if not holds:
        raise ContractError(promise)


def rod(length: float = 1.0, origin: float = 0.0, size: float = 1.0) -> tuple[Task, Floats]:
    """u = size · sin(phase) on a rod, so s = u / length²; with no noise, and in any units."""

    def model(equation: str, corrections: dict[str, Any], **parts: Any) -> Model:
        conditions = [{"at": {"x": origin}, "equation": "u = 0"}]
        return Model(
            coordinates=["x"],
            fields=["u"],
            equations=[equation],
            corrections=corrections,
            conditions=conditions,
            **parts,
        )

    phase = np.linspace(0, 3, 25)
    observed = Observations(origin + length * phase[:, None], size * np.sin(phase), 0.0)
    form = model(
        "u_xx + k*u = 0",
        {"k": {"arguments": ["x"], "positive_near": 2 / length**2}},
        outputs={"s": "k*u"},
    )
    task = Task(
        model("u_xx + s = 0", {"s": ["x", "u"]}),
        {"x": (origin, origin + 3 * length)},
        {"u": observed},
        {"viscosity": form},
    )
    return task, origin + length * _PHASES[:, None]


def check_method(method: Method[Any], task: Task | None = None, preset: str = "smoke") -> Fit:
    """Fit a task, and raise `ContractError` if the method breaks a promise. Returns the fit.

    Without a task it fits u″ + s = 0, where it must also find s, in plain and in awkward units.
    A method that uses no equations need give only the observed quantities.
    """
    for name in PRESETS:
        method.settings(name)
    own = task or rod()[0]
    _require(
        not (reason := reason_to_skip(method, own)),
        f"Give a task that the method supports: {reason}.",
    )
    settings = method.settings(preset, ("noise-free",) if own.noise_free else ())
    before = repr(vars(method))
    fit, again = (method.fit(own, settings, 0) for _ in range(2))
    _require(isinstance(fit, Fit), "fit() must return a harness.Fit.")
    _require(repr(vars(method)) == before, "A method must keep no state; put it in the Fit.")
    _require(
        all(np.asarray(each).dtype.kind in "biuf" for each in fit.arrays.values()),
        "A Fit's arrays must hold numbers.",
    )
    try:
        json.dumps(dict(fit.diagnostics))
    except TypeError as error:
        raise ContractError(f"A Fit's diagnostics must be what JSON can hold: {error}.") from None
    _require(
        all(np.array_equal(each, again.arrays[name]) for name, each in fit.arrays.items()),
        "The same seed must give the same fit.",
    )
    _check_draws(method, own, fit)
    if task is None:
        _check_accuracy(method, fit, 1.0, 0.0, 1.0)
        _check_accuracy(
            method, method.fit(rod(40.0, 1900.0, 1e-4)[0], settings, 0), 40.0, 1900.0, 1e-4
        )
    return fit


def _check_draws(method: Method[Any], task: Task, fit: Fit) -> None:
    points = random_points(task.bounds, 9)
    try:
        whole, part = (
            checked_draws(method, task, fit, each, 30, 5) for each in (points, points[[7, 2]])
        )
    except (ValueError, FloatingPointError) as error:
        raise ContractError(str(error)) from None
    wanted = task.model.quantities() if method.uses_equations else task.observations
    missing = [name for name in wanted if name not in whole]
    _require(
        not missing,
        f"sample() must give every quantity of the model; it lacks {', '.join(missing)}.",
    )
    for name, draws in whole.items():
        _require(len(draws) <= 30, "sample() must give no more draws than it is asked for.")
        _require(
            np.allclose(part[name], draws[:, [7, 2]], rtol=1e-4, atol=1e-5 * np.abs(draws).max()),
            f"A draw must be a whole function: with one seed, {name} must not depend on the other "
            "points.",
        )
    _require(
        all(np.ptp(whole[name], axis=0).all() for name in task.model.fields),
        "The draws must differ.",
    )


def _check_accuracy(
    method: Method[Any], fit: Fit, length: float, origin: float, size: float
) -> None:
    task, points = rod(length, origin, size)
    draws, truth = method.sample(task, fit, points, 50), np.sin(_PHASES)
    units = f"with x near {origin:g} and u near {size:g}"
    _require(
        np.abs(draws["u"].mean(0) / size - truth).max() < 0.02,
        f"u must be within 2% of the data, {units}.",
    )
    if not method.uses_equations:
        return
    error = draws["s"].mean(0) * length**2 / size - truth
    _require(
        np.linalg.norm(error) < 0.2 * np.linalg.norm(truth),
        f"s must be found to within 20%, {units}.",
    )


def _check_held_out(problem: Problem, regime: str) -> None:
    task = problem.task(regime, next(iter(problem.models)), 0)
    model, experiments = task.model, problem.held_out(regime)
    _require(
        experiments or problem.has_reference,
        "A problem with no reference needs held_out() experiments to be scored on.",
    )
    for each in experiments:
        _require(
            each.values and set(each.values) <= set(model.fields),
            "A held-out experiment must have values of some fields, and of nothing else.",
        )
        _require(
            each.points.shape[1:] == (len(model.coordinates),)
            and all(np.shape(own) == each.points.shape[:1] for own in each.values.values()),
            "A held-out experiment must have a value of each of its fields at each point.",
        )
        _require(
            set(each.inputs) == set(model.given),
            "A held-out experiment must give the model's inputs.",
        )
        if not model.time and not each.initial:
            continue
        evolution = Evolution(model)
        _require(
            each.first_rows or set(evolution.state) <= set(each.initial),
            f"A held-out experiment must give first_rows, or {', '.join(evolution.state)} as its "
            "initial state.",
        )
        _require(
            set(each.initial) <= {*evolution.state, evolution.time},
            "A held-out experiment must give no state that the model lacks.",
        )


def check_problem(problem: Problem) -> None:
    """Raise `ContractError` if the problem's data, models and reference do not agree."""
    for regime in problem.regimes:
        _check_held_out(problem, regime)
    if not problem.has_reference:
        return
    grid = problem.grid()
    reference = problem.reference(grid)
    for name, values in reference.items():
        _require(
            np.shape(values) == (len(grid),),
            f"reference() must give {name!r} one value for each point.",
        )
        _require(
            np.isfinite(values[problem.scored(name, grid)]).all(),
            f"The reference {name!r} must be finite where it is scored.",
        )
        part = problem.reference(grid[1:4])[name]
        _require(
            np.allclose(part, values[1:4], equal_nan=True),
            f"The reference {name!r} must not depend on the other points.",
        )
    for physics, model in problem.models.items():
        _require(
            model.coordinates == tuple(problem.domain),
            f"The domain must list the coordinates of {physics!r} in order.",
        )
        missing = [name for name in (*model.fields, *model.sources) if name not in reference]
        _require(not missing, f"reference() must give {', '.join(missing)}.")
        for regime in problem.regimes:
            first, again = (problem.task(regime, physics, 0) for _ in range(2))
            for name, seen in first.observations.items():
                _require(
                    np.array_equal(seen.values, again.observations[name].values),
                    "The same seed must give the same data.",
                )
                error = np.sqrt(np.mean((seen.values - problem.reference(seen.points)[name]) ** 2))
                allowed = 4 * (seen.noise or 0.0) + 1e-9 * np.abs(seen.values).max()
                _require(
                    seen.noise is None or error <= allowed,
                    f"The data of {name!r} must be the reference plus its stated noise.",
                )
