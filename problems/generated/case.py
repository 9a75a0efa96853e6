"""From a recipe and a seed to one dimensionless case: a system, its experiments and their data."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from problems.arrays import Floats
from problems.generated import errors, terms
from problems.generated.dynamics import Dynamics, Experiment
from problems.generated.systems import INPUT, LAG, ORDINARY, Kind, System, log_uniform
from problems.missing_term import TERM
from problems.model.inputs import Input
from problems.model.timing import Schedule

_PROBES, _PLANE_PROBES, _STOCHASTIC_STEPS = 400, 12, 2000
# The missing term's size, as a share of that of the rate which it is added to.
_SHARES = (0.15, 0.6)


@dataclass(frozen=True)
class Recipe:
    """How a family draws its cases. Each pair is a range, on a logarithmic scale."""

    systems: Sequence[Kind] = ORDINARY
    term: terms.Shape = terms.formula
    samples: tuple[int, int] = (60, 250)
    """The number of times at which each experiment is measured."""
    is_irregular: bool = False
    noise: tuple[float, float] = (0.01, 0.05)
    """As a share of each field's standard deviation."""
    error_model: errors.ErrorModel = errors.white
    process_noise: tuple[float, float] | None = None
    """How far it alone would move a variable in a tenth of the record, as a share of its spread."""
    unknowns: int = 1
    """The most constants that a method must infer."""
    guess_error: float = 2.0
    """The largest factor by which the guess at one of them is off."""
    hides_a_field: bool = False
    experiments: tuple[int, int] = (1, 1)
    doses: tuple[int, int] | None = None
    """The number in each experiment."""
    counts: tuple[float, float] | None = None
    """The largest mean of each field, if it is counted. `noise` then plays no part."""
    censored: tuple[float, float] | None = None
    """The share of the readings that lie below the limit of detection."""
    lag: tuple[float, float] | None = None
    """The input's delay, as a share of the system's duration. A method must infer it."""


class Readings(NamedTuple):
    """The measurements of one field in one experiment."""

    experiment: int
    field: str
    times: Floats
    places: Floats | None
    values: Floats
    errors: Floats
    covariance: Floats
    per_unit: float | None = None
    """If they are counts: the count that stands for a value of 1."""
    limit: float = -np.inf
    """A method learns of a value below it only that it lies there."""


@dataclass(frozen=True, eq=False)
class Case:
    experiments: list[Experiment]
    held_out: Experiment
    readings: list[Readings]
    guesses: dict[str, float]
    """Of the constants that a method must infer."""
    term_constants: tuple[str, ...]
    """Those of the missing term; none if it has no known form."""
    process_noise: Floats
    """The standard deviation that it adds to each variable in unit time."""

    @property
    def dynamics(self) -> Dynamics:
        return self.held_out.dynamics


def draw_case(recipe: Recipe, random: Generator) -> Case:
    """The kind of system is drawn once, so that the kinds which often fail are not rarer."""
    kind = recipe.systems[int(random.integers(len(recipe.systems)))]
    while True:
        try:
            return _attempt(recipe, kind(random), random)
        except FloatingPointError:
            continue


def _attempt(recipe: Recipe, system: System, random: Generator) -> Case:
    if recipe.lag:
        lag = {LAG: log_uniform(random, *recipe.lag) * system.duration}
        system = replace(system, constants={**system.constants, **lag})
    bare = Dynamics(system, system.own_term or "0", system.constants)
    count = round(log_uniform(random, *recipe.experiments))
    *plain, other = (_experiment(bare, random) for _ in range(count + 1))
    if recipe.doses:
        *plain, other = (_dosed(each, recipe.doses, random) for each in (*plain, other))
    dynamics, constants = (
        (bare, ["c0"]) if system.own_term else _with_term(recipe, plain[0], random)
    )
    levels = np.zeros(len(other.start))
    if recipe.process_noise:
        levels = _process_noise(log_uniform(random, *recipe.process_noise), plain[0], random)
    if system.own_term and not system.wall:
        # No fit can forecast chaos for long.
        other = replace(other, duration=other.duration / 8)
    *experiments, other = (_disturbed(each, dynamics, levels, random) for each in (*plain, other))
    for each in (*experiments, other):
        _refuse_degenerate(each)
    guesses = {
        name: system.constants[name] * recipe.guess_error ** random.uniform(-1, 1)
        for name in (*system.identifiable[: recipe.unknowns], *[LAG] * bool(recipe.lag))
    }
    readings = _measured(recipe, experiments, random)
    return Case(experiments, other, readings, guesses, tuple(constants), levels)


def _probed(experiment: Experiment) -> tuple[Floats, Floats]:
    is_plane = len(experiment.dynamics.system.space) > 1
    times = np.linspace(0, experiment.duration, _PLANE_PROBES if is_plane else _PROBES)
    return times, experiment.states(times)


def _experiment(dynamics: Dynamics, random: Generator) -> Experiment:
    system, duration = dynamics.system, dynamics.system.duration
    start = random.uniform(*np.transpose(list(system.starts.values())))
    if system.wall:
        numbers = np.linalg.norm(dynamics.wavenumbers, axis=1) / np.pi
        stds = np.where(numbers < 2.5, 1, 0.5)[numbers > 0]
        profile = random.normal(0, stds) @ dynamics.waves[numbers > 0]
        start = np.interp(profile, (profile.min(), profile.max()), system.starts["u"])
    forcing = Input.constant(0)
    if any(INPUT in text for text in system.rates.values()):
        duration *= random.uniform(0.6, 1.4)
        switches = np.sort(np.append(0, random.uniform(0, duration, random.integers(2, 7))))
        forcing = Input((0,), switches[:, None], random.uniform(0, 2, len(switches)))
    return Experiment(dynamics, start, duration, forcing)


