"""Reasons to doubt a fit, from evidence that its user has. No check needs the truth.

Every check sees every experiment, so the verdict does not depend on how they are numbered.
"""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from harness.notation.numbers import number
from harness.reading.measurements import FEWEST_VALUES
from harness.scoring.misfits import Misfit, misfits_of, time_axis
from harness.scoring.parameters import parameter_doubts
from harness.solving.reproduction import Departure, worst_departure
from harness.storage.experiments import Experiment
from harness.storage.record import Doubt
from methods.base import Fit
from problems.model import Model
from problems.model.expression import symbols

# Shares of a quantity's spread: a misfit that fails a fit, and one that raises a doubt.
_FAILING, _DOUBTFUL, _ALLOWED_FOR, _NEGLIGIBLE = 0.3, 0.02, 0.12, 0.002
_ALL_NOISE = 0.8
_NOISE_RATIO, _CORRELATION, _STANDARD_ERRORS = 1.5, 0.4, 3.0
_LEAST_COVERAGE = 0.7
# A solution may leave the fitted fields by this share of their spread, and fails beyond the second.
_DEPARTURE, _FAILING_DEPARTURE = 0.1, 0.5


def doubts_of(
    experiments: Sequence[Experiment],
    fit: Fit,
    relative: Sequence[str],
    metrics: Mapping[str, Mapping[str, float]],
    seed: int,
) -> list[Doubt]:
    """`relative` names the quantities whose noise is relative."""
    model, uses_equations = experiments[0].task.model, experiments[0].method.uses_equations
    remedy = _remedy(model) if uses_equations else "fit a method that uses the equations"
    found: list[Doubt] = []
    allows = bool(fit.diagnostics.get("allows_for_correlation"))
    for name in (name for name in model.measurable if name not in model.sources):
        if misfits := misfits_of(experiments, fit, name, name in relative, seed):
            found += _misfit_doubts(name, misfits, allows, remedy)
    found += _coverage_doubts(metrics, remedy)
    found += _scarcity_doubts(experiments)
    if uses_equations:
        if departure := worst_departure(experiments, fit, seed, _DEPARTURE):
            found += _departure_doubts(departure, remedy)
        found += _wrong_equations(fit.diagnostics.get("wrong_equations", ()), remedy)
        found += _missed_equations(fit.diagnostics.get("missed", {}), remedy)
        found += _outlying_ends(fit.diagnostics.get("outlying_ends", ()), remedy)
        found += parameter_doubts(experiments, fit, seed)
    return found + [Doubt(check="method", text=t) for t in fit.diagnostics.get("warnings") or ()]


def _remedy(model: Model) -> str:
    """What would let this model follow its data more closely."""
    if not model.corrections:
        return "add the term that the equations lack, or a correction to learn it"
    used = [model.bases(model.residual(text)) for text in model.equations]
    ways = ["let the correction depend on more"] * _could_read_more(model)
    if any(own.isdisjoint(model.corrections) for own in used):
        ways.append("add a correction to an equation that has none")
    return ", or ".join(ways) or "add a field or an input that the model lacks"


def _could_read_more(model: Model) -> bool:
    """Whether some correction lacks a field, a lower derivative, an input or a constant."""
    written = symbols(*map(model.residual, model.equations))
    lower = {
        model.names.of_derivative(base, order[:count])
        for base, order in map(model.derivative, written)
        for count in range(1, len(order) * (base in model.fields))
    }
    readable = {*model.fields, *model.given, *lower}
    return any(not readable <= set(model.needs(name)) for name in model.corrections)


def _place(experiment: Experiment | None, span: tuple[float, float] | None) -> str:
    """The words that open a doubt about a part of the data; none for all of it."""
    if experiment is None:
        return ""
    time = experiment.task.model.coordinates[time_axis(experiment)]
    parts = [f"in experiment {experiment.label!r}, "] * bool(experiment.label)
    if span and span not in experiment.task.domain.values():
        parts.append(f"for {time} from {span[0]:g} to {span[1]:g}, ")
    return "".join(parts)


def _gravity(misfit: Misfit, allows: bool) -> int:
    """2 if a misfit beyond the noise fails the fit, 1 if it raises a doubt, and otherwise 0.

    A fit that `allows` for correlated errors has put a small misfit down to its sensors.
    """
    chance = 1 + _STANDARD_ERRORS / np.sqrt(misfit.rows)
    if not misfit.level > max(_NOISE_RATIO, chance) * misfit.free:
        return 0
    limit = _ALLOWED_FOR if allows else _DOUBTFUL
    return (misfit.excess > limit) + (misfit.excess > _FAILING)


