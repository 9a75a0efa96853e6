"""The coordinates z in which a chain moves: w / std = centre + M^(−½) z, with M = I + c G.

This is the same as a mass matrix M. With the `full` preconditioner, G is the Gauss–Newton Hessian
JᵀJ, so c = 1 whitens the Laplace approximation. That G holds only near the weights where it was
taken, and a chain that mixes leaves them far behind.

The `layerwise` G is JᵀJ averaged over the network's symmetries: swapping two hidden units, or
changing the sign of one. The posterior has those symmetries, so this G holds wherever the chain
goes. Within a first layer, what is left is one block that its units share, and within a later one a
diagonal. What couples two layers or two outputs is dropped. The weights that no symmetry touches,
such as those of a network without hidden layers, keep their whole block. It is related to the
Kronecker-factored curvature of Martens and Grosse (2015).
"""

from types import ModuleType
from typing import NamedTuple

import numpy as np

from methods.bpinn.settings import BpinnSettings
from methods.core.networks.jets import Array
from methods.core.networks.layers import Weights, flat, is_last_layer, unflat
from problems.arrays import Floats


class Coordinates(NamedTuple):
    """M^(−½) acts on each layer through whichever of the last three entries has it."""

    centre: Weights
    stds: Weights
    dense: tuple[Weights, Array] | None = None
    """Some layers, and the matrix that acts on all their weights together."""
    blocks: Weights = {}
    """For a layer, the matrix that acts on the weights of each of its units."""
    scales: Weights = {}
    """For a layer, the factor on each weight."""

    def weights(self, z: Array, xp: ModuleType) -> dict[str, Array]:
        steps = unflat(z, self.stds)
        if self.dense:
            layers, matrix = self.dense
            steps |= unflat(matrix @ flat({name: steps[name] for name in layers}, xp), layers)
        steps |= {name: block @ steps[name] for name, block in self.blocks.items()}
        steps |= {name: scale * steps[name] for name, scale in self.scales.items()}
        return {name: self.centre[name] + step * self.stds[name] for name, step in steps.items()}


def preconditioned(
    frame: Coordinates, jacobian: Floats, settings: BpinnSettings, layers: Weights
) -> Coordinates:
    """`jacobian` is that of the misfits by w / std, at the frame's centre. `layers` also has those
    that are not sampled."""
    share, parts = settings.preconditioning, unflat(jacobian, frame.centre)
    joint, blocks, scales = {}, {}, {}
    for name, part in parts.items():
        reads_units, has_units = not name.endswith(".0"), not is_last_layer(name, layers)
        if settings.preconditioner == "full" or not (reads_units or has_units):
            joint[name] = part
        elif not reads_units:
            rows = part.swapaxes(1, 2).reshape(-1, part.shape[1]).astype(np.float64)
            blocks[name] = _inverse_root(share * rows.T @ rows / part.shape[2])
        else:
            diagonal = np.square(part).sum(axis=0, dtype=np.float64)
            if has_units:
                diagonal[:] = diagonal.mean(axis=1, keepdims=True)
            diagonal[:-1] = diagonal[:-1].mean(axis=0)
            scales[name] = (1 + share * diagonal) ** -0.5
    if joint:
        rows, like = flat(joint).astype(np.float64), {name: frame.stds[name] for name in joint}
        frame = frame._replace(dense=(like, _inverse_root(share * (rows.T @ rows))))
    return frame._replace(blocks=blocks, scales=scales)


def _inverse_root(curvature: Floats) -> Floats:
    values, vectors = np.linalg.eigh(curvature)
    return np.asarray(vectors / np.sqrt(1 + values.clip(0)) @ vectors.T)
