"""What a fit with global series found, and what its user should be warned of."""

from collections.abc import Iterator

import numpy as np

from methods.gp.basis import GRADED
from methods.gp.enrichment import MOST_BREAKS, Kinks
from methods.gp.representation import Report
from methods.gp.series.mode import SeriesMode

# Observations are off by more than this many times their stated noise.
_POOR_FIT = 2.0


def report(best: SeriesMode, form: str, is_between: bool) -> Report:
    """`is_between` says that the evidence has put the inputs' switches between their samples."""
    space = best.space
    levels = np.exp(best.evidence.at.noise / 2)
    blocks = [misfit.block for misfit in best.misfits]
    noisy = (each for each in blocks if each.kind == "observation" and each.noise != 0)
    return Report(
        [
            f"{space.size} coefficients",
            "the inputs seem to switch between their samples" * is_between,
        ],
        list(_warnings(best)),
        {each.name: int((each.weights < 1).sum()) for each in noisy},
        {
            "representation": "global",
            "form": form,
            "switches_between_samples": is_between,
            "priors": {
                name: "graded" if GRADED in process.basis.boundary_factor else "stationary"
                for name, process in space.processes.items()
            },
            "degrees": {name: each.basis.sizes.tolist() for name, each in space.processes.items()},
            "tolerances": {
                each.name: float(level)
                for each, level in zip(blocks, levels, strict=True)
                if each.kind == "equation"
            },
        },
    )


def _warnings(mode: SeriesMode) -> Iterator[str]:
    model = mode.space.hypothesis.model
    has_kinks = any(isinstance(p.basis.enrichment, Kinks) for p in mode.space.processes.values())
    for name, given in mode.space.hypothesis.task.inputs.items():
        jumps = sum(len(given.breaks(axis)) for axis in given.axes) * (given.hold == "steps")
        if jumps and name in model.used and (not has_kinks or jumps > MOST_BREAKS):
            yield (
                f"{name} jumps {jumps} times, and the fit rounds off the kinks that this makes, "
                f"which may bias it; it follows up to {MOST_BREAKS} jumps exactly, in an ODE"
            )
    for misfit, squares in zip(mode.misfits, mode.evidence.posterior.misfits, strict=True):
        block = misfit.block
        if block.noise and squares > _POOR_FIT**2 * (len(block.points) + 2):
            yield f"the fit misses {block.name} by far more than its stated noise"
