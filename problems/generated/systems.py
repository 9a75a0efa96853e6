"""Kinds of system, each of which draws its own constants. All are dimensionless."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator

INPUT, LAG, DOSE = "f", "lag", "dose"


@dataclass(frozen=True)
class System:
    rates: Mapping[str, str]
    """The derivative of each state variable, one of which ends in `+ s`. A variable that is
    named `x_t` makes x a field of second order."""
    constants: Mapping[str, float]
    starts: Mapping[str, tuple[float, float]]
    """The range from which each variable starts. In a PDE, it is the range of the first profile."""
    duration: float
    arguments: tuple[str, ...]
    """What the missing term may depend on."""
    identifiable: tuple[str, ...] = ()
    """The constants whose effect no function of the `arguments` can imitate."""
    hideable: str = ""
    """A field that is not an argument, and that the other fields determine."""
    own_term: str = ""
    """The missing term, where the system's behaviour depends on having just this one."""
    wall: str = ""
    """In a PDE, the symbol that is zero at both ends of the range from 0 to 1. A slope is
    taken across each wall."""

    @property
    def space(self) -> tuple[str, ...]:
        return ("x", "y")[: bool(self.wall) + any("u_y" in text for text in self.rates.values())]

    @property
    def fields(self) -> list[str]:
        return [name for name in self.rates if not name.endswith("_t")]

    @property
    def dosed(self) -> str:
        """The variable that a dose adds to: the first field, or its rate if that is a variable."""
        return "x_t" if "x_t" in self.rates else "x"


Kind = Callable[[Generator], System]


