"""How a fit of formulas follows the measurements, beside the fit with flexible corrections."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from methods.gp.parametric.refit import Refit

# How often the test may refuse true formulas, and the χ² that they may lose beyond that.
_LEVEL, _SPARE = 3e-4, 4.0
_FEWEST_LEFT = 5.0
# Residuals count as noise up to this multiple of what the measurements show by themselves.
_NOISY = 1.5


class Adequacy(NamedTuple):
    loss: float
    """By how much the formulas raise χ², under the flexible fit's noise."""
    share: float
    """The largest root mean square error of a quantity, as a share of its spread."""
    flexible_share: float
    is_noise: bool
    """Whether the formulas leave little more than the noise that the measurements show."""

    explains: bool
    """Whether the loss is no more than chance, by an F-test."""

    @property
    def is_closer(self) -> bool:
        """Whether the formulas follow the measurements clearly better than the flexible fit."""
        return self.loss < -_SPARE


def adequacy(formulas: "Refit", flexible: "Refit") -> Adequacy:
    """`flexible` has the fields and the noise of the fit with flexible corrections."""
    from scipy.special import fdtri

    state, survey = flexible.state, flexible.origin.survey
    weights = state.noise.row_weights(state.sizes)[state.system.are("observation")]
    ours, theirs = (
        float(np.sum((np.concatenate(list(each.errors.values())) * weights) ** 2))
        for each in (formulas, flexible)
    )

    def share(refit: "Refit") -> float:
        return max(
            float(np.sqrt(np.mean(errors**2) / np.mean(survey.spreads[name] ** 2)))
            for name, errors in refit.errors.items()
        )

    levels, least = formulas.state.noise.levels, formulas.origin.settings.min_noise
    is_noise = all(
        np.mean(levels[name]) <= _NOISY * max(noise, least * survey.spreads[name].mean())
        for name, noise in survey.noises.items()
    )
    loss, freedom = (ours - theirs) / state.noise.tempering, flexible.origin.freedom(state)
    # The loss allows for tempering already. Fewer residuals too would leave the test no power.
    left = max(len(weights) - freedom, _FEWEST_LEFT)
    chance = freedom * fdtri(max(freedom, 1.0), left, 1 - _LEVEL)
    return Adequacy(loss, share(formulas), share(flexible), is_noise, bool(loss <= chance + _SPARE))
