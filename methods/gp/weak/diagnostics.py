"""What a fit in the weak form found, and what its user should be warned of."""

from dataclasses import replace

import numpy as np

from methods.gp.mode import DECISIVE
from methods.gp.representation import Report
from methods.gp.weak.regression import WeakMode
from problems.arrays import Floats

# An equation or a condition is missed if it is off by this share of its terms, and if noise in
# them raises the log likelihood by this much.
_MISSED, _SEEN = 0.01, 3 * DECISIVE
_UNSETTLED = (
    "the fields did not settle on a solution of the equations; check the equations, or measure "
    "more densely"
)


def report(best: WeakMode, sizes: Floats, converged: bool) -> Report:
    """`sizes` has that of each block's terms. `converged` is of the search for the fields."""
    elimination, estimate = best.elimination, best.elimination.estimate
    left = elimination.of_rows * elimination.multipliers(best.residuals)
    shares = np.array([np.linalg.norm(left[rows]) for rows in estimate.rows]) / sizes
    names = [each.name for each in estimate.blocks]
    return Report(
        [f"the weak form, with {len(left):,} tests"],
        [_UNSETTLED] * (not converged),
        {name: each.outliers for name, each in estimate.fields.items()},
        {
            "representation": "weak",
            "form": "given",
            "modes": {name: len(each.mean) for name, each in estimate.fields.items()},
            "tolerances": dict(zip(names, shares.tolist(), strict=True)),
            "overrules_guesses": True,
            "missed": _missed(best, shares),
        },
    )


def _missed(best: WeakMode, shares: Floats) -> dict[str, float]:
    """The block that is missed most, if any is. A wrong equation shows at the faces too, so the
    equations are blamed first."""
    elimination, count = best.elimination, len(best.space.hypothesis.model.equations)
    worst = int(np.argmax(shares[:count] if shares[:count].max() > _MISSED else shares))
    noisy, exact = (
        each.log_likelihood(best.space, best.coefficients)
        for each in (elimination, replace(elimination, variances=0 * elimination.variances))
    )
    is_missed = shares[worst] > _MISSED and noisy > exact + _SEEN
    return {elimination.estimate.blocks[worst].name: float(shares[worst])} if is_missed else {}
