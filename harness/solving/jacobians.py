"""The banded Jacobian of all the draws' equations, which a stiff method needs."""

from collections.abc import Callable
from typing import Any

import numpy as np

from harness.solving.differences import reach, window
from problems.arrays import Floats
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
    """For `size` unknowns, in the order of draw, node and state variable."""
    nodes = 0
    if order := max(evolution.orders_in_space.values(), default=0):
        nodes = 2 * (reach(order) + 1) if evolution.is_ring else window(order)
    return min(len(evolution.state) * (nodes + 1), size) - 1


def by_differences(
    rates: Callable[[float, Floats], Floats], nudges: Floats, band: int
) -> Callable[[float, Floats], Any]:
    """Columns that are a bandwidth apart are nudged together (Curtis et al., 1974)."""
    from scipy import sparse

    size, width, places = len(nudges), 2 * band + 1, np.arange(len(nudges))
    rows = (places + np.arange(-band, band + 1)[:, None]).clip(0, size - 1)

    def jacobian(time: float, state: Floats) -> Any:
        base = rates(time, state)
        changes = [rates(time, state + nudges * (places % width == k)) - base for k in range(width)]
        entries = np.array(changes)[places % width, rows] / nudges
        return sparse.dia_array((entries, np.arange(band, -band - 1, -1)), (size, size)).tocsc()

    return jacobian
