"""What a local fit found, and what its user should be warned of."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from methods.core.residuals.transforms import constrain
from methods.gp.local.checks import coarsening, missing_term_odds, parameter_freedoms
from methods.gp.local.corrections import as_mode
from methods.gp.local.draws import Ensemble
from methods.gp.local.noise import PLAIN
from methods.gp.local.optimise import DECISIVE, Mode
from methods.gp.local.refinement import excesses
from methods.gp.local.rows import Estimate, LocalValues, Points
from methods.gp.local.search import Search
from methods.gp.local.spatial.refinement import is_held_back, ripples
from methods.gp.local.spatial.system import SpatialSystem
from methods.gp.local.step import State
from methods.gp.resolution import unresolved
from methods.gp.settings import GpSettings
from problems.arrays import Floats
from problems.model.edges import clamped
from problems.model.expression import Symbol

_PROBES, _DRAWS = 300, 100
# Another start disagrees if it is this many standard deviations away, and this share of the size.
_FAR, _VISIBLE = 4.0, 0.1
_UNRESOLVED, _MOST_SHORTENED = 100.0, 0.5
# The log odds at which an equation lacks a term. Real noise gives about −1, and seldom more than 0.
_MISSING_TERM = 1.0
# A parameter is not identified if the data leave more than this share of its prior's variance.
_OPEN = 0.25
# A misfit shows if it has this share of the spread, and a memory of this many samples.
_VISIBLE_MISFIT, _CORRELATED = 0.005, 0.5
# Ripples of this many times what is allowed, in most cells, bias a fit that follows its data.
_EVERYWHERE = 10.0


def described(mode: Mode, number: int) -> dict[str, Any]:
    """One component of the posterior, as `methods.gp.mixture` reads it."""
    state, (space, shared) = mode.state, (mode.state.estimate.space, mode.state.estimate.shared)
    covariance, formulas = mode.linear.evidence.posterior.solve(np.eye(space.size)), {}
    for name, formula in space.hypothesis.formulas.items():
        own = space.columns(name)[: len(formula.units)]
        formulas[name] = formula.stored() | {
            "raws": shared[own].tolist(),
            "covariance": covariance[np.ix_(own, own)].tolist(),
        }
    unknowns = space.hypothesis.unknowns
    return {
        "group": f"{space.hypothesis.reads}~{number}",
        "log_posterior": mode.log_posterior,
        "noise": state.noise.model.name,
        "processes": list(space.processes),
        "formulas": formulas,
        "parameters": {
            name: float(constrain(shared[space.places[name].start], unknowns[name], np))
            for name in state.system.records.shared
        },
        "misfit": _misfit(state),
    }


def _misfit(state: State) -> float:
    """The largest root mean square error of a quantity, as a share of its spread."""
    errors, spreads = state.system.residuals(state.estimate), state.sizes.survey.spreads
    return max(
        float(np.sqrt(np.mean(errors[place] ** 2) / np.mean(spreads[name] ** 2)))
        for (_, name, _), place in state.system.of_kind("observation")
    )


def diagnose(
    found: Search, flexible: Mode, draws: Ensemble, settings: GpSettings
) -> dict[str, Any]:
    """`flexible` is the likeliest mode that has no formula."""
    best = found.best
    records, noise = best.state.system.records, best.state.noise
    outliers = {name: n for name, each in noise.weights.items() if (n := int((each < 1).sum()))}
    odds = np.zeros(0) if noise.model is PLAIN else missing_term_odds(best)
    parts = [
        f"{len(best.state.system.mesh):,} intervals",
        "the inputs seem to switch between their samples" * bool(records.bracket),
        noise.model.finding,
        *(
            f"{count} outlying values of {name} have less weight"
            for name, count in outliers.items()
        ),
    ]
    return {
        "log_evidence": best.log_evidence,
        "intervals": len(best.state.system.mesh),
        "noise_model": noise.model.name,
        "tolerances": noise.tolerances.tolist(),
        "memories": dict(noise.memories),
        "coarsening": coarsening(best.linear),
        "wrong_equations": np.flatnonzero(odds > _MISSING_TERM).tolist(),
        "unidentified": [n for n, each in parameter_freedoms(flexible).items() if each > _OPEN],
        "switches_between_samples": bool(records.bracket),
        "allows_for_correlation": bool(noise.memories or noise.floor),
        "overrules_guesses": True,
        "starts": 1 + len(found.others),
        "shortened": draws.shortened,
        "outliers": outliers,
        "converged": best.converged,
        "summary": "; ".join(filter(None, parts)),
        "warnings": list(_warnings(found, draws, settings)),
    }


def _warnings(found: Search, draws: Ensemble, settings: GpSettings) -> Iterator[str]:
    state, linear = found.best.state, found.best.linear
    if not found.best.converged:
        yield "Gauss–Newton did not converge; raise gp.steps, or improve the parameters' guesses"
    if state.noise.floor:
        yield (
            "Gauss–Newton did not converge until the measurements were taken to be noisier than "
            "they seem; add a condition on the hidden fields, or let the corrections read less"
        )
    if isinstance(state.system, SpatialSystem):
        # Ripples near the open faces do no harm while the solution follows the data.
        is_correlated = max(state.noise.memories.values(), default=0) > _CORRELATED
        is_off = is_correlated and _misfit(state) > _VISIBLE_MISFIT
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
    for name in state.estimate.space.processes:
        if unresolved(as_mode(linear), name):
            yield f"the basis does not resolve {name}; raise gp.correction_basis"
    if draws.shortened > _MOST_SHORTENED:
        yield (
            "the data leave the unknowns so loose that the bands are too narrow; give a parameter "
            "a known value, or measure another field"
        )
    for other in found.others:
        if other.log_evidence > found.best.log_evidence - DECISIVE and (
            names := _differences(state, draws, other)
        ):
            yield (
                f"another start fits as well with a different {' and '.join(names)}; add a "
                "condition on the hidden fields, give a parameter a known value, or measure more"
            )
            break


def _differences(state: State, draws: Ensemble, other: Mode) -> list[str]:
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
        return LocalValues(points, each).of(clamped(each.space.hypothesis.expand(Symbol(name))))

    found = []
    # With a correction, a parameter may differ by a split that the data leave open in any case.
    for name in records.model.corrections or records.shared:
        own = values(ours, name)
        gaps = np.abs(values(theirs, name) - own.mean(axis=0))
        is_visible = np.linalg.norm(gaps) > _VISIBLE * np.linalg.norm(own.mean(axis=0))
        found += [name] * bool(is_visible and np.median(gaps / own.std(axis=0)) > _FAR)
    return found
