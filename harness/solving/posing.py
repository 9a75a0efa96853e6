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
    # It imports SciPy, which most commands do without.
    from harness.solving.steady.forecast import SteadyForecaster

    return SteadyForecaster(opened, model or opened.model, scenario, draws)
