"""The formulas that are worth fitting, by the likelihood of a correction to first order.

The equations carry a change in the correction through to the measurements. That response is found
for a basis of the library's terms, and any other function is interpolated in that basis. The
fields, the parameters and the other corrections are projected out.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.linalg import qr, solve_triangular

from methods.gp.formulas.candidate import Candidate
from methods.gp.formulas.library import Term, named
from methods.gp.formulas.likelihood import Likelihood, spread_out
from methods.gp.formulas.search import Grid, Search
from methods.gp.formulas.vocabulary import library_for
from methods.gp.hypothesis import Hypothesis, formula_arguments
from methods.gp.space import RESIDUAL, Space, Values
from problems.arrays import Floats
from problems.model import Model
from problems.model.algebra import substitute
from problems.model.calculus import partial_derivative
from problems.model.edges import clamped
from problems.model.expression import Expression, Number, Symbol, compiled, symbols
from problems.model.joint import owners

_POINTS, _FROM_FAMILIES, _TOLERANCE = 400, 500, 1e-7
# The basis has at most this many functions, and its responses at most this many entries.
_LARGEST_BASIS, _MOST_ENTRIES = 220, 10**7
# A parameter can stand in for a term if it leaves less than this share of the term's effect.
_ABSORBED = 1e-5

Effects = Callable[[Expression, Values], Floats]
"""From a residual as it was written, and the symbols at some points, to rows of changes in it."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Sensitivity:
    """A fit's whitened residuals to first order, with its fields eliminated."""

    space: Space
    shared: Floats
    prior_stds: Floats
    residuals: Floats
    jacobian: Floats
    """Their derivatives by the shared unknowns."""
    variance: float
    """That of each residual."""
    has_plain_errors: bool
    """Whether the equations are exact and the errors independent."""
    along: Callable[[Expression], Floats]
    """An expression's values along the fitted solutions."""
    typical: Callable[[Expression], float]
    """The root mean square of those."""
    prepared: Callable[[Expression], Expression]
    """An expression as the fit evaluates it."""
    respond: Callable[[Effects], Floats]
    """What each row of some effects adds to the residuals, as a column."""


def propose(
    linear: Sensitivity, name: str, added: Sequence[str], is_thorough: bool = True
) -> list[Candidate]:
    """The likeliest formulas for a correction that has a function of its own, the best first."""
    hypothesis, model = linear.space.hypothesis, linear.space.hypothesis.model
    uses = model.functions()[name]
    each_use = (
        [*hypothesis.arguments_of(use).values(), hypothesis.expand(Symbol(use))] for use in uses
    )
    trees = zip(*each_use, strict=True)
    along = np.array([np.hstack(list(map(linear.along, same))) for same in trees])
    along = along[:, np.isfinite(along).all(axis=0)]
    along = along[:, spread_out(along[:-1], _POINTS)]
    points, values = along[:-1], along[-1]
    grid = Grid(library_for(*in_own_names(hypothesis, name, points), added), named(list(points)))
    typical = linear.typical(hypothesis.expand(Symbol(name)))
    likelihood, absorbed = _likelihood(linear, name, grid, points, typical)
    if not linear.has_plain_errors:
        # The model is then only close to the truth, and could be mended with ever more small terms.
        # That is left to a Gaussian process beside the formula.
        own = _without(values, grid, absorbed)
        likelihood = likelihood.with_nuggets(RESIDUAL * np.hypot(own.std(), own))
    present = hypothesis.formulas.get(name)
    seeds = [present.at(linear.space.raws(name, linear.shared))] if present else []
    found = Search(likelihood, grid).best(seeds, is_thorough)
    # With such a term, a formula only restates a shorter one with another parameter value.
    return [each for each in found if each.key & absorbed <= found[0].key]


def in_own_names(
    hypothesis: Hypothesis, name: str, points: Floats
) -> tuple[Model, str, dict[str, Floats]]:
    """One experiment's model, in whose names a user writes terms, and a correction's name and
    arguments there."""
    first, *others = hypothesis.task.experiments
    own = owners(first.model, 1 + len(others)).get(name, [name])[0]
    return first.model, own, dict(zip(formula_arguments(first.model, own), points, strict=True))


