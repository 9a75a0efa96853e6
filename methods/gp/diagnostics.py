"""What the evidence preferred, and what a user should be warned of."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from methods.core.residuals.arguments import Reads
from methods.gp.basis import GRADED
from methods.gp.enrichment import MOST_BREAKS, Kinks
from methods.gp.hypothesis import Hypothesis
from methods.gp.mode import Mode
from methods.gp.resolution import unresolved
from problems.arrays import Floats

_READS = {
    "coordinates": "the coordinates",
    "state": "the state",
    "all": "all its arguments",
    "no-logarithms": "no logarithm",
}
# Observations are off by more than this many times their stated noise.
_POOR_FIT = 2.0


def preference(weights: Mapping[Reads, float]) -> dict[str, Any]:
    """From the probability of each choice of what the corrections read."""
    preferred = max(weights, key=weights.__getitem__)
    summary = (
        f"the evidence prefers a correction that reads {_READS[preferred]} "
        f"(probability {weights[preferred]:.2f})"
    )
    return {
        "preferred": preferred,
        "weights": dict(weights),
        "summary": summary * (len(weights) > 1),
    }


def diagnose(
    choices: Sequence[Hypothesis], modes: Sequence[Mode], weights: Floats
) -> dict[str, Any]:
    best = modes[int(np.argmax(weights))]
    space = best.space
    by_choice: dict[Reads, float] = {each.reads: 0.0 for each in choices}
    by_choice |= {m.space.hypothesis.reads: float(w) for m, w in zip(modes, weights, strict=True)}
    levels = np.exp(best.evidence.at.noise / 2)
    blocks = [misfit.block for misfit in best.misfits]
    outliers = {
        each.name: count
        for each in blocks
        if each.kind == "observation"
        and each.noise != 0
        and (count := int((each.weights < 1).sum()))
    }
    preferred = preference(by_choice)
    parts = [preferred["summary"], f"{space.size} coefficients"]
    parts += [
        f"{count} outlying values of {name} have less weight" for name, count in outliers.items()
    ]
    return preferred | {
        "representation": "global",
        "log_evidence": best.evidence.log_marginal,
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
        "outliers": outliers,
        "converged": best.converged,
        "summary": "; ".join(filter(None, parts)),
        "warnings": list(_warnings(best)),
    }


def _warnings(mode: Mode) -> Iterator[str]:
    model = mode.space.hypothesis.model
    if not mode.converged:
        yield "Gauss–Newton did not converge; raise gp.steps, or improve the parameters' guesses"
    has_kinks = any(isinstance(p.basis.enrichment, Kinks) for p in mode.space.processes.values())
    for name, given in mode.space.hypothesis.task.inputs.items():
        jumps = sum(len(given.breaks(axis)) for axis in given.axes) * (given.hold == "steps")
        if jumps and name in model.used and (not has_kinks or jumps > MOST_BREAKS):
            yield (
                f"{name} jumps {jumps} times, and the fit rounds off the kinks that this makes, "
                f"which may bias it; it follows up to {MOST_BREAKS} jumps exactly, in an ODE"
            )
    for name in mode.space.processes:
        if unresolved(mode, name):
            setting = "basis" if name in model.fields else "correction_basis"
            yield f"the basis does not resolve {name}; raise gp.{setting}"
    for misfit, squares in zip(mode.misfits, mode.evidence.posterior.misfits, strict=True):
        block = misfit.block
        if block.noise and squares > _POOR_FIT**2 * (len(block.points) + 2):
            yield f"the fit misses {block.name} by far more than its stated noise"
