"""The corrections' bases, which follow the ranges that their arguments take."""

from dataclasses import replace

import numpy as np

from methods.gp.basis import ROUGH, STATIONARY, Basis, lowest_modes
from methods.gp.hypothesis import Hypothesis, process_symbol
from methods.gp.local.linearisation import State
from methods.gp.local.rows import LocalValues, Rows
from methods.gp.local.sizes import Sizes
from methods.gp.local.system import Formulation
from methods.gp.mode import Mode
from methods.gp.resolution import refined, transferred
from methods.gp.space import RESIDUAL, Process, Space, Start
from methods.gp.spectrum import Spectra
from problems.arrays import Floats
from problems.model.algebra import summands
from problems.model.calculus import partial_derivative
from problems.model.expression import Symbol, symbols

# The most entries in the dense part of the Jacobian that a larger basis may bring.
_MOST_ENTRIES = 2 * 10**6
_PROBES = 1000
_FIRST_DEGREES, _NARROWER = {1: 24.0, 2: 9.0, 3: 6.0}, 2.0
# A narrow box under the smooth prior, for a function of the time or one with many wiggles.
_CLOSE = 1.25
# The other prior starts with a short length. From a long one, quick wiggles would pass for noise.
_MANY_DEGREES, _SHORT = 60, 0.1


