"""The formulas that are worth fitting, by the posterior of a correction's Gaussian process."""

from collections.abc import Sequence

import numpy as np

from methods.gp.formulas.candidate import Candidate
from methods.gp.formulas.from_draws import search_draws
from methods.gp.formulas.likelihood import spread_out
from methods.gp.hypothesis import process_symbol
from methods.gp.proposals import in_own_names
from methods.gp.series.mode import SeriesMode
from methods.gp.space import Values
from problems.arrays import Floats
from problems.model.calculus import partial_derivative
from problems.model.expression import Symbol

_POINTS, _DRAWS = 200, 300
# A formula with a larger χ² than this cannot come near the process's evidence.
_HOPELESS = 300.0


def propose(mode: SeriesMode, name: str, probes: Floats, added: Sequence[str]) -> list[Candidate]:
    """The draws are of the function at the mode's arguments, to first order."""
    space, hypothesis = mode.space, mode.space.hypothesis
    normals = np.random.default_rng(0).standard_normal((_DRAWS // 2, space.size))
    steps = mode.evidence.posterior.deviations(normals)[:, space.places[name]]
    values, model, rows = Values(space, probes, mode.coefficients), hypothesis.model, []
    for use in model.functions()[name]:
        function, symbol = hypothesis.expand(Symbol(use)), process_symbol(use, ()).name
        changes = steps @ values.jacobian(symbol, values.of(partial_derivative(function, symbol))).T
        own, arguments = values.of(function), map(values.of, hypothesis.arguments_of(use).values())
        rows.append(np.vstack([*arguments, own + changes, own - changes]))
    table = np.hstack(rows)
    table = table[:, np.isfinite(table).all(axis=0)]
    points, draws = np.split(table[:, spread_out(table[:-_DRAWS], _POINTS)], [-_DRAWS])
    found = search_draws(*in_own_names(hypothesis, name, points), draws, added)[1]
    return found if found[0].misfit < _HOPELESS else []
