"""How the measurements respond to a change in a correction, through the banded equations."""

from collections.abc import Iterator

import numpy as np

from methods.gp.local.checks import has_plain_errors
from methods.gp.local.linearisation import BandedLinearisation
from methods.gp.local.rows import LocalValues, Rows
from methods.gp.local.system import HELD
from methods.gp.proposals import Effects, Sensitivity
from problems.arrays import Floats
from problems.model.expression import Expression


def sensitivity(linear: BandedLinearisation) -> Sensitivity:
    sizes = linear.state.measured().sizes

    def respond(effects: Effects) -> Floats:
        parts = [
            (place, effects(expression, LocalValues(rows.points, linear.estimate)), rows.points)
            for expression, rows, place in _blocks(linear)
        ]
        found = np.zeros((len(parts[0][1]), len(linear.residuals)))
        for place, own, points in parts:
            found[:, place] = own * points.known.get(HELD, 1.0)
        return linear.elimination.solve(linear.whitening.linear(found * linear.slopes).T)[1]

    return Sensitivity(
        space=linear.estimate.space,
        shared=linear.estimate.shared,
        prior_stds=linear.prior_stds,
        residuals=linear.reduced_residuals,
        jacobian=linear.elimination.reduced,
        variance=linear.damping,
        has_plain_errors=has_plain_errors(linear),
        along=lambda expression: sizes.values.of(expression)[sizes.held > 0],
        typical=sizes.overall,
        prepared=linear.state.system.formulation.prepared,
        respond=respond,
    )


def _blocks(linear: BandedLinearisation) -> Iterator[tuple[Expression, Rows, slice]]:
    """Each block of rows that may read a correction, with its expression as it was written."""
    system, model = linear.state.system, linear.state.system.records.model
    written = {
        "observation": map(model.quantities().__getitem__, system.records.readings),
        "condition": (model.residual(each.equation) for each in model.conditions),
        "equation": map(model.residual, model.equations),
    }
    for (kind, _, rows), place in zip(system.blocks, system.places, strict=True):
        if kind in written:
            assert isinstance(rows, Rows)
            yield next(written[kind]), rows, place
