"""Ensemble SINDy (Brunton et al., 2016; Fasel et al., 2022) on the known model's residual.

Each member is a sequentially thresholded least-squares fit to a bootstrap sample of the rows. The
columns and the target have unit length, so no setting depends on the problem's units.
"""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import compress, product
from typing import Any

import numpy as np
import pysindy
from scipy.sparse.csgraph import connected_components

from methods.base import Fit
from methods.core.smoothing import Smoother
from methods.monitor import report_progress
from methods.packing import pack
from methods.sindy.design import Rows, library_for, rows_of
from methods.sindy.settings import SindySettings
from methods.sindy.terms import Library
from problems.arrays import Floats
from problems.model import Model
from problems.model.task import Task

_THRESHOLDS, _RIDGES = np.geomspace(0.003, 1, 14), (1e-8, 1e-5, 1e-3, 3e-2)
# A term with less than this share of its length apart from the parameters' terms is left out.
_CONFOUNDED = 1e-2


@contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """PySINDy draws from NumPy's global generator, and warns of each threshold that is too high."""
    before = np.random.get_state()  # noqa: NPY002
    np.random.seed(np.random.SeedSequence(seed).generate_state(4))  # noqa: NPY002
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        np.random.set_state(before)  # noqa: NPY002


def fit(task: Task, settings: SindySettings, seed: int) -> Fit:
    model = task.model
    smoothers = {name: Smoother.of(seen, task.bounds) for name, seen in task.observations.items()}
    equations = rows_of(task, smoothers, settings)
    libraries = _libraries(model, equations, settings)
    sizes = dict.fromkeys(model.unknowns, 1) | {
        n: len(each.powers) for n, each in libraries.items()
    }
    own: dict[str, Floats] = {}
    with _seeded(seed):
        for group, names in _independent(model, equations, list(sizes)):
            widths = {name: sizes[name] for name in names}
            target, columns = _stacked(model, group, libraries, widths)
            free, rows = len(model.unknowns.keys() & widths), sum(e.independent for e in group)
            found = _ensemble(target, columns, free, rows, settings)
            own |= zip(names, np.split(found, np.cumsum([*widths.values()])[:-1], 1), strict=True)
            report_progress(len(own) / len(sizes))
    used = {name: own[name].any(axis=0) for name in libraries}
    arrays = pack(
        penalties={name: each.penalties for name, each in smoothers.items()},
        unknowns={name: own[name] for name in model.unknowns},
        coefficients={name: own[name][:, kept] for name, kept in used.items()},
        powers={name: libraries[name].powers[kept] for name, kept in used.items()},
        sizes={name: each.sizes for name, each in libraries.items()},
    )
    diagnostics: dict[str, Any] = {"correction_inputs": settings.correction_inputs}
    if libraries:
        found = np.hstack([own[name] for name in libraries])
        terms = np.median(np.count_nonzero(found, axis=1))
        diagnostics["summary"] = f"a typical member keeps {terms:.0f} of {found.shape[1]} terms"
    return Fit(arrays | {"members": np.array(settings.members)}, diagnostics)


def _libraries(
    model: Model, equations: Sequence[Rows], settings: SindySettings
) -> dict[str, Library]:
    """By the correction that owns each function."""
    seen: dict[str, list[list[Floats]]] = {}
    for each in equations:
        for name in (name for name in each.factors if name in model.corrections):
            seen.setdefault(model.function_of(name), []).append(each.arguments(name))
    return {name: library_for(list(np.hstack(own)), settings) for name, own in seen.items()}


def _owner(model: Model, name: str) -> str:
    return name if name in model.unknowns else model.function_of(name)


