"""Whether a term that an equation lacks is what holds a parameter at its estimate.

Random forces or a correction elsewhere can take up a missing term, and leave a fit that passes
every other check with a biased parameter. So the model is fitted again with a correction in each
equation that the fit has named as a suspect, as `harness locate` does in all of them.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress

import numpy as np

from harness.notation.numbers import number
from harness.scoring.evidence import equation_probabilities, log_evidence
from harness.storage.opened import OpenRun
from harness.storage.record import Doubt
from problems.model import Model
from problems.model.variants import with_correction

_DRAWS = 200
# A term raises a doubt if it has the first probability and moves a parameter by so many standard
# deviations, or if it has the second probability.
_POSSIBLE, _FAR, _SURE = 0.2, 3.0, 0.95


def missing_term_doubts(opened: OpenRun, refit: Callable[[Model], OpenRun]) -> Iterator[Doubt]:
    model, fits, logs = opened.model, {}, []
    for index in opened.fit.diagnostics.get("suspect_equations", ()):
        extended, name = with_correction(model, index)
        if _is_free(model, index, extended.corrections[name].arguments):
            continue
        with suppress(FloatingPointError):
            fits[index] = refit(extended)
            logs.append(log_evidence(fits[index].run, name))
    if not fits:
        return
    shares = equation_probabilities(log_evidence(opened.run), logs, len(model.equations))[1:]
    (index, other), probability = list(fits.items())[shares.argmax()], shares.sum()
    before, after = _parameters(opened), _parameters(other)
    shifts = {n: abs(after[n][0] - mean) / (std or np.inf) for n, (mean, std) in before.items()}
    moves = [
        f"{name} from {number(before[name][0])} to {number(after[name][0])}"
        for name in sorted(shifts, key=lambda name: -shifts[name])
        if shifts[name] > _FAR
    ]
    if probability > (_POSSIBLE if moves else _SURE):
        effect = f", and would move {' and '.join(moves[:3])}" * bool(moves)
        yield Doubt(
            check="structure",
            text=f"a term may be missing (probability {probability:.2f}): a correction in equation "
            f"{index + 1} fits best{effect}; run 'harness locate' to try each equation, and add "
            "the correction where it belongs",
        )


def _is_free(model: Model, index: int, arguments: Sequence[str]) -> bool:
    """Whether an equation has a correction of its own that could be any function of these."""
    used = [model.bases(model.symbolic(each)) & set(model.corrections) for each in model.equations]
    own = used.pop(index).difference(*used)
    return any(set(arguments) <= set(model.corrections[name].arguments) for name in own)


def _parameters(opened: OpenRun) -> dict[str, tuple[float, float]]:
    """The mean and the standard deviation of each, in the first experiment."""
    first = opened.experiments[0]
    draws = opened.sample(first, first.task.bounds[:1], _DRAWS)
    return {n: (float(draws[n].mean()), float(draws[n].std())) for n in opened.model.unknowns}
