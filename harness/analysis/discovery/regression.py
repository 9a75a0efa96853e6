"""Best-subset regression of a function's posterior on a library of terms.

For the posterior mean μ and covariance C at some points, a subset S of the library Φ costs

    min_c (μ − Φ_S c)ᵀ (C + τ² I)⁻¹ (μ − Φ_S c) + Σ_{j ∈ S} (6 + complexityⱼ),

where τ is a small nugget. A beam search finds the cheapest subset. The library is that of SINDy
(Brunton et al., 2016). Inclusion probabilities come from repeating the choice for each draw, as
Fasel et al. (2022) do for each bootstrap sample.
"""

from collections.abc import Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from problems.arrays import Floats

MOST_TERMS = 5
# What a term must gain in χ². A useless one gains about 2 on a draw: 1 for the data's noise, and
# 1 for the draw's own.
_TERM_COST = 6.0
# The subsets of one size that are grown into the next.
_BEAM = 400
# Shares of the function's size: how closely a formula is asked to follow it, at least and at most,
# and the misfit at which it no longer counts as following it.
_FINEST, _COARSEST, _MISFIT = 1e-5, 0.01, 0.05
_SAME = 1e-6
# The share of a parameter's variance that the function must account for, to settle it.
_LINKED = 0.6


class Term(NamedTuple):
    text: str
    complexity: float
    """Added to its cost, so that the plainer of two terms that fit alike is chosen."""


class Regression(NamedTuple):
    chosen: tuple[int, ...]
    coefficients: Floats
    """Of the chosen terms, shape (draws, chosen)."""
    inclusion: Floats
    """For every term, the share of the draws whose own best formula has it."""
    misfit: float
    """Of the formula from the posterior mean, as a share of that mean's size."""
    fits: bool
    parameters: Floats
    """Their means, given the formula; NaN for those that it says little about."""


def default_terms(arguments: Sequence[str]) -> list[Term]:
    """Polynomials to degree 3, x·|x|, sines and cosines."""
    names = [text if text.isidentifier() else f"({text})" for text in arguments]
    terms = [Term("1", 0.0)]
    for degree in (1, 2, 3):
        for factors in combinations_with_replacement(names, degree):
            powers = {name: factors.count(name) for name in factors}
            terms.append(
                Term("*".join(n if p == 1 else f"{n}**{p}" for n, p in powers.items()), degree / 2)
            )
    terms += [Term(f"{name}*abs({name})", 2.0) for name in names]
    return terms + [
        Term(f"{function}({text})", 3.0) for text in arguments for function in ("sin", "cos")
    ]


def regress(library: Floats, complexity: Floats, draws: Floats, parameters: Floats) -> Regression:
    """`library` has shape (points, terms), `draws` (draws, points), `parameters` (draws, any).

    A misfit is measured against the posterior's covariance, so a formula has to follow the
    function closely where that is well known, and may stray where it is not.
    """
    mean = draws.mean(axis=0)
    deviations, norms = draws - mean, np.linalg.norm(library, axis=0)
    size = float(np.linalg.norm(mean)) or 1.0
    unit = library / np.where(norms > 0, norms, 1.0)
    usable = _distinct(unit, complexity)
    closest = np.sqrt(_search(unit, mean[None], usable)[1].min()) / size
    nugget = np.clip(2 * closest, _FINEST, _COARSEST) * size / np.sqrt(_TERM_COST)

    # The covariance is that of the draws, plus the nugget's in every direction.
    _, values, vectors = np.linalg.svd(deviations / np.sqrt(len(draws) - 1), full_matrices=False)
    shrink = 1 - nugget / np.hypot(values, nugget)

    def whitened(columns: Floats) -> Floats:
        return np.asarray((columns - vectors.T @ (shrink[:, None] * (vectors @ columns))) / nugget)

    design, targets = whitened(unit), whitened(np.vstack([mean, draws]).T).T
    subsets, squares = _search(design, targets, usable)
    costs = np.array([sum(_TERM_COST + complexity[index] for index in each) for each in subsets])
    best, *own = (subsets[index] for index in (squares + costs[:, None]).argmin(axis=0))
    counts = np.bincount([index for each in own for index in each], minlength=len(norms))
    chosen = list(best)
    solved = np.linalg.lstsq(design[:, chosen], targets.T)[0].T
    formula = unit[:, chosen] @ solved[0]

    # Where a parameter trades off against the function, a formula settles the parameter too.
    centred = parameters - parameters.mean(axis=0)
    links = whitened(deviations.T @ centred / (len(draws) - 1))
    shift = links.T @ whitened((formula - mean)[:, None])[:, 0]
    is_linked = np.sum(links**2, axis=0) > _LINKED * centred.var(axis=0)
    scale = np.where(centred.any(axis=0), centred.std(axis=0), 1.0)
    trade = np.linalg.lstsq(centred / scale, deviations)[0] * (len(draws) > 10 * len(scale))
    settled = mean + (shift / scale) @ trade
    size = float(np.linalg.norm(settled)) or 1.0
    misfit = float(np.linalg.norm(formula - settled)) / size
    relative_std = (
        float(np.linalg.norm(deviations - centred / scale @ trade) / np.sqrt(len(draws) - 1)) / size
    )
    return Regression(
        best,
        solved[1:] / norms[chosen],
        counts / len(draws),
        misfit,
        misfit <= max(_MISFIT, 2 * relative_std),
        np.where(is_linked, parameters.mean(axis=0) + shift, np.nan),
    )


def _distinct(unit: Floats, complexity: Floats) -> list[int]:
    """Of terms that are the same on these points, as x² and x·|x| are for x > 0, the plainest."""
    kept: list[int] = []
    for index in np.argsort(complexity, kind="stable").tolist():
        if unit[:, index].any() and not (np.abs(unit[:, index] @ unit[:, kept]) > 1 - _SAME).any():
            kept.append(index)
    return kept


def _search(
    design: Floats, targets: Floats, usable: Sequence[int]
) -> tuple[list[tuple[int, ...]], Floats]:
    """The subsets that fit the first target best, and each one's sum of squares on every target."""
    basis, reduced = np.linalg.qr(design)
    inside = targets @ basis
    outside = np.sum((targets - inside @ basis.T) ** 2, axis=1)
    subsets: list[tuple[int, ...]] = [()]
    squares, level = [np.sum(targets**2, axis=1)[None]], subsets
    for _ in range(min(MOST_TERMS, len(usable), len(design) - 1)):
        level = sorted(
            {tuple(sorted((*each, new))) for each in level for new in usable if new not in each}
        )
        spans = np.linalg.qr(reduced.T[np.array(level)].swapaxes(1, 2))[0]
        first = inside[0] - np.einsum("slk,sk->sl", spans, inside[0] @ spans)
        kept = np.argsort(np.sum(first**2, axis=1), kind="stable")[:_BEAM]
        level, spans = [level[index] for index in kept], spans[kept]
        subsets = subsets + level
        squares.append(
            np.sum((inside - inside @ spans @ spans.swapaxes(1, 2)) ** 2, axis=2) + outside
        )
    return subsets, np.concatenate(squares)
