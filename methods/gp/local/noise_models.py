"""From the modes under some models of the noise to those under the others."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from methods.gp.local.continuation import run_continuation
from methods.gp.local.linearisation import State
from methods.gp.local.mode import FINAL, LocalMode, refine_mode
from methods.gp.local.system import System
from methods.gp.mode import DECISIVE, attempts, likeliest
from methods.gp.noise import ACCUMULATING, NOISE_MODELS, PLAIN, NoiseModel
from methods.gp.settings import GpSettings

# A sensor's memory starts at this share of a step, where its errors are nearly independent.
_FIRST_MEMORY = 0.5
# Errors that accumulate have a memory of this many records.
_LONG_MEMORY = 10.0
# Exact equations are loosened to this share of the measurements' noise, where that begins to show.
_LOOSENED = 0.3


def under_other_noise(
    known: Sequence[LocalMode], settings: GpSettings, fallen: Sequence[NoiseModel] = ()
) -> list[LocalMode]:
    """`fallen` are known to be far behind. The last two models go further than the others, and so
    are not tried if the plain one wins."""
    found = {each.state.noise.model: each for each in known}
    for model in NOISE_MODELS.values():
        best = likeliest(found.values())
        if best.state.noise.model is PLAIN and (
            model is ACCUMULATING or _is_at_floor(best, settings)
        ):
            break
        if model in found or model in fallen or not _is_possible(model, best.state.system):
            continue
        if model.memory and not settings.correlated_noise:
            continue
        exact = [each for own, each in found.items() if not own.is_forced]
        origin = likeliest(exact) if exact and not model.is_forced else best
        state, floor = (
            with_noise_model(origin.state.measured(), model),
            best.log_evidence - 4 * DECISIVE,
        )
        if model.is_forced or exact:
            modes = attempts(refine_mode, [state], settings, FINAL)
        else:
            paths = attempts(run_continuation, [state], settings, floor)
            modes = [each.exact for each in paths if each.exact]
        if modes:
            found[model] = modes[0]
    return [each for each in found.values() if each not in known]


def _is_at_floor(mode: LocalMode, settings: GpSettings) -> bool:
    """Whether it follows the measurements as closely as any fit may, which leaves no noise."""
    return mode.state.noise.relative(mode.state.sizes.survey) < 1.01 * settings.min_noise


def _is_possible(model: NoiseModel, system: System) -> bool:
    if model is ACCUMULATING and len(system.records.model.coordinates) > 1:
        return False
    return (system.may_be_forced or not model.is_forced) and (
        not model.memory or bool(system.waits)
    )


def with_noise_model(state: State, model: NoiseModel) -> State:
    noise, system = state.noise, state.system
    least = np.full(len(noise.tolerances), _LOOSENED * noise.relative(state.sizes.survey))
    if model.is_forced and noise.tolerances.max() < least[0]:
        noise = replace(noise, tolerances=least)
    memories = {
        name: _LONG_MEMORY * len(waits) / len(system.records)
        if model is ACCUMULATING
        else _FIRST_MEMORY
        for name, waits in system.waits.items()
        if model.memory
    }
    if model is ACCUMULATING:
        noise = replace(noise, growth=0.0)
    if model.memory == noise.model.memory:
        memories = dict(noise.memories)
    return replace(state, noise=replace(noise, memories=memories, model=model), held_above=np.inf)