def _misfit_doubts(
    name: str, misfits: Sequence[Misfit], allows: bool, remedy: str
) -> Iterator[Doubt]:
    whole, worst = misfits[0], max(misfits, key=lambda each: (_gravity(each, allows), each.excess))
    sizes = (
        f"{_place(worst.experiment, worst.span)}the fit misses {name} by {number(worst.level, 2)}, "
        f"where the measurements show noise of only {number(worst.free, 2)}"
    )
    least_correlation = max(_CORRELATION, _STANDARD_ERRORS / np.sqrt(whole.rows))
    if _gravity(worst, allows) == 2:
        yield Doubt(
            check="noise",
            verdict="failed",
            text=f"{sizes}, so it takes the signal for noise; check the data, the equations and "
            f"their units, or {remedy}",
        )
    elif _gravity(worst, allows):
        yield Doubt(check="noise", text=f"{sizes}; {remedy}")
    elif whole.level > _ALL_NOISE * whole.spread:
        yield Doubt(
            check="noise",
            text=f"the fit takes nearly all the variation of {name} for noise; if {name} does "
            "vary, sample it more densely",
        )
    elif (
        not allows
        and whole.correlation > least_correlation
        and whole.level > _NEGLIGIBLE * whole.spread
    ):
        yield Doubt(
            check="structure",
            text=f"neighbouring residuals of {name} have a correlation of "
            f"{whole.correlation:.2f}, which the bands do not allow for; {remedy}",
        )


def _wrong_equations(numbers: Sequence[int], remedy: str) -> Iterator[Doubt]:
    """A method that allows for random forces says where they are not random."""
    if numbers:
        which = f"equation{'s' * (len(numbers) > 1)} {' and '.join(str(n + 1) for n in numbers)}"
        yield Doubt(
            check="structure",
            text=f"what the fit takes for noise in {which} depends on the state, so a term is "
            f"wrong or missing there; {remedy}",
        )


def _missed_equations(shares: Mapping[str, float], remedy: str) -> Iterator[Doubt]:
    """A method whose fields follow the data says by how much they miss the model."""
    for name, share in shares.items():
        yield Doubt(
            check="structure",
            text=f"the measurements miss {name} by {share:.0%} of its terms; check it, or measure "
            f"more densely, or {remedy}",
        )


def _outlying_ends(names: Sequence[str], remedy: str) -> Iterator[Doubt]:
    if names:
        yield Doubt(
            check="ends",
            text=f"the fit takes the first or the last values of {' and '.join(names)} for "
            "outliers, but it may have missed a quick change there; remove those rows if they are "
            f"wrong, or sample more densely there, or {remedy}",
        )


def _scarcity_doubts(experiments: Sequence[Experiment]) -> Iterator[Doubt]:
    every = [each for own in experiments for each in own.task.observations.items()]
    counts = {n: sum(len(e.values) for other, e in every if other == n) for n, _ in every}
    unknown = dict.fromkeys(n for n, e in every if e.noise is None and not e.are_counts)
    if unknown and max(counts.values()) < FEWEST_VALUES:
        yield Doubt(
            check="noise",
            text=f"fewer than {FEWEST_VALUES} measurements cannot show the noise of "
            f"{' and '.join(unknown)}; state it under [data], or measure more",
        )


def _coverage_doubts(metrics: Mapping[str, Mapping[str, float]], remedy: str) -> Iterator[Doubt]:
    shares = [own["heldout_coverage95"] for own in metrics.values() if "heldout_coverage95" in own]
    if shares and (share := float(np.mean(shares))) < _LEAST_COVERAGE:
        yield Doubt(
            check="coverage",
            text=f"the 95% bands hold only {share:.0%} of the held-out measurements, so they are "
            f"too narrow; {remedy}, or compare another method",
        )


def _departure_doubts(worst: Departure, remedy: str) -> Iterator[Doubt]:
    opening = f"{_place(*worst.stretch)}solving the fitted equations"
    if worst.share > _DEPARTURE:
        amount = (
            f"{worst.share:.0%} of its spread" if worst.share < 10 else "far more than its spread"
        )
        yield Doubt(
            check="solution",
            verdict="failed" if worst.share > _FAILING_DEPARTURE else "doubtful",
            text=f"{opening} departs from the fitted {worst.field} by "
            f"{amount}; the equations were not met, so {remedy}, or compare another method",
        )
