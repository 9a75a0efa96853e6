"""Events, at which the state of an ODE jumps: doses, boluses and resets."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from problems.model.algebra import substitute
from problems.model.expression import Expression
from problems.model.model import Model
from problems.model.timing import Schedule, simultaneous


class Jump(NamedTuple):
    """All that happens at one time."""

    time: float
    events: tuple[int, ...]
    """Their places among the model's events, which is the order in which they act."""
    entries: Mapping[str, float]
    """Those of the events' columns."""


def jumps_of(
    model: Model, schedules: Mapping[str, Schedule], begin: float, end: float
) -> list[Jump]:
    """Those from `begin` on, in the order of time. One at the `end` could change nothing."""
    margin, found = float(simultaneous(np.array([begin, end]))), list[Jump]()
    single = []
    for index, event in enumerate(model.events):
        if event.column:
            own = schedules[event.column]
            pairs = zip(own.times.tolist(), own.values.tolist(), strict=True)
            single += [Jump(time, (index,), {event.column: value}) for time, value in pairs]
        single += [Jump(time, (index,), {}) for time in event.at.values()]
    for jump in sorted(single, key=lambda each: each.time):
        if found and jump.time - found[-1].time <= 4 * margin:
            time, events, entries = found.pop()
            jump = Jump(time, tuple(sorted(events + jump.events)), {**entries, **jump.entries})
        found.append(jump)
    return [each for each in found if begin - margin <= each.time < end - margin]


def state_after(model: Model, events: tuple[int, ...]) -> dict[str, Expression]:
    """Each state variable that some events set, in terms of the state before the first of them."""
    found: dict[str, Expression] = {}
    for index in events:
        own = model.assignments(model.events[index])
        found |= {name: substitute(each, found) for name, each in own.items()}
    return found