def _dosed(plain: Experiment, counts: tuple[int, int], random: Generator) -> Experiment:
    times = np.sort(random.uniform(0.05, 0.95, round(log_uniform(random, *counts))))
    spread = plain.dynamics.symbols(_probed(plain)[1])[plain.dynamics.system.dosed].std()
    sizes = spread * random.uniform(0.5, 2, len(times))
    return replace(plain, doses=Schedule(times * plain.duration, sizes))


def _with_term(recipe: Recipe, plain: Experiment, random: Generator) -> tuple[Dynamics, list[str]]:
    """The dynamics with a random term of a fitting size, and the names of that term's constants."""
    bare, (times, states) = plain.dynamics, _probed(plain)
    system, symbols = bare.system, bare.symbols(states)
    term = recipe.term(random, {name: symbols[name].ravel() for name in system.arguments})
    unit = Dynamics(system, term.text, {**system.constants, **term.constants})
    forcing, values = plain.forcing_at(times), np.abs(unit.values(states)[TERM])
    is_changed = (unit.rates(states, forcing) != bare.rates(states, forcing)).any(axis=1)
    rates = np.abs(bare.rates(states, forcing)[is_changed])
    # A term that is large only briefly is sized by its peak.
    size = max(np.sqrt(np.mean(values**2)), values.max() / 3)
    factor = log_uniform(random, *_SHARES) * np.quantile(rates, 0.8) / size
    factor = float(factor * random.choice([-1, 1]))
    constants = {**unit.constants, "c0": factor}
    assumed = term.assumed and f"{factor!r}*{term.assumed}"
    has_form = bool(term.constants) or recipe.term in (terms.formula, terms.single)
    return Dynamics(system, f"c0*({term.text})", constants, assumed), [
        "c0",
        *term.constants,
    ] * has_form


def _process_noise(share: float, plain: Experiment, random: Generator) -> Floats:
    """It drives one or more of the equations, and never the definition of a rate such as x_t."""
    rates = plain.dynamics.system.rates
    driven = random.permutation([n for n, name in enumerate(rates) if f"{name}_t" not in rates])
    is_driven = np.isin(np.arange(len(rates)), driven[: random.integers(1, len(driven) + 1)])
    spreads = _probed(plain)[1].std(axis=1)
    return np.asarray(is_driven * share * spreads / np.sqrt(plain.duration / 10))


def _disturbed(plain: Experiment, true: Dynamics, levels: Floats, random: Generator) -> Experiment:
    if not levels.any():
        return replace(plain, dynamics=true)
    stds = levels[:, None] * np.sqrt(plain.duration / _STOCHASTIC_STEPS)
    kicks = stds * random.standard_normal((len(levels), _STOCHASTIC_STEPS))
    return replace(plain, dynamics=true, kicks=kicks)


def _refuse_degenerate(experiment: Experiment) -> None:
    """The fields must vary, and the missing term must not vanish along the solution."""
    values = experiment.dynamics.values(_probed(experiment)[1])
    spreads = [values[name].std() for name in experiment.dynamics.system.fields]
    if min(spreads) < 0.05 or np.sqrt(np.mean(values[TERM] ** 2)) < 1e-3:
        raise FloatingPointError("The solution says nothing of the missing term.")


def _measured(recipe: Recipe, experiments: list[Experiment], random: Generator) -> list[Readings]:
    dynamics, found = experiments[0].dynamics, []
    system, first = dynamics.system, dynamics.symbols(_probed(experiments[0])[1])
    seen = [name for name in system.fields if not recipe.hides_a_field or name != system.hideable]
    levels = {name: log_uniform(random, *recipe.noise) * first[name].std() for name in seen}
    count = round(log_uniform(random, *recipe.samples))
    per_unit = {
        n: log_uniform(random, *recipe.counts) / float(first[n].max())
        for n in seen
        if recipe.counts
    }
    for index, experiment in enumerate(experiments):
        times, places = np.linspace(0, experiment.duration, count), None
        if recipe.is_irregular:
            times[1:-1] = np.sort(random.uniform(0, experiment.duration, count - 2))
        if system.wall:
            ticks = [np.linspace(0, 1, random.integers(15, 35)) for _ in system.space]
            *columns, times = (each.ravel() for each in np.meshgrid(*ticks, times, indexing="ij"))
            places = np.column_stack(columns)
        truth = experiment.values(times, places)
        for name, level in levels.items():
            if unit := per_unit.get(name):
                if truth[name].min() <= 0:
                    raise FloatingPointError("A field that is not positive cannot be counted.")
                counts, variances = errors.counted(random, unit * truth[name])
                own, covariance = counts / unit - truth[name], variances / unit**2
            else:
                covariance = level**2 * recipe.error_model(random, truth[name])
                own = errors.drawn(random, covariance)
            values, limit = truth[name] + own, -np.inf
            if recipe.censored:
                limit = float(np.quantile(truth[name], log_uniform(random, *recipe.censored)))
            found.append(Readings(index, name, times, places, values, own, covariance, unit, limit))
    return found
