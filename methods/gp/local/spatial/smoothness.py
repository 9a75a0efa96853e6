"""A prior that keeps a field smooth where the equations leave it free, as rows of least squares.

With D = ∂t + c ∂x, the penalty is ∫ u² + (ℓx³ ∂x³ u)² + (ℓt³ D³ u)². It stands for a Gaussian
process that is much like Matérn's (compare Lindgren et al., 2011), and its rows are banded.
"""

from math import comb

import numpy as np
from scipy import sparse

from methods.gp.local.rows import Points
from methods.gp.local.spatial.corners import corner_distances
from methods.gp.local.spatial.lengths import Lengths
from problems.arrays import Floats

_ORDER = 3
# With these factors, the process and its slopes have the variances of the Matérn process.
_LENGTH, _VARIANCE = 0.615, 0.118


def smoothness_rows(
    field: str, points: Points, areas: Floats, lengths: Lengths, time_axis: int
) -> list[sparse.csr_array]:
    """The three terms. Divided by the field's spread, each row is a standard normal variable.

    The first is to be taken from the field's level. `areas` are in the problem's units.
    """
    drift = lengths.speed * lengths.time / lengths.space
    # After a sudden start, the field varies over no more than half its distance from the corner.
    in_time, in_space = corner_distances(points)
    space = np.minimum(_LENGTH * lengths.space, in_space)[:, None]
    time = np.minimum(_LENGTH * lengths.time, in_time)[:, None]
    weights = np.sqrt(_VARIANCE * areas[:, None] / (space * time)) / lengths.amplitude

    def design(in_time: int, in_space: int) -> Floats:
        order = (time_axis,) * in_time + (1 - time_axis,) * in_space
        return points.mesh.derivative(field, order, points.places)[1]

    columns, level = points.mesh.derivative(field, (), points.places)
    moving = sum(
        comb(_ORDER, n) * time ** (_ORDER - n) * (drift * space) ** n * design(_ORDER - n, n)
        for n in range(_ORDER + 1)
    )
    terms = level, space**_ORDER * design(0, _ORDER), moving
    return [points.matrix(columns, weights * each) for each in terms]
