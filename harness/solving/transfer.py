"""Whether the physics was learned: the fitted equation, solved with a forcing that it never saw."""

from functools import partial
from typing import Any

import numpy as np

from harness.solving.fitted import NotTransferableError, fitted_draws
from harness.solving.integration import solve
from harness.solving.lines import MethodOfLines
from harness.solving.nodes import Nodes
from methods.base import Draws, Fit, Method
from problems.arrays import Floats
from problems.base import Transfer
from problems.model import Model
from problems.model.evolution import Evolution
from problems.model.expression import evaluate
from problems.model.parsing import parse
from problems.model.task import Task

_DRAWS, _TOLERANCE = 200, 1e-8


def _keeps_a_fitted_signal(transfer: Transfer, model: Model) -> bool:
    """Only then must the draws follow a long record sample by sample, which takes much memory."""
    return not set(model.sources) <= set(transfer.forcing) or not all(
        model.reads_state(each.arguments) for each in model.corrections.values()
    )


def transfer_draws(
    transfer: Transfer, method: Method[Any], task: Task, fit: Fit, points: Floats, seed: int
) -> Draws:
    """`<field>_transfer` at the points of an ODE; nothing for a correction of the coordinates."""
    evolution, node = Evolution(task.model), Nodes()
    span = None if _keeps_a_fitted_signal(transfer, task.model) else task.domain[evolution.time]
    try:
        parts = fitted_draws(method, task, fit, evolution, node, _DRAWS, seed, span)
    except NotTransferableError:
        return {}
    times, places = np.unique([task.bounds[0, 0], *points[:, 0]], return_inverse=True)
    forcing = {name: partial(evaluate, parse(text)) for name, text in transfer.forcing.items()}
    initial = [transfer.initial[name] for name in evolution.state]
    sizes = np.maximum(parts[0].sizes, np.abs(initial))
    solved = [
        solve(
            MethodOfLines(evolution, each, node, forcing),
            np.tile(np.array(initial, float), (each.count, 1, 1)),
            times,
            sizes,
            _TOLERANCE,
        )
        for each in parts
    ]
    states = np.concatenate(solved, axis=1)[places[1:], :, 0]
    return {
        f"{name}_transfer": states[..., evolution.state.index(name)].T for name in task.model.fields
    }
