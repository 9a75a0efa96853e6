"""The points from which the search starts: the guesses, and others where they may mislead."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from methods.core.residuals.balance import balanced
from methods.core.residuals.scales import Scales
from methods.gp.hypothesis import Hypothesis
from methods.gp.local.corrections import constant, size_of, with_starts
from methods.gp.local.linearisation import State
from methods.gp.local.mode import STAGE, find_mode
from methods.gp.local.noise import Noise
from methods.gp.local.rows import Estimate, LocalValues, Points
from methods.gp.local.sizes import Sizes
from methods.gp.local.survey import Survey
from methods.gp.local.system import Formulation
from methods.gp.settings import GpSettings
from methods.gp.space import Space
from problems.arrays import Floats
from problems.errors import InputError
from problems.model.algebra import solve_for, summands
from problems.model.edges import rounded
from problems.model.expression import Expression, evaluate, symbols

# The range over which an edge is rounded, as a share of the argument's size.
_ROUNDED = {"sign": 1e-3, "log": 1e-7, "sqrt": 1e-5, "**": 1e-5, "/": 1e-7}
_UNSEEN = 0.1
# A denominator is kept from changing sign if the mean of its signs is at least this.
_ONE_SIGN = 0.6
_PROBES, _ALIKE, _FEWEST_PLACES = 256, 30.0, 3
# Parameters that are held are set free once the equations are this many times tighter.
_RELEASE = 15.0
# The equations of hidden fields start this much tighter. Noise in them would reward a fit for
# shrinking the field, whose scale no measurement fixes.
_HIDDEN = 0.03
# To solve the equations, they get this tolerance, and the measurements this many times their noise.
# The tolerance is a share of the terms' sizes, which are measured again after each solve.
_SOLVED, _IGNORED, _SOLVES = 1e-3, 1e3, 3


def starts(survey: Survey, hypothesis: Hypothesis, settings: GpSettings) -> Iterator[State]:
    """The likeliest first. Their corrections are constants."""
    records = survey.records
    # Derivatives in space that are taken from sparse data are wrong, and a loose equation would
    # shrink their factors to zero for good.
    is_held = bool(records.shared) and len(records.model.coordinates) > 1
    firsts = []
    for levels, spreads in _hidden_levels(survey):
        state = _state(survey, hypothesis, levels, spreads, settings)
        firsts.append((state, _with_balanced_parameters(state)))
        yield _with_sizes(_holding(firsts[-1][1] or state, is_held))
    guessed, moved = firsts[0]
    closer = _with_balanced_parameters(moved or guessed, is_strict=True)
    if closer and not (moved and _is_alike(closer.estimate, moved.estimate)):
        yield _with_sizes(_holding(closer, is_held))
    if moved or is_held:
        yield _with_sizes(guessed)


def shooting_start(survey: Survey, hypothesis: Hypothesis, settings: GpSettings) -> State:
    """The solution at the guesses, whatever the data, from which the search is single shooting.

    The other starts take the hidden fields to be level. Where those differ by orders of magnitude,
    as a short-lived intermediate and its source do, that drives good guesses to a false optimum.
    """
    state = _with_sizes(_state(survey, hypothesis, *next(_hidden_levels(survey)), settings))
    noise = replace(state.noise, tolerances=np.full_like(state.noise.tolerances, _SOLVED))
    ignored = {name: _IGNORED * level for name, level in noise.levels.items()}
    state = replace(state, noise=replace(noise, levels=ignored), held_above=0.0)
    for _ in range(_SOLVES):
        state = find_mode(state, settings, replace(STAGE, evidence_steps=0)).state.measured()
    return _with_sizes(replace(state, noise=noise, held_above=np.inf))


def _is_alike(one: Estimate, other: Estimate) -> bool:
    pairs = ((one.shared, other.shared), (one.local, other.local))
    return all(np.allclose(*pair, atol=0.05) for pair in pairs)


def _holding(state: State, is_held: bool) -> State:
    return replace(state, held_above=state.noise.tolerances.max() / _RELEASE) if is_held else state


def _stated_level(survey: Survey, field: str) -> Floats | None:
    """The value that a condition gives a field in each experiment, unless that is zero."""
    records, model = survey.records, survey.records.model
    everyone = np.arange(len(records))
    for condition in model.conditions:
        residual = model.residual(condition.equation)
        points = np.array([task.bounds.mean(axis=0) for task in records.tasks])
        points[:, list(map(model.coordinates.index, condition.at))] = list(condition.at.values())
        others = set(symbols(residual)) - {field}
        if field in symbols(residual) and others <= {*model.given, *model.unknowns}:
            values: dict[str, Floats | float] = {n: p.guess for n, p in model.unknowns.items()}
            values |= {name: records.given(name, everyone, points) for name in model.given}
            try:
                level = evaluate(solve_for(residual, field), values) + np.zeros(len(records))
            except InputError:
                continue
            return np.asarray(level) if np.isfinite(level).all() and level.any() else None
    return None


def _hidden_levels(survey: Survey) -> Iterator[tuple[dict[str, Floats], dict[str, Floats]]]:
    """Constant values for the hidden fields, never zero, with a guess at their spreads."""
    records = survey.records
    if not records.hidden:
        yield {}, {}
        return
    rates = [survey.rate_of((axis,))[0] for axis in range(len(records.model.coordinates))]
    scales, ones = Scales(records.tasks[0], np.array(rates)), np.ones(len(records))
    readings = [each for name, each in records.readings.items() if name in records.orders]
    like = max((float(np.sqrt(np.mean(each.values**2))) for each in readings), default=0.0)
    choices: list[dict[str, tuple[Floats, Floats]]] = [{}, {}, {}]
    for name in records.hidden:
        centre, spread = scales.of(name)
        if (stated := _stated_level(survey, name)) is not None:
            options = [(stated, np.abs(stated).mean() / 3 * ones)] * 2 + [
                (stated / 3, np.abs(stated).mean() / 3 * ones)
            ]
        elif centre != scales.origin(name):
            levels = [centre, centre, centre + spread / 2]
            options = [(each * ones, spread * ones) for each in levels]
        else:
            # A field is often in the units of the measured ones, if its equations allow for that.
            alike = like if not centre and spread / _ALIKE < like < spread * _ALIKE else spread
            levels = [alike, 3 * spread, 0.1 * min(alike, spread)]
            options = [((centre + e) * ones, max(e / 2, min(alike, spread)) * ones) for e in levels]
        for choice, option in zip(choices, options, strict=True):
            choice[name] = option
    seen = set()
    for choice in choices:
        if (key := tuple(float(level[0]) for level, _ in choice.values())) not in seen:
            seen.add(key)
            yield (
                {n: each[0] for n, each in choice.items()},
                {n: each[1] for n, each in choice.items()},
            )


def _state(
    survey: Survey,
    hypothesis: Hypothesis,
    levels: Mapping[str, Floats],
    spreads: Mapping[str, Floats],
    settings: GpSettings,
) -> State:
    records, model = survey.records, survey.records.model
    system, fields = survey.start(Formulation(records, hypothesis, {}), levels)
    system = replace(system, is_exact=not settings.equation_noise)
    local = np.append(fields, np.zeros(len(records) * len(records.own)))
    space = Space(hypothesis, {}, records.shared)
    estimate = Estimate(system.mesh, space, local, np.zeros(space.size))
    firsts = {name: survey.first_noise(name) for name in records.readings}
    tighter = records.hidden if len(records.hidden) < len(records.orders) else ()
    noise = Noise(
        {
            name: np.maximum(
                max(level, records.readings[name].least_noise),
                settings.min_noise * survey.spreads[name],
            )
            for name, (level, _) in firsts.items()
        },
        {name: weights for name, (_, weights) in firsts.items()},
        settings.first_tolerance * np.where(np.isin(records.subjects, tighter), _HIDDEN, 1.0),
    )
    state = State(Sizes(survey, system, estimate, spreads), estimate, np.zeros(0), noise)
    constants = {name: constant(len(hypothesis.inputs[name])) for name in model.functions()}
    return with_starts(state, constants).measured()


def with_rounded_edges(state: State) -> State:
    """With each root, logarithm and sign rounded over a small share of its argument's size."""
    form = state.system.formulation
    widths: dict[tuple[str, Expression], float] = {}

    # A square root's slope has no bound, so it is rounded over as much as the noise would hide.
    hidden = _UNSEEN * state.noise.relative(state.sizes.survey)
    shares = _ROUNDED | {"sqrt": max(_ROUNDED["sqrt"], hidden)}

    def width(function: str, argument: Expression) -> float:
        size = state.sizes.overall(argument) or 1.0
        if function == "/":
            signs = np.sign(state.sizes.values.of(argument)).mean()
            is_sum = len(summands(argument)) > 1
            size *= np.sign(signs) * (is_sum and abs(signs) > _ONE_SIGN)
        return widths.setdefault((function, argument), shares[function] * size)

    model = form.records.model
    quantities = model.quantities()
    for each in (
        *map(model.residual, model.equations),
        *map(quantities.__getitem__, form.records.readings),
    ):
        rounded(form.hypothesis.expand(each), width)
    form = Formulation(form.records, form.hypothesis, widths, form.returns)
    return state.measured(replace(state.system, formulation=form))


