"""What a local fit found, and what its user should be warned of."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.special import bdtrc

from methods.core.residuals.transforms import constrain
from methods.gp.local.checks import has_plain_errors, missing_term_odds
from methods.gp.local.draws import Ensemble
from methods.gp.local.linearisation import State
from methods.gp.local.mode import LocalMode
from methods.gp.local.refinement import excesses
from methods.gp.local.rows import Estimate, LocalValues, Points
from methods.gp.local.spatial.refinement import is_held_back, ripples
from methods.gp.local.spatial.system import SpatialSystem
from methods.gp.mode import DECISIVE
from methods.gp.noise import PLAIN
from methods.gp.representation import Report
from methods.gp.settings import GpSettings
from problems.arrays import Floats
from problems.model.expression import Symbol

_PROBES, _DRAWS = 300, 100
# A measurement with less weight than this is reported as an outlier.
_OUTLYING = 0.5
# Outliers gather at the ends of the records if chance would put so many there this seldom.
_SELDOM = 0.05
# Another start disagrees if it is this many standard deviations away, and this share of the size.
_FAR, _VISIBLE = 4.0, 0.1
# An interval's defect of this many times what is allowed shows that the mesh has not followed it.
_UNRESOLVED = 100.0
# The log odds at which an equation lacks a term. Real noise gives about −1, and seldom more than 0.
_MISSING_TERM = 1.0
# A misfit shows if it has this share of the spread, and a memory of this many samples.
_VISIBLE_MISFIT, _CORRELATED = 0.005, 0.5
# Ripples of this many times what is allowed, in most cells, bias a fit that follows its data.
_EVERYWHERE = 10.0
# The gain in log likelihood from which the summary speaks of overdispersion: 1% by chance.
_OVERDISPERSED = 2.7


def report(
    best: LocalMode, others: list[LocalMode], draws: Ensemble, settings: GpSettings
) -> Report:
    """`others` are the ends of the other starts."""
    system, noise = best.state.system, best.state.noise
    is_plain, is_ode = noise.model is PLAIN, len(system.records.model.coordinates) == 1
    odds = np.zeros(0) if is_plain and not is_ode else missing_term_odds(best)
    # Noise of another kind may be a missing term, and then hides it from these odds.
    suspects = [
        n
        for rank, n in enumerate(np.argsort(-odds)[:2].tolist())
        if odds[n] > 0 or not (is_plain or rank)
    ]
    return Report(
        [
            f"{len(system.mesh):,} intervals",
            "the inputs seem to switch between their samples" * bool(system.records.bracket),
            *_overdispersion(best),
        ],
        list(_warnings(best, others, draws, settings)),
        {name: int((each < _OUTLYING).sum()) for name, each in noise.weights.items()},
        {
            "representation": "local",
            "form": "given",
            "intervals": len(system.mesh),
            "tolerances": noise.tolerances.tolist(),
            "memories": dict(noise.memories),
            "has_systematic_errors": not has_plain_errors(best.linear),
            "wrong_equations": np.flatnonzero((odds > _MISSING_TERM) & (not is_plain)).tolist(),
            "suspect_equations": suspects * is_ode,
            "outlying_ends": _outlying_ends(best),
            "switches_between_samples": bool(system.records.bracket),
            "allows_for_correlation": noise.model is not PLAIN,
            "overrules_guesses": True,
            "starts": 1 + len(others),
        },
    )


def _overdispersion(mode: LocalMode) -> Iterator[str]:
    for name, (own, _) in mode.linear.whitening.likelihoods.items():
        poisson = replace(own, levels=np.full(len(own.levels), own.readings.least_noise))
        wide, plain = (each.log_probabilities(mode.linear.errors[name]) for each in (own, poisson))
        if own.readings.are_counts and np.sum(wide - plain) > _OVERDISPERSED:
            yield (
                f"the counts of {name} vary more than Poisson's do, by a further "
                f"{np.sqrt(own.dispersion):.0%} of their mean"
            )


def _outlying_ends(mode: LocalMode) -> list[str]:
    """The quantities with outliers at a record's first or last time, if outliers gather there.

    Elsewhere, the measurements on both sides confirm the fit. At an end, an outlier cannot be told
    from a quick change that the fit has missed.
    """
    state, system, marks = mode.state, mode.state.system, {}
    errors = np.abs(mode.linear.whitening.equivalent(system.residuals(state.estimate)))
    for (_, name, _), place in system.of_kind("observation"):
        readings, spreads = system.records.readings[name], state.sizes.survey.spreads[name]
        shows = errors[place] > _VISIBLE_MISFIT * spreads[readings.experiments]
        own = np.split(readings.times, np.flatnonzero(np.diff(readings.experiments)) + 1)
        is_end = np.concatenate([np.isin(times, times[[0, -1]]) for times in own])
        marks[name] = np.array([is_end, shows & (state.noise.weights[name] < _OUTLYING)])
    is_end, is_outlier = np.hstack([*marks.values()])
    chance = bdtrc(np.sum(is_end & is_outlier) - 1, is_outlier.sum(), is_end.mean())
    return [name for name, each in marks.items() if chance < _SELDOM and each.all(axis=0).any()]


def _warnings(
    best: LocalMode, others: list[LocalMode], draws: Ensemble, settings: GpSettings
) -> Iterator[str]:
    state = best.state
    if isinstance(state.system, SpatialSystem):
        # Ripples near the open faces do no harm while the solution follows the data.
        is_correlated = max(state.noise.memories.values(), default=0) > _CORRELATED
        is_off = is_correlated and best.misfit > _VISIBLE_MISFIT
        is_off |= bool(np.median(ripples(state, state.system.mesh)[1]) > _EVERYWHERE)
        if is_off and is_held_back(state, state.system, settings.mesh_limit):
            yield (
                "the mesh reached its limit before it resolved the fields; raise gp.mesh_limit, "
                "or fit a smaller part of the domain"
            )
    elif np.mean(excesses(state) > _UNRESOLVED) > 0.01:
        yield (
            "the fitted solution changes far more quickly than the data are sampled; check the "
            "units of the known parameters, or sample more densely"
        )
    for other in others:
        if other.log_evidence > best.log_evidence - DECISIVE and (
            names := _differences(state, draws, other)
        ):
            yield (
                f"another start fits as well with a different {' and '.join(names)}; add a "
                "condition on the hidden fields, give a parameter a known value, or measure more"
            )
            break


def _differences(state: State, draws: Ensemble, other: LocalMode) -> list[str]:
    """The corrections and the parameters in which another start ends far outside the bands."""
    mesh, records = state.system.mesh, state.system.records
    count = len(state.system.collocation)
    places = state.system.collocation.places.take(np.arange(0, count, count // _PROBES + 1))
    points, estimate = Points(records, mesh, places), state.estimate
    steps = draws.loadings[:_DRAWS] @ draws.factors if draws.loadings.size else draws.factors
    ours = replace(estimate, local=estimate.local + steps[:_DRAWS], shared=draws.shared[:_DRAWS])
    theirs = other.state.estimate.on(mesh)

    def values(each: Estimate, name: str) -> Floats:
        if name in records.shared:
            raw = each.shared[..., each.space.places[name]]
            return np.asarray(constrain(raw, records.model.unknowns[name], np))
        return LocalValues(points, each).of(each.space.hypothesis.safely(Symbol(name)))

    found = []
    # With a correction, a parameter may differ by a split that the data leave open in any case.
    for name in records.model.corrections or records.shared:
        own = values(ours, name)
        gaps = np.abs(values(theirs, name) - own.mean(axis=0))
        is_visible = np.linalg.norm(gaps) > _VISIBLE * np.linalg.norm(own.mean(axis=0))
        found += [name] * bool(is_visible and np.median(gaps / own.std(axis=0)) > _FAR)
    return found