def _independent(
    model: Model, equations: Sequence[Rows], names: Sequence[str]
) -> Iterator[tuple[list[Rows], list[str]]]:
    """The equations that share a parameter or a function, each group with the names of those.

    PySINDy fits each equation alone. In one regression, the equations would compete for terms.
    """
    uses = np.array(
        [np.isin(names, [_owner(model, name) for name in each.factors]) for each in equations]
    )
    groups = connected_components(uses @ uses.T, directed=False)[1]
    # A parameter that is in no equation goes with the first group.
    owners = groups[uses.argmax(axis=0)]
    for group in np.unique(groups):
        yield list(compress(equations, groups == group)), list(compress(names, owners == group))


def _stacked(
    model: Model,
    equations: Sequence[Rows],
    libraries: Mapping[str, Library],
    sizes: Mapping[str, int],
) -> tuple[Floats, Floats]:
    """The rows of some equations, with each equation weighted by the size of its target."""
    targets, matrices = [], []
    for each in equations:
        target, columns = each.system(libraries)
        blocks = {name: np.zeros((len(target), size)) for name, size in sizes.items()}
        for name, own in columns.items():
            blocks[_owner(model, name)] += own
        size = np.sqrt(np.mean(target**2)) or 1.0
        targets.append(target / size)
        matrices.append(np.hstack(list(blocks.values())) / size)
    target, matrix = np.concatenate(targets), np.vstack(matrices)
    if not (np.isfinite(target).all() and np.isfinite(matrix).all()):
        raise FloatingPointError("The equations are not finite along the smoothed observations.")
    return target, matrix


def _ensemble(
    target: Floats, columns: Floats, free: int, independent: float, settings: SindySettings
) -> Floats:
    """Each member's coefficients. The first `free` columns are parameters', and are always kept."""
    lengths = np.linalg.norm(columns, axis=0)
    lengths[lengths == 0] = 1
    fixed, terms = np.split(columns / lengths, [free], axis=1)
    inverse = np.linalg.pinv(fixed)
    left, apart = (each - fixed @ (inverse @ each) for each in (target, terms))
    shares = np.linalg.norm(apart, axis=0)
    found, kept = np.zeros((settings.members, terms.shape[1])), shares > _CONFOUNDED
    if kept.any() and (size := np.linalg.norm(left)):
        sparse = _sparse(apart[:, kept] / shares[kept], left / size, independent, settings)
        found[:, kept] = sparse * size / shares[kept]
    # Each member's parameters are fitted to what its terms leave, on a bootstrap sample too.
    count = max(int(settings.bag * len(target)), 2 * free + 1)
    samples = np.random.choice(len(target), (settings.members, count))  # noqa: NPY002
    parameters = [
        np.linalg.lstsq(fixed[rows], (target - terms @ own)[rows])[0]
        for own, rows in zip(found, samples, strict=True)
    ]
    return np.asarray(np.hstack([parameters, found]) / lengths)


def _sparse(terms: Floats, target: Floats, independent: float, settings: SindySettings) -> Floats:
    def criterion(optimiser: Any) -> float:
        """Schwarz's, for rows that overlap."""
        found = optimiser.fit(terms, target).coef_[0]
        squares = np.sum((target - terms @ found) ** 2) + 1e-14
        price = settings.sparsity * np.log(independent) * np.count_nonzero(found)
        return float(independent * np.log(squares) + price)

    def bagged(columns: Floats) -> Floats:
        dropped = min(settings.dropped_terms, columns.shape[1] // 4)
        ensemble = pysindy.EnsembleOptimizer(
            best,
            bagging=True,
            library_ensemble=bool(dropped),
            n_candidates_to_drop=dropped,
            n_models=settings.members,
            n_subset=max(int(settings.bag * len(target)), 2),
        )
        return np.concatenate(ensemble.fit(columns, target).coef_list)

    best = min((pysindy.STLSQ(*each) for each in product(_THRESHOLDS, _RIDGES)), key=criterion)
    found = bagged(terms)
    kept = np.mean(found != 0, axis=0) >= settings.inclusion
    if kept.any() and not kept.all():
        found[:, kept], found[:, ~kept] = bagged(terms[:, kept]), 0
    return found
