"""Whether a model is solved forward in time, or as a boundary value problem."""

from typing import TYPE_CHECKING

from harness.solving.forecast import Forecaster
from harness.solving.scenario import Scenario
from harness.storage.opened import OpenRun
from problems.errors import InputError
from problems.model import Model
from problems.model.evolution import Evolution, has_later_condition
from problems.model.task import Domain

if TYPE_CHECKING:
    from harness.solving.steady.forecast import SteadyForecaster


def needs_stepping(model: Model) -> str:
    """What the model has that only a solver in time can follow; empty if there is nothing."""
    kinds = {
        "events": model.events,
        "a delay": model.delays,
        "a change over an interval": model.changes,
        "bounds on its fields": model.bounds,
    }
    return " and ".join(kind for kind, own in kinds.items() if own)


def evolution_of(model: Model, domain: Domain) -> Evolution | None:
    """The model as an initial value problem, or None if it cannot be stepped forward."""
    try:
        evolution = Evolution(model)
    except InputError:
        return None
    return None if has_later_condition(model, evolution.time, domain) else evolution


def forecaster_of(
    opened: OpenRun,
    evolution: Evolution | None,
    scenario: Scenario,
    draws: int | None,
    model: Model | None = None,
) -> "Forecaster | SteadyForecaster":
    """`model` is the fitted one with other conditions, which an `evolution` holds already."""
    if evolution:
        return Forecaster(opened, evolution, scenario, draws)
    if kinds := needs_stepping(opened.model):
        try:
            Evolution(opened.model)
            cause = "State its conditions at the start of the time alone."
        except InputError as error:
            cause = str(error)
        raise InputError(f"A model with {kinds} must be stepped forward in time. {cause}")
    # It imports SciPy, which most commands do without.
    from harness.solving.steady.forecast import SteadyForecaster

    return SteadyForecaster(opened, model or opened.model, scenario, draws)