def _without(values: Floats, grid: Grid, terms: frozenset[str]) -> Floats:
    """What is left of a function beside some terms and a constant. Their shares in it depend on
    the parameters' values and on the fields' offsets, and so say nothing of its size."""
    rows = [row for row, each in enumerate(grid.starts) if each.term.text in terms]
    design = np.vstack([np.ones(len(values)), grid.values[rows]]).T
    return np.asarray(values - design @ np.linalg.lstsq(design, values)[0])


def _likelihood(
    linear: Sensitivity, name: str, grid: Grid, points: Floats, typical: float
) -> tuple[Likelihood, frozenset[str]]:
    """It comes with the terms for which a parameter of the model can stand in exactly."""
    space, shared = linear.space, linear.shared
    most = min(_LARGEST_BASIS, max(_MOST_ENTRIES // len(linear.residuals), 30))
    terms, orthonormal, mixing = _basis(grid, most)
    responses = linear.respond(partial(_effects, linear, name, terms, mixing))
    # What the residuals would be with no such correction takes the place of its own response.
    responses[:, -1] = linear.residuals - responses[:, -1]
    others, stds = np.delete(np.arange(space.size), space.columns(name)), linear.prior_stds
    priors = np.zeros((len(others), len(others) + len(terms) + 1))
    priors[:, : len(others)], priors[:, -1] = np.diag(1 / stds[others]), (shared / stds)[others]
    rows = np.column_stack([linear.jacobian[:, others], responses])
    data = np.asarray(np.linalg.qr(rows, "r")) / np.sqrt(linear.variance)
    reduced = np.asarray(np.linalg.qr(np.vstack([data, priors]), "r"))[len(others) :, len(others) :]
    plain = np.flatnonzero(grid.reaches == 0)
    effects = data[:, len(others) : -1] @ (grid.values[plain] @ orthonormal).T
    parameters = data[:, np.flatnonzero(np.isin(others, space.parameter_columns))]
    left = effects - parameters @ np.linalg.lstsq(parameters, effects)[0]
    is_absorbed = np.linalg.norm(left, axis=0) < _ABSORBED * np.linalg.norm(effects, axis=0)
    absorbed = frozenset(grid.starts[row].term.text for row in plain[is_absorbed])
    return Likelihood.of(
        points, reduced[:, :-1] @ orthonormal.T, -reduced[:, -1], typical
    ), absorbed


def _basis(grid: Grid, most: int) -> tuple[list[Expression], Floats, Floats]:
    """Terms that span the grid's, the simplest first; orthonormal functions of the same span at
    the points; and each term's share in each of those functions."""
    inner = np.flatnonzero(grid.reaches > 0)
    some = np.random.default_rng(0).permutation(inner)[:_FROM_FAMILIES]
    rows = np.append(np.flatnonzero(grid.reaches == 0), some)
    priorities = np.exp(-grid.complexities[rows] / 2)
    orthonormal, upper, order = qr(grid.values[rows].T * priorities, mode="economic", pivoting=True)
    sizes = np.abs(upper.diagonal())
    count = min(most, int(np.sum(sizes > _TOLERANCE * sizes[0])))
    chosen, upper = rows[order[:count]], upper[:count, :count] / priorities[order[:count]]
    terms = [_expression(*grid.starts[row]) for row in chosen]
    mixing = solve_triangular(upper, np.diag(1 / grid.sizes[chosen]), trans="T")
    return terms, orthonormal[:, :count], mixing


def _expression(term: Term, free: Sequence[float]) -> Expression:
    return term.with_constants(list(map(Number, free)))


def _effects(
    linear: Sensitivity,
    name: str,
    terms: list[Expression],
    mixing: Floats,
    expression: Expression,
    values: Values,
) -> Floats:
    """A row for what each function of the basis adds to an expression as the correction, and a last
    row for what the present correction adds."""
    hypothesis, zero = linear.space.hypothesis, np.zeros(len(values.points))
    model, found = hypothesis.model, np.zeros((len(mixing) + 1, len(zero)))
    for symbol in symbols(expression):
        base, order = model.derivative(symbol)
        if base in model.corrections and model.function_of(base) == name:
            inner = hypothesis.arguments_of(base)
            trees = (model.along(substitute(each, inner), order) for each in terms)
            own = [compiled(clamped(each))(values) + zero for each in trees]
            own = list(mixing @ np.nan_to_num(own, posinf=0.0, neginf=0.0))
            own.append(values.of(linear.prepared(Symbol(symbol))))
            found += values.of(linear.prepared(partial_derivative(expression, symbol))) * own
    return found
