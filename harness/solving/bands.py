"""Which entries of the Jacobian of all the draws' equations may be other than zero.

Knowing that makes a stiff method affordable. The unknowns are ordered by draw, node and variable.
"""

from typing import Any

import numpy as np

from harness.solving.differences import reach, window
from harness.solving.nodes import Nodes
from problems.model.evolution import Evolution


def node_order(evolution: Evolution, count: int) -> tuple[Any, Any]:
    """An order of the nodes that keeps the band narrow, and its inverse.

    The nodes of a ring are taken from both ends in turn.
    """
    if evolution.rings != (True,):
        return slice(None), slice(None)
    places = np.arange(count)
    folded = np.argsort(np.minimum(places, count - 0.5 - places))
    return folded, np.argsort(folded)


def half_bandwidth(evolution: Evolution, size: int) -> int:
    """The number of diagonals on each side, in at most one space coordinate."""
    nodes = 0
    if order := max(evolution.orders_in_space.values(), default=0):
        nodes = 2 * (reach(order) + 1) if evolution.rings[0] else window(order)
    return min(len(evolution.state) * (nodes + 1), size) - 1


def sparsity(evolution: Evolution, nodes: Nodes, draws: int) -> Any:
    from scipy import sparse

    size = draws * len(nodes) * len(evolution.state)
    if len(nodes.axes) < 2:
        offsets = range(-(band := half_bandwidth(evolution, size)), band + 1)
        return sparse.diags_array([1.0] * len(offsets), offsets=offsets, shape=(size, size))
    model, order, links = evolution.model, max(evolution.orders_in_space.values(), default=0), []
    # The derivative of a correction is a difference of differences, which reads twice as far.
    is_nested = any(
        base in model.corrections and own for base, own in map(model.derivative, model.used)
    )
    far, selves = reach(order) * (1 + is_nested), []
    for count, is_ring in zip(nodes.shape, evolution.rings, strict=True):
        ranks = np.arange(count)
        gaps = np.abs((ranks if is_ring else ranks.clip(far + 1, count - far - 2))[:, None] - ranks)
        # The last node of a ring is a copy of its first.
        selves.append(gaps % (count - 1) == 0 if is_ring else np.eye(count))
        if is_ring:
            links.append(np.minimum(gaps, np.abs(count - 1 - gaps)) <= far)
        else:
            is_near = np.minimum(ranks, count - 1 - ranks)[:, None] <= far
            links.append(gaps <= far + is_near)
    is_mixed = any(len(set(evolution.split(name)[2])) > 1 for name in model.used)
    lines = [[links[0], selves[1]], [selves[0], links[1]]]
    plane: Any = sum(sparse.kron(*each) for each in ([links] if is_mixed else lines))
    variables = np.ones((len(evolution.state),) * 2)
    return sparse.kron(sparse.eye_array(draws), sparse.kron(plane, variables))