def _affordable(state: State, most: int) -> int:
    entries = state.system.places[-1].stop * max(len(state.estimate.space.processes), 1)
    return min(most, _MOST_ENTRIES // entries)


def _starts(state: State) -> dict[str, Start]:
    space = state.estimate.space
    return {
        name: Start(
            process, state.estimate.shared[space.places[name]], state.hyperparameters[place]
        )
        for (name, process), place in zip(space.processes.items(), space.prior.places, strict=True)
    }


def restructured(
    state: State, hypothesis: Hypothesis, changes: dict[str, Start], raws: dict[str, Floats]
) -> State:
    """With some new processes, and with new raw unknowns for some formulas."""
    old, shared, form = state.estimate.space, state.estimate.shared, state.system.formulation
    starts = {
        name: start
        for name, start in (_starts(state) | changes).items()
        if hypothesis.has_process(name)
    }
    values = {name: shared[old.places[name].start] for name in form.records.shared}
    for name in hypothesis.formulas:
        own = raws[name] if name in raws else old.raws(name, shared)
        values |= zip(hypothesis.constants(name), own, strict=True)
    estimate = replace(
        state.estimate,
        space=Space(hypothesis, {n: each.process for n, each in starts.items()}, tuple(values)),
        shared=np.concatenate(
            [*(each.coefficients for each in starts.values()), [*values.values()]]
        ),
    )
    hyperparameters = np.concatenate([[], *(each.hyperparameters for each in starts.values())])
    state = replace(state, estimate=estimate, hyperparameters=hyperparameters)
    if hypothesis is form.hypothesis:
        return state
    form = Formulation(form.records, hypothesis, form.widths, form.returns)
    return state.measured(replace(state.system, formulation=form))


def with_starts(state: State, changes: dict[str, Start]) -> State:
    return restructured(state, state.system.formulation.hypothesis, changes, {})


def constant(inputs: int, size: float = 1.0) -> Start:
    """A correction that is one number, zero, for as long as its arguments are not known."""
    bounds, modes = np.array([[-1.0] * inputs, [1.0] * inputs]), np.zeros((1, inputs), np.intp)
    basis = Basis(bounds, np.full(inputs, STATIONARY), modes)
    return Start(Process(basis, 0.0, size), np.zeros(1), Spectra([basis], 0, ()).mean)


def size_of(sizes: Sizes, name: str) -> float:
    """A process's typical size: that of the other terms, or a small share of its formula's."""
    form, symbol = sizes.system.formulation, process_symbol(name, ()).name
    is_positive = form.records.model.corrections[name].positive_near
    if name in form.hypothesis.formulas and not is_positive:
        return RESIDUAL * (
            sizes.overall(form.prepared(Symbol(name))) or _matching_size(sizes, symbol)
        )
    if is_positive:
        return RESIDUAL if name in form.hypothesis.formulas else 1.0
    return _matching_size(sizes, symbol)


def _matching_size(sizes: Sizes, symbol: str) -> float:
    form = sizes.system.formulation
    for equation, lead in zip(form.equations, form.leads, strict=True):
        if factor := sizes.overall(partial_derivative(equation, symbol)):
            others = (term for term in summands(equation) if symbol not in symbols(term))
            usual = sizes.overall(partial_derivative(equation, lead)) * sizes.of_symbol(lead).mean()
            return float(max([0.3 * usual, *map(sizes.overall, others)]) / factor)
    for (*_, rows), _ in sizes.system.of_kind("observation"):
        assert isinstance(rows, Rows)
        values = LocalValues(rows.points, sizes.estimate)
        if factor := float(np.linalg.norm(values.of(partial_derivative(rows.expression, symbol)))):
            return float(np.linalg.norm(rows.targets)) / factor or 1.0
    return 1.0


def _arguments(sizes: Sizes, name: str) -> list[Floats]:
    """The values of each input of a function, over all its uses."""
    hypothesis = sizes.system.formulation.hypothesis
    uses = [hypothesis.inputs[each] for each in hypothesis.model.functions()[name]]
    return [
        np.concatenate([sizes.values.of(each)[sizes.held > 0] for each in same])
        for same in zip(*uses, strict=True)
    ]


def _bounds(arguments: list[Floats]) -> Floats:
    low, high = np.nanmin(arguments, axis=1), np.nanmax(arguments, axis=1)
    size = np.maximum(np.abs(low), np.abs(high))
    spare = np.where(high - low > 1e-9 * size, 0.0, np.where(size > 0, size, 1.0))
    return np.array([low - spare, high + spare])


def _first_basis(state: State, name: str, bounds: Floats, most: int) -> Basis:
    """A narrower box spends fewer functions on where there are no data, which counts in several
    inputs. A function of a coordinate starts as fine as the fields are."""
    records, inputs = state.system.records, state.system.formulation.hypothesis.inputs[name]
    factor = STATIONARY if len(inputs) == 1 else _NARROWER
    factor = _CLOSE if state.system.formulation.hypothesis.reads_time else factor
    degrees = np.full(len(inputs), _FIRST_DEGREES.get(len(inputs), 5.0))
    for axis, coordinate in enumerate(records.model.coordinates):
        reads = [coordinate in symbols(each) for each in inputs]
        spans = [np.ptp(task.bounds[:, axis]) for task in records.tasks]
        radians = np.max(state.sizes.survey.rate_of((axis,)) * spans)
        degrees[reads] = np.maximum(degrees[reads], 2 * factor * radians)
    logarithmic = state.system.formulation.hypothesis.logarithmic(name)
    modes = lowest_modes(degrees, most)
    return Basis(bounds, np.full(len(inputs), factor), modes, logarithmic=logarithmic)


def _on_basis(state: State, name: str, basis: Basis, hyperparameters: Floats) -> Start:
    """The function as it is, by regression along the fitted solution."""
    process, coefficients, _ = _starts(state)[name]
    some = [
        np.nan_to_num(each[:: len(each) // _PROBES + 1]) for each in _arguments(state.sizes, name)
    ]
    values, size = (
        process.size * process.basis.tables(some).series(coefficients),
        size_of(state.sizes, name),
    )
    stds = np.exp(Spectra([basis], 0, ()).log_variances(hyperparameters) / 2)
    design = basis.tables(some).design(()) * stds
    found = np.linalg.lstsq(design, values / size, rcond=1e-5)[0] * stds
    return Start(Process(basis, 0.0, size), found, hyperparameters)


def fitted_to_arguments(state: State, most: int) -> State:
    """With a new basis for each constant, and for each function whose arguments have moved."""
    changes = {}
    for name, (process, coefficients, hyperparameters) in _starts(state).items():
        old, new = process.basis.bounds, _bounds(_arguments(state.sizes, name))
        narrower = np.minimum(np.diff(old, axis=0), np.diff(new, axis=0))
        if len(coefficients) == 1:
            changes[name] = _on_basis(
                state, name, _first_basis(state, name, new, most), hyperparameters
            )
        elif (np.abs(new - old) > narrower / 4).any():
            changes[name] = _on_basis(
                state, name, replace(process.basis, bounds=new), hyperparameters
            )
    return with_starts(state, changes) if changes else state


def with_other_priors(state: State, most: int) -> State:
    """With a rough prior on each correction that has a smooth one, and the other way round."""
    most, changes = _affordable(state, most), {}
    for name, (process, _, hyperparameters) in _starts(state).items():
        bounds = _bounds(_arguments(state.sizes, name))
        inputs, is_rough = bounds.shape[1], ROUGH in process.basis.boundary_factor
        degrees = np.maximum(process.basis.sizes, _MANY_DEGREES * (inputs == 1))
        modes = lowest_modes(degrees, max(most, len(process.basis)))
        factors = np.full(inputs, _CLOSE if is_rough else ROUGH)
        basis = replace(process.basis, bounds=bounds, boundary_factor=factors, modes=modes)
        first = Spectra([basis], 0, ()).mean
        first[0], first[2:] = hyperparameters[0], np.log(_SHORT) * (inputs == 1)
        changes[name] = _on_basis(state, name, basis, first)
    return with_starts(state, changes).measured()


def with_finer_bases(state: State, mode: Mode, most: int) -> State:
    most, changes = _affordable(state, most), {}
    for name, (process, coefficients, hyperparameters) in _starts(state).items():
        if (larger := refined(mode, name, most)) is not process.basis:
            found = transferred(coefficients, process.basis, larger)
            changes[name] = Start(process._replace(basis=larger), found, hyperparameters)
    return with_starts(state, changes) if changes else state
