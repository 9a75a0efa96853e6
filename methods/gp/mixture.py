"""A fit as a mixture of components, each with its own formulas and model of the noise.

A fit's diagnostics list them under `structures`. The draws of each are a group of its arrays.
"""

from collections.abc import Iterator, Sequence
from typing import Any, Literal, NamedTuple, TypedDict

import numpy as np
from numpy.typing import NDArray

from methods.base import Fit
from methods.core.linear_gaussian.mixture import antithetic_rows, apportion
from methods.core.linear_gaussian.posterior import Indices
from methods.core.residuals.arguments import READS
from methods.gp.formulas.candidate import Formula
from methods.gp.hypothesis import Hypothesis
from methods.packing import unpack
from problems.arrays import Floats
from problems.model.task import Task


class Structure(TypedDict):
    """A component, as JSON holds it."""

    group: str
    """The prefix of its arrays: what its processes read, a tilde, and its rank."""
    log_posterior: float
    noise: str
    processes: list[str]
    """The corrections that have a Gaussian process."""
    formulas: dict[str, dict[str, Any]]
    """By correction, with the mode and the covariance of the raw unknowns."""
    parameters: dict[str, float]
    misfit: float
    log_marginal: float | None
    """As `log_posterior`, on a scale that all models of the same measurements share, if any."""


Using = Literal["auto", "formula", "function"]
"""All the components, those whose corrections are formulas, or those that have no formula."""

# A component with less of the probability than this gets no draws.
_NEGLIGIBLE = 0.005
# The pairs of draws that each choice of `Using` has at least.
_FEWEST_PAIRS = 100


def probabilities(structures: Sequence[Structure], using: Using = "auto") -> Floats:
    """Of each component, given that it is one of those in use. They are zero if there is none."""
    kept = {
        "auto": [True] * len(structures),
        "formula": [not each["processes"] for each in structures],
        "function": [not each["formulas"] for each in structures],
    }[using]
    logs = np.where(kept, [each["log_posterior"] for each in structures], -np.inf)
    return np.exp(logs - np.logaddexp.reduce(logs)) if any(kept) else np.zeros(len(kept))


def _shares(structures: Sequence[Structure], using: Using) -> Floats:
    found = probabilities(structures, using)
    found[found < min(_NEGLIGIBLE, found.max())] = 0
    return found / (found.sum() or 1.0)


def pairs_to_keep(structures: Sequence[Structure], pairs: int) -> list[int]:
    """How many pairs of draws each component needs."""
    fewest = min(pairs, _FEWEST_PAIRS)
    wanted = [
        pairs * _shares(structures, "auto"),
        fewest * _shares(structures, "formula"),
        fewest * _shares(structures, "function"),
    ]
    return list(np.ceil(np.max(wanted, axis=0) - 1e-9).astype(int).tolist())


def restricted(fit: Fit, using: Using) -> Fit:
    """The same fit, whose draws come from some of its components alone."""
    return Fit(fit.arrays, {**fit.diagnostics, "using": using})


class Component(NamedTuple):
    hypothesis: Hypothesis
    arrays: dict[str, NDArray[Any]]
    rows: Indices
    """Its places among the chosen draws."""
    own: tuple[Indices, Indices]
    """The pair and the side of its own draws that each of those is."""


def components(task: Task, fit: Fit, draws: int, seed: int) -> Iterator[Component]:
    """A fit that lists no structures has a group for each choice of what its corrections read."""
    structures: Any = fit.diagnostics.get("structures") or [
        {"group": reads, "formulas": {}} for reads in READS
    ]
    counts = np.array([len(fit.arrays.get(f"{each['group']}.draws", ())) for each in structures])
    if "structures" in fit.diagnostics:
        shares = _shares(structures, fit.diagnostics.get("using", "auto"))
        total = int(min(counts[shares > 0] / shares[shares > 0], default=0) + 1e-6)
        counts = np.minimum(apportion(total, shares), counts)
    pairs, sides = antithetic_rows(counts.sum(), draws, seed)
    for each, count, first in zip(structures, counts, np.cumsum(counts) - counts, strict=True):
        if len(rows := np.flatnonzero((first <= pairs) & (pairs < first + count))):
            formulas = {name: Formula.read(own) for name, own in each["formulas"].items()}
            hypothesis = Hypothesis(task, each["group"].partition("~")[0], formulas)
            arrays = unpack(fit.arrays, each["group"])
            yield Component(hypothesis, arrays, rows, (pairs[rows] - first, sides[rows]))
