"""The Jacobian of a batch's misfits by the weights, on JAX or PyTorch."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from methods.core.networks.batches import Batch
from methods.core.networks.jets import Array
from methods.core.networks.layers import Weights, flat
from methods.core.networks.loss import Objective
from problems.arrays import Floats


class Transforms(NamedTuple):
    """An engine's arrays, and its `vmap` and `grad`."""

    xp: ModuleType
    array: Callable[[Floats], Array]
    vmap: Callable[..., Any]
    grad: Callable[..., Any]


def misfit_jacobian(
    objective: Objective,
    weights: Weights,
    fixed: Any,
    batch: Sequence[Batch],
    inputs: Any,
    mixtures: Floats,
    engine: Transforms,
) -> Array:
    """J, such that JᵀJ is the loss's Gauss–Newton Hessian; shape (rows, [members,] weights).

    Each misfit depends on one point, so each row is the gradient at a batch of one. A row of
    `mixtures` combines the leading axis of the misfits: the members, whose weights are separate,
    are summed, and draws that share their weights are taken one by one.
    """
    xp, parts = engine.xp, []
    for index, whole in enumerate(objective.passes):
        terms = tuple(replace(term, start=0, stop=1) for term in whole.terms)
        passes = tuple(
            replace(each, terms=terms if each is whole else ()) for each in objective.passes
        )
        single = replace(objective, passes=passes)  # type: ignore[type-var]

        def misfit(
            own: Weights, row: Array, choice: Array, mixture: Array, single: Objective = single
        ) -> Array:
            found = single.misfits(own, fixed, [Batch(row)] * len(batch), inputs)
            return mixture @ found.reshape(-1, len(choice)) @ choice

        own_terms, places = whole.entries
        rows = batch[index].rows[places, None]
        choices = engine.array(np.eye(len(terms))[own_terms - terms[0].index])
        choices = choices * fixed.data.weights[own_terms, None] ** 0.5
        if (factors := batch[index].factors) is not None:
            choices = choices * factors[places, None]
        by_row = engine.vmap(engine.grad(misfit), (None, 0, 0, None))
        parts += [flat(by_row(weights, rows, choices, each), xp) for each in engine.array(mixtures)]
    return xp.concatenate(parts)
