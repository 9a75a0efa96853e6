"""The start of a forecast in two space coordinates, from measurements at its first time.

Each draw starts from a draw of the Gaussian process that smooths those measurements.
"""

from collections.abc import Collection, Sequence

import numpy as np

from harness.solving.lines import MethodOfLines
from harness.solving.scenario import Scenario
from problems.arrays import Floats
from problems.errors import InputError
from problems.model.task import Observations, Task

_FEWEST = 25


def from_snapshot(
    task: Task,
    scenario: Scenario,
    lines: Sequence[MethodOfLines],
    states: Sequence[Floats],
    begin: float,
    given: Collection[str],
) -> tuple[Floats, ...]:
    """The `states` of each group of draws, with new values for the variables not `given`."""
    from methods.gp import Gp
    from methods.gp.weak.fields import Smoother

    evolution, random = lines[0].evolution, np.random.default_rng(0)
    times = scenario.points[:, task.model.coordinates.index(evolution.time)]
    places, found = scenario.places(task, evolution.space), np.concatenate(states)
    bounds = np.transpose([task.domain[name] for name in evolution.space])
    for index, name in enumerate(evolution.state):
        if name in given:
            continue
        values = scenario.first_rows.get(name, np.zeros(0))
        rows = np.flatnonzero(~np.isnan(values) & (times[: len(values)] == begin))
        if len(rows) < _FEWEST:
            raise InputError(
                f"In two space coordinates, --start-from needs {_FEWEST} measurements of {name} or "
                f"more at its first time, {evolution.time} = {begin:g}, and there are {len(rows)}. "
                f"Add rows, or give {name} in --initial."
            )
        seen = Observations(places[rows], values[rows])
        smoother = Smoother.of(seen, bounds, evolution.rings, Gp().settings())
        field = smoother.field(smoother.modes())
        draws = field.mean + field.coloured(random.standard_normal((len(found), len(field.mean))))
        series = field.expansion.series(draws, lines[0].nodes.places)
        found[..., index] = field.expansion.centre + series
    return tuple(np.split(found, np.cumsum([len(each) for each in states[:-1]], dtype=int)))
