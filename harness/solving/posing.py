"""Whether a model is solved forward in time, or as a boundary value problem."""

from typing import TYPE_CHECKING

from harness.solving.forecast import Forecaster
from harness.solving.scenario import Scenario
from harness.storage.opened import OpenRun
from problems.errors import InputError
from problems.model import Model
from problems.model.evolution import Evolution
from problems.model.task import Domain

if TYPE_CHECKING:
    from harness.solving.steady.forecast import SteadyForecaster


def evolution_of(model: Model, domain: Domain) -> Evolution | None:
    """The model as an initial value problem, or None if it is a boundary value problem.

    It refuses a model in time and space that is neither.
    """
    if not model.time:
        try:
            evolution = Evolution(model)
        except InputError:
            return None
    time = model.time or evolution.time
    begin = domain[time][0]
    later = [each for each in model.conditions if each.at.get(time, begin) != begin]
    if later and model.time and len(model.coordinates) > 1:
        raise InputError(
            f"A forecast steps forward from {time} = {begin:g}, so it cannot meet "
            f"{later[0].description}. Use 'harness predict' for the fitted experiments, or, if "
            "that condition is not to hold in the forecast, remove it and fit again."
        )
    return None if later else Evolution(model)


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