def log_uniform(random: Generator, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _near(random: Generator, spread: float = 1.5, **typical: float) -> dict[str, float]:
    return {name: each * log_uniform(random, 1 / spread, spread) for name, each in typical.items()}


def growth(random: Generator) -> System:
    constants = _near(random, a=1.0, b=0.5)
    return System({"x": "a*x - b*x**2 + s"}, constants, {"x": (0.05, 0.3)}, 9, ("x",))


def decay_chain(random: Generator) -> System:
    return System(
        {"x": "-a*x + s", "y": "b*x - c*y"},
        _near(random, a=0.6, b=0.8, c=0.5),
        {"x": (2, 4), "y": (0, 0.5)},
        7,
        ("x",),
        ("c", "b"),
    )


def oscillator(random: Generator) -> System:
    reads_position = random.random() < 0.5
    return System(
        {"x": "x_t", "x_t": "-a*x - b*x_t + s"},
        _near(random, a=1.5, b=0.2),
        {"x": (1, 2), "x_t": (-1, 1)},
        random.uniform(12, 22),
        ("x",) if reads_position else ("x_t",),
        ("b",) if reads_position else ("a",),
    )


def predator_and_prey(random: Generator) -> System:
    return System(
        {"x": "a*x - b*x*y + s", "y": "c*x*y - d*y"},
        _near(random, a=1.0, b=0.7, c=0.6, d=0.9),
        {"x": (2, 3.5), "y": (0.5, 1.2)},
        random.uniform(10, 18),
        ("x", "y"),
        ("d", "c"),
    )


def excitable(random: Generator) -> System:
    return System(
        {"x": "x - x**3/3 - y + a + s", "y": "b*(x + 0.7 - c*y)"},
        _near(random, 1.3, a=0.7, b=0.2, c=0.6),
        {"x": (-2, 2), "y": (-0.5, 1)},
        random.uniform(30, 50),
        ("x",),
        ("b", "c"),
        "y",
    )


def epidemic(random: Generator) -> System:
    return System(
        {"x": "-a*x*y", "y": "a*x*y - b*y + s"},
        _near(random, 1.3, a=0.6, b=0.5),
        {"x": (2.5, 3.5), "y": (0.03, 0.15)},
        10,
        ("y",),
        ("a",),
        "x",
    )


def three_species(random: Generator) -> System:
    """The quadratic terms conserve x² + y² + z², so the damping keeps the solution bounded."""
    return System(
        {"x": "-a*x + b*y + d*y*z + s", "y": "-b*x - a*y - d*x*z + c*z", "z": "-c*y - a*z"},
        _near(random, a=0.12, b=1.2, c=0.6, d=0.4),
        {"x": (1, 2), "y": (-2, 2), "z": (-2, 2)},
        random.uniform(10, 18),
        ("x", "y"),
        ("c", "b", "d"),
        "z",
    )


def fast_equilibrium(random: Generator) -> System:
    speed = log_uniform(random, 100, 3000)
    return System(
        {"x": "-a*x + b*y", "y": "a*x - b*y - y + s", "z": "y - c*z"},
        _near(random, a=speed, b=speed, c=0.6),
        {"x": (1, 3), "y": (1, 3), "z": (0, 0.3)},
        7,
        ("y",),
        ("c",),
    )


def relaxation(random: Generator) -> System:
    return System(
        {"x": "a*(x - x**3/3 - y) + s", "y": "b*x"},
        {"a": log_uniform(random, 10, 40)} | _near(random, b=1.0),
        {"x": (1.2, 2), "y": (-0.3, 0.3)},
        7,
        ("x",),
        ("b",),
    )


def limit_cycle(random: Generator) -> System:
    """It runs for 30 to 80 cycles."""
    return System(
        {"x": "x_t", "x_t": "-a*x + b*(1 - x**2)*x_t + s"},
        _near(random, a=1.0, b=0.7),
        {"x": (0.1, 0.5), "x_t": (-0.3, 0.3)},
        random.uniform(200, 500),
        ("x",),
        ("b",),
    )


def lorenz(random: Generator) -> System:
    return System(
        {"x": "a*(y - x)", "y": "b*x - y + s", "z": "10*x*y - c*z"},
        _near(random, 1.15, a=10.0, b=30.0, c=8 / 3, c0=-10.0),
        {"x": (-1, 1), "y": (-1, 1), "z": (2, 3)},
        random.uniform(8, 20),
        ("x", "z"),
        ("a", "c"),
        own_term="c0*x*z",
    )


def roessler(random: Generator) -> System:
    return System(
        {"x": "-y - z", "y": "x + a*y", "z": "0.04 - b*z + s"},
        _near(random, 1.1, a=0.2, b=5.7, c0=5.0),
        {"x": (1, 1.5), "y": (-0.8, 0.8), "z": (0.02, 0.1)},
        random.uniform(60, 120),
        ("x", "z"),
        ("a",),
        own_term="c0*x*z",
    )


def driven_tanks(random: Generator) -> System:
    return System(
        {"x": f"a*{INPUT} - b*x + s", "y": "b*x - c*y"},
        _near(random, a=1.0, b=0.6, c=0.5),
        {"x": (0.3, 3), "y": (0.3, 3)},
        12,
        ("x",),
        ("a", "c"),
    )


def driven_oscillator(random: Generator) -> System:
    return System(
        {"x": "x_t", "x_t": f"a*{INPUT} - b*x - c*x_t + s"},
        _near(random, a=1.2, b=1.5, c=0.4),
        {"x": (-1, 1), "x_t": (-1, 1)},
        16,
        ("x",),
        ("a", "c"),
    )


def reaction_diffusion(random: Generator) -> System:
    constants = _near(random, a=0.01, b=0.8)
    rates = {"u": "a*u_xx + b*u*(1 - u/2) + s"}
    return System(rates, constants, {"u": (0.1, 1.5)}, 3, ("u",), ("a",), wall="u_x")


def advection(random: Generator) -> System:
    return System(
        {"u": "a*u_xx + s"},
        _near(random, a=0.03, c0=-0.35),
        {"u": (-1, 1)},
        1.5,
        ("u", "u_x"),
        ("a",),
        own_term="c0*u*u_x",
        wall="u",
    )


def reaction_diffusion_in_a_plane(random: Generator) -> System:
    """It spreads more quickly along one coordinate than along the other."""
    constants = _near(random, a=0.006, b=0.8, c=0.003)
    rates = {"u": "a*u_xx + c*u_yy + b*u*(1 - u/2) + s"}
    return System(rates, constants, {"u": (0.1, 1.5)}, 3, ("u",), ("a", "c"), wall="u_x")


ORDINARY: tuple[Kind, ...] = (
    growth,
    decay_chain,
    oscillator,
    predator_and_prey,
    excitable,
    epidemic,
    three_species,
)
