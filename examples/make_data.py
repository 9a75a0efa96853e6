"""Write the examples' data beside this file. Each comes from a known equation, with noise."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

random = np.random.default_rng(0)


def falling() -> pd.DataFrame:
    """h″ = −9.81 + 0.05 h′², for two drops of different lengths."""
    drops = []
    for drop, (height, seconds) in enumerate([(50.0, 3.5), (30.0, 2.5)], 1):
        t = np.arange(0, seconds, 0.05)
        h = solve_ivp(
            lambda _, y: [y[1], -9.81 + 0.05 * y[1] ** 2],
            (0, seconds),
            [height, 0],
            t_eval=t,
            rtol=1e-9,
        ).y[0]
        drops.append(pd.DataFrame({"drop": drop, "t": t, "height": random.normal(h, 0.02)}))
    return pd.concat(drops)


def predators() -> pd.DataFrame:
    """Lotka–Volterra, with interactions of −0.025 and 0.02 times prey · hunters."""
    years = np.arange(1900, 1925, 0.5)

    def rates(_: float, y: np.ndarray) -> list[float]:
        return [0.55 * y[0] - 0.025 * y[0] * y[1], -0.8 * y[1] + 0.02 * y[0] * y[1]]

    counts = solve_ivp(rates, (1900, 1925), [30, 6], t_eval=years, rtol=1e-9).y
    prey, hunters = random.normal(counts, 1.0)
    return pd.DataFrame({"year": years, "prey": prey, "hunters": hunters})


def spreading() -> pd.DataFrame:
    """u_t = 0.01 u_xx + u (1 − u), with no flux through the ends."""
    x, t = np.linspace(0, 1, 101), np.linspace(0, 3, 7)

    def rates(_: float, u: np.ndarray) -> np.ndarray:
        return 0.01 * np.diff(np.pad(u, 1, "reflect"), 2) / 0.01**2 + u * (1 - u)

    u = solve_ivp(rates, (0, 3), 0.25 + 0.2 * np.cos(np.pi * x), "BDF", t, rtol=1e-7).y[::5]
    grid = np.meshgrid(x[::5], t, indexing="ij")
    return pd.DataFrame(
        {"x": grid[0].ravel(), "t": grid[1].ravel(), "u": random.normal(u.ravel(), 0.005)}
    )


if __name__ == "__main__":
    here = Path(__file__).parent
    for make in (falling, predators, spreading):
        make().to_csv(here / f"{make.__name__}.csv", index=False, float_format="%.6g")
    pd.DataFrame({"t": np.arange(0, 4.5, 0.5)}).to_csv(here / "times.csv", index=False)
