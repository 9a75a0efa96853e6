"""Inputs in steps that switch at some time between two samples."""

from dataclasses import replace

import numpy as np

from methods.gp.local.records import Records
from problems.model.inputs import Input

# An input that changes at more than this share of its samples is a held signal, not a switch.
_SELDOM = 0.25


def _switches_seldom(given: Input) -> bool:
    is_steps = given.hold == "steps" and bool(given.axes)
    return is_steps and 0 < len(given.breaks(0)) <= _SELDOM * len(given.values)


def has_switches(records: Records) -> bool:
    given = (each for task in records.tasks for each in task.inputs.values())
    # A delay says itself when an input acts, and would only trade places with an earlier switch.
    is_plain = len(records.model.coordinates) == 1 and not records.model.delays
    return is_plain and any(map(_switches_seldom, given))


def between_samples(records: Records) -> Records:
    """With each switch halfway to the sample before it, and a bracket for how far off that is."""

    def earlier(share: float) -> Records:
        def moved(given: Input) -> Input:
            if not _switches_seldom(given):
                return given
            leads = np.diff(given.points, axis=0, prepend=2 * given.points[:1] - given.points[1:2])
            return replace(given, points=given.points - share * leads)

        return Records(
            [
                replace(task, inputs={name: moved(each) for name, each in task.inputs.items()})
                for task in records.tasks
            ]
        )

    return replace(earlier(0.5), bracket=(earlier(1.0), records))
