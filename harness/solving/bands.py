"""The band of the Jacobian of all the draws' equations, which makes a stiff method affordable."""

from typing import Any

import numpy as np

from harness.solving.differences import reach, window
from problems.model.evolution import Evolution


def node_order(evolution: Evolution, count: int) -> tuple[Any, Any]:
    """An order of the nodes that keeps the band narrow, and its inverse.

    The nodes of a ring are taken from both ends in turn.
    """
    if not evolution.is_ring:
        return slice(None), slice(None)
    places = np.arange(count)
    folded = np.argsort(np.minimum(places, count - 0.5 - places))
    return folded, np.argsort(folded)


def half_bandwidth(evolution: Evolution, size: int) -> int:
    """The number of diagonals on each side, for unknowns ordered by draw, node and variable."""
    nodes = 0
    if order := max(evolution.orders_in_space.values(), default=0):
        nodes = 2 * (reach(order) + 1) if evolution.is_ring else window(order)
    return min(len(evolution.state) * (nodes + 1), size) - 1
