"""Families of partial differential equations, solved on a circle by Fourier's method."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.integrate import solve_ivp

from problems.arrays import Floats
from problems.model.expression import evaluate
from problems.model.parsing import parse

_NODES = 192


@dataclass(frozen=True)
class Wave:
    name: str
    rate: str
    """Of u, or of u_t if `order` is two. `k` is its parameter, and `s` the missing term."""
    missing: str
    arguments: tuple[str, ...]
    k: float
    start: str
    """`a` and `b` are random numbers near one."""
    length: float
    time: float
    order: int = 1
    is_stiff: bool = True


WAVES = (
    Wave("Fisher", "k*u_xx + s", "u*(1 - u)", ("u",), 0.1, "0.6*a*exp(-b*(x - 8)**2)", 16, 8),
    Wave("Burgers", "k*u_xx + s", "-u*u_x", ("u", "u_x"), 0.04, "a*sin(x) + 0.4*b", 2 * np.pi, 2),
    Wave(
        "Korteweg-de Vries",
        "-k*u_xxx + s",
        "-6*u*u_x",
        ("u", "u_x"),
        1.0,
        "2*a/cosh(x - 7)**2 + 0.6*b/cosh(0.6*(x - 14))**2",
        26,
        3,
        is_stiff=False,
    ),
    Wave(
        "Kuramoto-Sivashinsky",
        "-u_xx - k*u_xxxx + s",
        "-u*u_x",
        ("u", "u_x"),
        1.0,
        "a*cos(x/4)*(1 + b*sin(x/2))",
        8 * np.pi,
        30,
    ),
    Wave(
        "Swift-Hohenberg",
        "-2*u_xx - k*u_xxxx + s",
        "-0.4*u - u**3",
        ("u",),
        1.0,
        "1.5*a*exp(-b*(x - 15)**2/4)",
        30,
        8,
    ),
    Wave(
        "sine-Gordon",
        "k*u_xx + s",
        "-sin(u)",
        ("u",),
        1.0,
        "3*a*exp(-b*(x - 10)**2/4)",
        20,
        10,
        2,
        is_stiff=False,
    ),
)


def measured(
    wave: Wave, traits: Mapping[str, Any], random: np.random.Generator
) -> tuple[pd.DataFrame, Floats]:
    """One experiment's exact values, and the missing term at each."""
    nodes = np.arange(_NODES) * wave.length / _NODES
    numbers = 2 * np.pi * np.fft.rfftfreq(_NODES, nodes[1])
    rate, missing = parse(wave.rate), parse(wave.missing)

    def table(derivatives: Floats) -> dict[str, Any]:
        names = ("u", "u_x", "u_xx", "u_xxx", "u_xxxx")
        found = {"k": wave.k, **dict(zip(names, derivatives, strict=True))}
        return found | {"s": evaluate(missing, found)}

    factors = (1j * numbers) ** np.arange(5)[:, None]

    def rhs(_: float, state: Floats) -> Floats:
        values = table(np.fft.irfft(factors * np.fft.rfft(state[:_NODES])))
        return np.append(state[_NODES:], evaluate(rate, values))

    a, b = random.uniform(0.8, 1.2, 2)
    start = np.zeros(wave.order * _NODES)
    start[:_NODES] = evaluate(parse(wave.start), {"x": nodes, "a": a, "b": b})
    count = int(np.sqrt(traits["samples"] / 2))
    times = np.linspace(0, wave.time, count if traits["is_regular"] else 60)
    options: dict[str, Any] = {"rtol": 1e-8, "atol": 1e-8}
    if wave.is_stiff:
        # The linear part is the stiff one. Differences would lose its digits.
        probes = 1e-20 * np.eye(_NODES)
        options["jac"] = 1e20 * np.transpose([rhs(0, each) for each in probes])
    method: Any = "BDF" if wave.is_stiff else "DOP853"
    # A trial step that is too long may overflow, and is then refused.
    with np.errstate(all="ignore"):
        states = solve_ivp(rhs, (0, wave.time), start, method, times, **options).y[:_NODES]
    # Where the user does not know that it is a circle, only a part of it is seen.
    low, high = np.array([0, 1] if traits["is_periodic"] else [0.1, 0.9]) * wave.length
    rows, x = np.arange(count).repeat(2 * count), np.tile(np.linspace(low, high, 2 * count), count)
    if not traits["is_regular"]:
        rows, x = random.integers(len(times), size=len(x)), random.uniform(low, high, len(x))
    series = np.fft.rfft(states.T)[rows] * np.exp(1j * np.outer(x, numbers)) / _NODES
    series[:, 1:-1] *= 2
    values = table((factors @ series.T).real)
    return pd.DataFrame({"x": x, "t": times[rows], "u": values["u"]}), values["s"]


def model_of(wave: Wave, traits: Mapping[str, Any]) -> dict[str, Any]:
    guess = traits["guess"]
    circle = {"periodic": ["x"], "domain": {"x": [0, wave.length]}}
    return {
        "coordinates": ["x", "t"],
        "fields": ["u"],
        "equations": [f"u_{'t' * wave.order} = {wave.rate}"],
        "parameters": {"k": {"guess": wave.k * guess, "min": 0} if guess else wave.k},
        "corrections": {"s": ["u_x"] if traits["flaw"] == "wrong argument" else [*wave.arguments]},
        "data": {"group": "run"},
    } | (circle if traits["is_periodic"] else {})
