"""What a local fit found, and what its user should be warned of."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from methods.core.residuals.transforms import constrain
from methods.gp.hypothesis import process_symbol
from methods.gp.local.conclusion import Path
from methods.gp.local.corrections import as_mode
from methods.gp.local.draws import Ensemble
from methods.gp.local.refinement import excesses
from methods.gp.local.rows import Estimate, LocalValues, Points
from methods.gp.local.search import Search, log_odds
from methods.gp.local.spatial.refinement import is_held_back
from methods.gp.local.spatial.system import SpatialSystem
from methods.gp.local.stage import DECISIVE
from methods.gp.local.step import State
from methods.gp.resolution import unresolved
from methods.gp.settings import GpSettings
from problems.arrays import Floats

_PROBES, _DRAWS = 300, 100
# Another start disagrees if it is this many standard deviations away, and this share of the size.
_FAR, _VISIBLE = 4.0, 0.1
_UNRESOLVED, _MOST_SHORTENED = 100.0, 0.5
_VISIBLE_MISFIT, _CORRELATED = 0.005, 2.0


def diagnose(found: Search, draws: Ensemble, settings: GpSettings) -> dict[str, Any]:
    state, path = found.best.last.state, found.best
    records, noise = state.system.records, state.noise
    outliers = {name: n for name, each in noise.weights.items() if (n := int((each < 1).sum()))}
    parts = [
        f"{len(state.system.mesh):,} intervals",
        "the inputs seem to switch between their samples" * bool(records.bracket),
        f"correlated residuals widen the bands {np.sqrt(noise.tempering):.1f} times"
        * (noise.tempering > _CORRELATED),
        *(
            f"{count} outlying values of {name} have less weight"
            for name, count in outliers.items()
        ),
    ]
    return {
        "log_evidence": path.likeliest.log_evidence,
        "intervals": len(state.system.mesh),
        "tolerance": path.likeliest.tolerance,
        "is_exact": path.is_exact and path.is_tight,
        "tempering": noise.tempering,
        "switches_between_samples": bool(records.bracket),
        "roughness": noise.roughness,
        "allows_for_correlation": True,
        "overrules_guesses": True,
        "starts": 1 + len(found.others),
        "shortened": draws.shortened,
        "outliers": outliers,
        "converged": path.last.converged,
        "summary": "; ".join(filter(None, parts)),
        "warnings": list(_warnings(found, draws, settings)),
    }


def _warnings(found: Search, draws: Ensemble, settings: GpSettings) -> Iterator[str]:
    state, linear = found.best.last.state, found.best.linear
    if not found.best.last.converged:
        yield "Gauss–Newton did not converge; raise gp.steps, or improve the parameters' guesses"
    if isinstance(state.system, SpatialSystem):
        # Ripples near the open faces do no harm while the solution follows the data.
        is_off = not found.best.is_exact or state.noise.tempering > _CORRELATED
        is_visible = found.best.last.misfit > _VISIBLE_MISFIT
        if is_off and is_visible and is_held_back(state, state.system, settings.mesh_limit):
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
    if state.system.cut.any():
        yield (
            "no solution was found that crosses the long gaps in the data, so the fields are not "
            "known inside them; give the stretches as separate experiments, with 'group'"
        )
    if draws.shortened > _MOST_SHORTENED:
        yield (
            "the data leave the unknowns so loose that the bands are too narrow; give a parameter "
            "a known value, or measure another field"
        )
    for other in found.others:
        if log_odds(other, found.best) > -DECISIVE and (names := _differences(state, draws, other)):
            yield (
                f"another start fits as well with a different {' and '.join(names)}; add a "
                "condition on the hidden fields, give a parameter a known value, or measure more"
            )
            break


def _differences(state: State, draws: Ensemble, other: Path) -> list[str]:
    """The corrections and the parameters in which another start ends far outside the bands."""
    mesh, records = state.system.mesh, state.system.records
    count = len(state.system.collocation)
    places = state.system.collocation.places.take(np.arange(0, count, count // _PROBES + 1))
    points, estimate = Points(records, mesh, places), state.estimate
    steps = draws.loadings[:_DRAWS] @ draws.factors if draws.loadings.size else draws.factors
    ours = replace(estimate, local=estimate.local + steps[:_DRAWS], shared=draws.shared[:_DRAWS])
    theirs = other.last.state.estimate.on(mesh)

    def values(each: Estimate, name: str) -> Floats:
        if name in records.shared:
            raw = each.shared[..., each.space.places[name]]
            return np.asarray(constrain(raw, records.model.unknowns[name], np))
        return LocalValues(points, each)[process_symbol(name, ()).name]

    found = []
    # With a correction, a parameter may differ by a split that the data leave open in any case.
    for name in records.model.corrections or records.shared:
        own = values(ours, name)
        gaps = np.abs(values(theirs, name) - own.mean(axis=0))
        is_visible = np.linalg.norm(gaps) > _VISIBLE * np.linalg.norm(own.mean(axis=0))
        found += [name] * bool(is_visible and np.median(gaps / own.std(axis=0)) > _FAR)
    return found
