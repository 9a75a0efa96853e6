"""Inputs in steps that switch at some time between two samples."""

from dataclasses import replace

from methods.gp.local.records import Records


def has_switches(records: Records) -> bool:
    # A delay says itself when an input acts, and would only trade places with an earlier switch.
    is_plain = len(records.model.coordinates) == 1 and not records.model.delays
    return is_plain and any(
        e.switches_seldom for task in records.tasks for e in task.inputs.values()
    )


def between_samples(records: Records) -> Records:
    """With each switch halfway to the sample before it, and a bracket for how far off that is."""

    def earlier(share: float) -> Records:
        return Records(
            [
                replace(task, inputs={n: e.switched_earlier(share) for n, e in task.inputs.items()})
                for task in records.tasks
            ]
        )

    return replace(earlier(0.5), bracket=(earlier(1.0), records))
