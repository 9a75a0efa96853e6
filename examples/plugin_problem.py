"""A problem as a plugin: harness run --plugin examples/plugin_problem.py --problem logistic"""

import numpy as np

import harness


class Logistic(harness.Problem):
    name = "logistic"
    summary = "Logistic growth, assumed exponential"
    domain = {"t": (0.0, 6.0)}
    regimes = {"noisy": {"u": harness.Sampling(40, noise=0.01)}}
    models = {
        "corrected": harness.Model(
            coordinates=["t"],
            fields=["u"],
            equations=["u_t = u + s"],
            corrections={"s": ["t", "u"]},
            conditions=[{"at": {"t": 0}, "equation": "u = 0.1"}],
        )
    }
    grid_shape = (61,)

    def reference(self, points: np.ndarray) -> dict[str, np.ndarray]:
        u = 1 / (1 + 9 * np.exp(-points[:, 0]))
        return {"u": u, "s": -(u**2)}