def _with_sizes(state: State) -> State:
    """With the edges rounded and the corrections sized, now that there are fields to measure."""
    state = with_rounded_edges(state)
    processes = state.estimate.space.processes.items()
    sized = {
        n: constant(each.basis.modes.shape[1], size_of(state.sizes, n)) for n, each in processes
    }
    return with_starts(state, sized).measured()


def _with_balanced_parameters(state: State, is_strict: bool = False) -> State | None:
    """None if every term with a parameter is about as large as those beside it, or if too few
    places are measured to show the size of a derivative in space."""
    system, sizes, estimate = state.system, state.sizes, state.estimate
    records, form = system.records, system.formulation
    places = [np.delete(each.points, records.time_axis, 1) for each in records.readings.values()]
    if 0 < max(len(np.unique(each)) for each in places) < _FEWEST_PLACES and not is_strict:
        return None
    inside = np.flatnonzero(sizes.held > 0)
    some = inside[:: len(inside) // _PROBES + 1]
    points = Points(records, system.mesh, system.collocation.places.take(some), is_inside=True)
    values, random = LocalValues(points, estimate), np.random.default_rng(0)
    table = {name: values[name] for name in symbols(*form.equations)}
    for name in table:
        base, order = records.model.derivative(name)
        if base in records.hidden and order:
            table[name] = sizes.of_symbol(name)[points.experiments] * random.standard_normal(
                len(some)
            )
    raws = balanced(form.equations, table, records.model.unknowns, is_strict)
    if not raws:
        return None
    shared = estimate.shared.copy()
    for name in records.shared:
        shared[estimate.space.places[name]] = raws.get(name, 0.0)
    own = np.tile([raws.get(name, 0.0) for name in records.own], len(records))
    moved = replace(estimate, local=np.append(estimate.fields, own), shared=shared)
    return replace(state, estimate=moved).measured()
