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


def bioreactor() -> pd.DataFrame:
    """Cells grow at mu = 0.6 S / (0.8 + S + S²/30), with a yield of 0.45, and get shots of sugar.

    Each row is one reading or one shot, as a laboratory's database exports them.
    """

    def rates(_: float, y: np.ndarray) -> list[float]:
        growth = 0.6 * y[1] / (0.8 + y[1] + y[1] ** 2 / 30) * y[0]
        return [growth, -growth / 0.45]

    rows = []
    for run, (state, shots) in {"A": ([0.1, 2], {6: 3, 9: 3}), "B": ([0.2, 3], {7: 3})}.items():
        for hour in range(13):
            cells, sugar = state[0] * random.lognormal(0, 0.06), random.normal(state[1], 0.1)
            rows.append((run, hour, "cells", f"{cells:.3f}", None))
            rows.append((run, hour, "sugar", f"{sugar:.2f}" if sugar >= 0.2 else "<0.2", None))
            if hour in shots:
                rows.append((run, hour, None, None, shots[hour]))
            start = np.add(state, [0, shots.get(hour, 0)])
            state = solve_ivp(rates, (0, 1), start, "LSODA", rtol=1e-9, atol=1e-12).y[:, -1]
    return pd.DataFrame(rows, columns=["run", "hour", "analyte", "reading", "shot"])


def plans() -> pd.DataFrame:
    """Three experiments on the bioreactor that could be run next."""
    starts = {"lean": 1, "as before": 3, "rich": 15}
    rows = [
        (name, hour, 0.1, sugar, 0) for name, sugar in starts.items() for hour in range(0, 13, 2)
    ]
    table = pd.DataFrame(rows, columns=["experiment", "hour", "X", "S", "shot"])
    table.loc[table.hour > 0, ["X", "S"]] = None
    return table


if __name__ == "__main__":
    here = Path(__file__).parent
    for make in (falling, predators, spreading, bioreactor, plans):
        make().to_csv(here / f"{make.__name__}.csv", index=False, float_format="%.6g")
    pd.DataFrame({"t": np.arange(0, 4.5, 0.5)}).to_csv(here / "times.csv", index=False)
    pd.DataFrame({"S": [0, 0.5, 1, 2, 4]}).to_csv(here / "sugar.csv", index=False)
