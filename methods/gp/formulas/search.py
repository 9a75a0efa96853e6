"""The formulas of highest posterior probability, by a beam search.

With the values θ of a formula's coefficients and constants, their prior widths S and the Jacobian
J of W f by them, Laplace's method gives the formula the cost

    χ²(θ) − 2 log prior(terms, θ) + log det(I + S JᵀJ S),

which is minus twice the log of its posterior probability (MacKay, 1992).
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np

from methods.gp.formulas.candidate import Candidate
from methods.gp.formulas.library import Term
from methods.gp.formulas.likelihood import Likelihood
from problems.arrays import Floats

MOST_TERMS = 5
# How many formulas of each length are grown: of plain terms alone, and with constants inside.
_PLAIN_BEAM, _BEAM = 60, 24
# A formula this far behind the best is not listed, unless it is simpler than all that are better.
_BEHIND = 30.0
# The ridge that keeps a coefficient finite is this many times wider than its scale.
_RIDGE = 100.0
_STEPS, _FURTHEST, _NUDGE = 12, 3.5, 1e-6
_SAME = 1e-10
_SWAPPED, _SWAPS, _HASTE = 5, 2, 5


class Start(NamedTuple):
    term: Term
    free: tuple[float, ...]


class Grid:
    """Each term at each starting value of its constants, with its slope by the first constant."""

    def __init__(self, terms: Sequence[Term], arguments: dict[str, Floats]) -> None:
        self.starts: list[Start] = []
        values, slopes, reaches, scales = [], [], [], []
        zero = 0 * next(iter(arguments.values()))
        for term in terms:
            free = np.array(list(product(*(each.grid for each in term.constants))))
            own = slope = np.atleast_2d(term.values(arguments, list(free.T[..., None])) + zero)
            reach = np.zeros(len(own))
            if term.constants:
                first, nudge = term.constants[0], _NUDGE * term.constants[0].std
                nudged = free + nudge * np.eye(free.shape[1])[0]
                slope = (term.values(arguments, list(nudged.T[..., None])) - own) / nudge
                reach = np.gradient(first.grid).repeat(len(own) // len(first.grid)) / 2
            sizes = _rms(own)
            good = np.isfinite(sizes + _rms(slope)) & (sizes > 0)
            self.starts += [Start(term, tuple(each)) for each in free[good].tolist()]
            values.append(own[good] / sizes[good, None])
            slopes.append((slope * reach[:, None])[good] / sizes[good, None])
            reaches.append(reach[good])
            scales.append(sizes[good])
        self.values, self.slopes = np.concatenate(values), np.concatenate(slopes)
        """With a root mean square of one, and their change over half a step of the grid."""
        self.reaches, self.sizes = np.concatenate(reaches), np.concatenate(scales)
        self.complexities = np.array([each.term.complexity for each in self.starts])


def _rms(values: Floats) -> Floats:
    return np.asarray(np.sqrt(np.mean(values**2, axis=-1)))


class Search:
    def __init__(self, likelihood: Likelihood, grid: Grid) -> None:
        self._likelihood, self._grid = likelihood, grid
        weights = likelihood.weights.T * likelihood.size
        self._columns, self._slopes = grid.values @ weights, grid.slopes @ weights
        pairs = ((self._columns,) * 2, (self._columns, self._slopes), (self._slopes,) * 2)
        self._products = [np.einsum("ij,ij->i", *pair) for pair in pairs]
        self._plain = np.flatnonzero(grid.reaches == 0)
        self._found: dict[frozenset[str], Candidate] = {}
        self._designs: dict[frozenset[str], Floats] = {}
        self._known: dict[Term, tuple[Floats, float]] = {}

    def best(self, seeds: Iterable[Candidate] = (), is_thorough: bool = True) -> list[Candidate]:
        """The likeliest first. `seeds` are tried beside those that the search comes upon."""
        for seed in seeds:
            self._shortened(self._tried(_starts(seed)))
        level = [self._tried([])]
        for _ in range(min(MOST_TERMS, len(self._likelihood.target))):
            before = self._ranked()[0].cost
            level = self._grown(level, 1 if is_thorough else _HASTE)
            if not level or level[0].cost > before + _BEHIND / 3:
                break
        for _ in range(_SWAPS * is_thorough):
            shorter = [each for own in self._ranked()[:_SWAPPED] for each in self._shortened(own)]
            self._grown(sorted({*shorter, *self._ranked()[:2]}, key=_order), _SWAPS)
        first, *others = self._ranked()
        simplest = np.minimum.accumulate([each.complexity for each in (first, *others)])
        near = (
            each
            for each, least in zip(others, simplest, strict=False)
            if each.cost < first.cost + _BEHIND or (each.complexity < least and each.cost < np.inf)
        )
        return [first, *(each for each in near if not self._repeats_a_term(each))]

    def _shortened(self, candidate: Candidate) -> list[Candidate]:
        starts = _starts(candidate)
        return [self._tried(starts[:index] + starts[index + 1 :]) for index in range(len(starts))]

    def _repeats_a_term(self, candidate: Candidate) -> bool:
        """Whether two of its terms are the same on the data, as x² and x·|x| are for x > 0."""
        columns = self._designs[candidate.key][:, : len(candidate.terms)]
        unit = columns / np.linalg.norm(columns, axis=0)
        return bool((np.abs(np.triu(unit.T @ unit, 1)) > 1 - _SAME).any())

    def _ranked(self) -> list[Candidate]:
        return sorted(self._found.values(), key=_order)

    def _grown(self, parents: Sequence[Candidate], fewer: int = 1) -> list[Candidate]:
        """The best formulas with one more term than one of the parents, which are in order."""
        offers = sorted(
            (
                offer
                for rank, parent in enumerate(parents)
                if len(parent.terms) < MOST_TERMS and np.isfinite(parent.cost)
                for offer in self._offers(parent, rank < _BEAM)
            ),
            key=lambda offer: offer[0],
        )
        room, found = {True: _PLAIN_BEAM // fewer, False: _BEAM // fewer}, {}
        best, count = self._ranked()[0], len(self._likelihood.target)
        # Once a formula leaves no more than noise, a poor one is no step towards a far better one.
        is_enough = best.misfit - self._likelihood.rest < count + 2 * np.sqrt(2 * count)
        for cost, parent, start in offers:
            if is_enough and cost > best.cost + _BEHIND / 2:
                break
            key = parent.key | {start.term.text}
            is_plain = not start.free and len(parent.values) == len(parent.terms)
            if key not in found and room[is_plain] and len(key) > len(parent.key):
                room[is_plain] -= 1
                found[key] = self._found.get(key) if is_plain else None
                found[key] = found[key] or self._tried([*_starts(parent), start])
        return sorted(filter(None, found.values()), key=_order)

    def _offers(self, parent: Candidate, is_wide: bool) -> Iterator[tuple[float, Candidate, Start]]:
        """Terms to add, each with the cost that is expected of the result."""
        rows = slice(None) if is_wide else self._plain
        basis = np.linalg.qr(self._designs[parent.key])[0]
        left = self._likelihood.target - basis @ (self._likelihood.target @ basis)
        both = np.column_stack([left, basis])
        columns, slopes = self._columns[rows] @ both, self._slopes[rows] @ both
        pairs = ((columns, columns), (columns, slopes), (slopes, slopes))
        own, mixed, bent = (
            whole[rows] - np.einsum("ij,ij->i", one[:, 1:], other[:, 1:])
            for whole, (one, other) in zip(self._products, pairs, strict=True)
        )
        pull, turn = columns[:, 0], slopes[:, 0]
        # The best step of the first constant, to first order, within its cell of the grid.
        step = np.nan_to_num((turn * own - pull * mixed) / (pull * bent - turn * mixed)).clip(-1, 1)
        least = _RIDGE**-2 + 1e-13 * self._products[0][rows]
        norms = np.maximum(own + 2 * step * mixed + step**2 * bent, 0) + least
        gains = np.minimum((pull + step * turn) ** 2 / norms, left @ left)
        costs = parent.cost - gains + np.log1p(norms) + 2 * self._grid.complexities[rows]
        places, seen = np.arange(len(self._columns))[rows], set()
        is_plain = self._grid.reaches[rows] == 0
        for some, most in ((is_plain, _PLAIN_BEAM), (~is_plain, 4 * _BEAM)):
            chosen = np.flatnonzero(some)
            for index in chosen[np.argsort(costs[chosen])[: most // (1 + 3 * bool(parent.terms))]]:
                term, free = self._grid.starts[places[index]]
                if term not in seen:
                    seen.add(term)
                    shift = step[index] * self._grid.reaches[places[index]]
                    moved = (free[0] + shift, *free[1:]) if free else ()
                    yield float(costs[index]), parent, Start(term, moved)

    def _tried(self, starts: Sequence[Start]) -> Candidate:
        """Fitted by variable projection (Golub and Pereyra, 1973), with damped steps."""
        terms = tuple(each.term for each in starts)
        constants = [each for term in terms for each in term.constants]
        centres, stds = (np.array([each[n] for each in constants], float) for n in (1, 2))
        free = np.array([value for each in starts for value in each.free])
        best, share = self._projected(terms, free, centres, stds), 1.0
        for _ in range(_STEPS * bool(constants)):
            step, gain = self._step(best, centres, stds)
            if not share * gain > 0.05:
                break
            moved = best.free + share * step / max(1.0, np.abs(step / stds).max())
            moved = moved.clip(centres - _FURTHEST * stds, centres + _FURTHEST * stds)
            trial = self._projected(terms, moved, centres, stds)
            is_better = trial.energy < best.energy
            best, share = (trial, min(1.0, 2 * share)) if is_better else (best, share / 4)
        found = Candidate(terms, np.append(best.coefficients, best.free), best.scales)
        if np.isfinite(best.energy):
            scaled = best.design * found.widths
            occam = np.log1p(np.linalg.svd(scaled, compute_uv=False) ** 2).sum() if terms else 0.0
            misfit = float(best.left @ best.left) + self._likelihood.rest
            found = replace(found, cost=misfit + found.penalty + float(occam), misfit=misfit)
        if found.key not in self._found or found.cost < self._found[found.key].cost:
            self._found[found.key], self._designs[found.key] = found, best.design
        return self._found[found.key]

    def _seen(self, term: Term, free: Floats, stds: Floats) -> tuple[Floats, float]:
        """W times the term, and times its slope by each constant; and the term's size."""
        if term in self._known:
            return self._known[term]
        nudges = np.vstack([0 * stds, _NUDGE * np.diag(stds)])
        zero = np.zeros((len(nudges), self._likelihood.points.shape[1]))
        values = term.values(self._likelihood.arguments, list((free + nudges).T[..., None])) + zero
        values[1:] = (values[1:] - values[0]) / (_NUDGE * stds[:, None])
        found = values @ self._likelihood.weights.T, float(_rms(values[0]))
        return found if term.constants else self._known.setdefault(term, found)

    def _projected(
        self, terms: Sequence[Term], free: Floats, centres: Floats, stds: Floats
    ) -> "_Projection":
        target, first, parts = self._likelihood.target, 0, []
        for term in terms:
            own = slice(first, first := first + len(term.constants))
            parts.append(self._seen(term, free[own], stds[own]))
        columns = np.array([rows[0] for rows, _ in parts]).reshape(len(terms), len(target)).T
        scales = self._likelihood.size / np.array([size for _, size in parts])
        if not all(np.isfinite(rows).all() and 1e-150 < size < 1e150 for rows, size in parts):
            return _Projection(
                free, np.zeros(len(terms)), np.ones(len(terms)), columns, target, np.inf
            )
        design = np.vstack([columns * scales, np.eye(len(terms)) / _RIDGE])
        unit = np.linalg.lstsq(design, np.append(target, np.zeros(len(terms))))[0]
        coefficients = unit * scales
        left = target - columns @ coefficients
        slopes = [c * rows[1:].T for c, (rows, _) in zip(coefficients, parts, strict=True)]
        energy = left @ left + unit @ unit / _RIDGE**2 + np.sum(((free - centres) / stds) ** 2)
        return _Projection(free, coefficients, scales, np.hstack([columns, *slopes]), left, energy)

    @staticmethod
    def _step(at: "_Projection", centres: Floats, stds: Floats) -> tuple[Floats, float]:
        """The Gauss–Newton step of the constants, and what it is expected to gain."""
        if not np.isfinite(at.energy):
            return np.zeros(len(stds)), 0.0
        widths = np.append(_RIDGE * at.scales, stds)
        design = np.vstack([at.design * widths, np.eye(len(widths))])
        target = np.append(at.left, np.append(-at.coefficients, centres - at.free) / widths)
        step = np.linalg.lstsq(design, target)[0]
        return step[len(at.scales) :] * stds, float(np.sum((design @ step) ** 2))


class _Projection(NamedTuple):
    free: Floats
    coefficients: Floats
    scales: Floats
    design: Floats
    left: Floats
    energy: float


def _starts(candidate: Candidate) -> list[Start]:
    pairs = zip(candidate.terms, candidate.places, strict=True)
    return [Start(term, tuple(candidate.values[place].tolist())) for term, place in pairs]


def _order(candidate: Candidate) -> tuple[float, list[str]]:
    return candidate.cost, sorted(candidate.key)
