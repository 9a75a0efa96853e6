"""The best formulas for a function, from its posterior draws.

For the posterior mean μ and covariance C at some points, a formula f has the misfit
(f − μ)ᵀ (C + τ² I)⁻¹ (f − μ), where τ is a nugget. So it has to follow the function closely where
that is well known, and may stray where it is not.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from methods.gp.formulas.candidate import Candidate
from methods.gp.formulas.library import named
from methods.gp.formulas.likelihood import Likelihood
from methods.gp.formulas.search import Grid, Search
from methods.gp.formulas.vocabulary import library_for
from problems.arrays import Floats
from problems.model import Model

# The nugget, as a share of the band; and its least and greatest share of the function.
_OF_THE_BAND, _FINEST, _COARSEST = 0.3, 1e-5, 3e-3
# A method whose draws are too alike leaves the best formula with a χ² above this.
_TOO_FINE = 30.0


def search_draws(
    model: Model, name: str, arguments: Mapping[str, Floats], draws: Floats, added: Sequence[str]
) -> tuple[Likelihood, list[Candidate]]:
    """The formulas come with the likelihood that ranks them. `draws` has shape (draws, points)."""
    points, mean = np.array(list(arguments.values())), draws.mean(axis=0)
    grid = Grid(library_for(model, name, arguments, added), named(list(points)))
    _, values, vectors = np.linalg.svd((draws - mean) / np.sqrt(len(draws) - 1), False)
    size = float(np.linalg.norm(mean)) or 1.0
    nugget = max(_OF_THE_BAND * float(np.linalg.norm(draws.std(axis=0))), _FINEST * size)
    while True:
        shrink = 1 - nugget / np.hypot(values, nugget)
        weights = (np.eye(len(mean)) - vectors.T @ (shrink[:, None] * vectors)) / nugget
        typical = float(np.sqrt(np.mean(mean**2)))
        likelihood = Likelihood(points, weights, weights @ mean, 0.0, typical)
        found = Search(likelihood, grid).best()
        if found[0].misfit < _TOO_FINE or nugget >= _COARSEST * size:
            return likelihood, found
        nugget = min(nugget * max(3.0, np.sqrt(found[0].misfit / _TOO_FINE)), _COARSEST * size)
