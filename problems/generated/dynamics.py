"""The true equations of a generated problem, and their solution in one experiment.

A PDE is solved by Fourier collocation on a ring twice as long as each range. A start that is even
or odd about the walls keeps its slope or its value there at zero.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import pairwise, product
from typing import Any

import numpy as np

from problems.arrays import Floats
from problems.generated.systems import INPUT, LAG, System
from problems.missing_term import TERM
from problems.model.algebra import substitute
from problems.model.expression import compiled
from problems.model.inputs import Input
from problems.model.parsing import parse
from problems.model.timing import Schedule

RING = np.arange(48) / 24
"""The nodes of a PDE, along each coordinate in space."""
_WAVENUMBERS = np.pi * np.fft.fftfreq(len(RING), 1 / len(RING))
# A solution beyond this size has run away.
_LARGEST = 50.0


@dataclass(frozen=True, eq=False)
class Dynamics:
    """A state has a row for each variable of an ODE, or for each node of a PDE."""

    system: System
    term: str
    constants: Mapping[str, float]
    assumed: str = ""
    """A wrong term that the equations have beside the missing one."""

    @cached_property
    def _functions(self) -> list[Callable[[Mapping[str, Any]], Any]]:
        """The missing term, and then each rate."""
        added = {TERM: parse(f"{self.assumed or 0} + {self.term}")}
        rates = (substitute(parse(text), added) for text in self.system.rates.values())
        return list(map(compiled, [parse(self.term), *rates]))

    @property
    def wavenumbers(self) -> Floats:
        """Of the functions that a PDE's start is made of, with shape (functions, coordinates)."""
        first = int(self.system.wall != "u_x")
        ranks = product(range(first, 4), repeat=len(self.system.space))
        return np.asarray(np.pi * np.array(list(ranks)))

    @property
    def waves(self) -> Floats:
        """Those functions, with shape (functions, nodes)."""
        wave = np.cos if self.system.wall == "u_x" else np.sin
        return np.array([reduce(np.kron, wave(np.outer(each, RING))) for each in self.wavenumbers])

    @cached_property
    def _factors(self) -> dict[str, Any]:
        """What each symbol of a PDE multiplies the spectrum by."""
        space = self.system.space
        axes = zip(space, np.meshgrid(*[_WAVENUMBERS] * len(space), indexing="ij"), strict=True)
        return {"u": 1} | {f"u_{name * n}": (1j * own) ** n for name, own in axes for n in (1, 2)}

    def symbols(self, states: Floats, places: Floats | None = None) -> dict[str, Floats]:
        """Of states of shape (rows, times) at the nodes, or of one state at some places."""
        if not (count := len(self.system.space)):
            return dict(zip(self.system.rates, states, strict=True))
        axes, shape = range(-count, 0), (*states.shape[1:], *[len(RING)] * count)
        spectrum = np.fft.fftn(states.T.reshape(shape), axes=axes)
        spectra = {name: spectrum * factor for name, factor in self._factors.items()}
        if places is None:
            grids = {name: np.fft.ifftn(each, axes=axes).real for name, each in spectra.items()}
            return {name: each.reshape(states.T.shape).T for name, each in grids.items()}
        waves = np.exp(1j * places.T[..., None] * _WAVENUMBERS) / len(RING)
        sums = ("k,pk->p", "kl,pk,pl->p")[count - 1]
        return {n: np.einsum(sums, e, *waves, optimize=True).real for n, e in spectra.items()}

    def values(self, states: Floats, places: Floats | None = None) -> dict[str, Floats]:
        """The symbols, and the missing term."""
        symbols = self.symbols(states, places)
        return symbols | {TERM: self._functions[0]({**self.constants, **symbols})}

    def rates(self, states: Floats, forcing: Floats | float) -> Floats:
        values = {**self.constants, **self.symbols(states), INPUT: forcing}
        return np.reshape([each(values) for each in self._functions[1:]], states.shape)


@dataclass(frozen=True, eq=False)
class Experiment:
    dynamics: Dynamics
    start: Floats
    duration: float
    forcing: Input
    kicks: Floats | None = None
    """The process noise's increments over equal steps of time, with shape (rows, steps)."""
    doses: Schedule | None = None
    """What is added to the system's `dosed` variable."""

    def forcing_at(self, times: Floats) -> Floats:
        return self.forcing.at(times[:, None] - self.dynamics.constants.get(LAG, 0.0))

    def values(self, times: Floats, places: Floats | None) -> dict[str, Floats]:
        """The symbols and the missing term at some times, each with a place if there is a space."""
        if places is None:
            return self.dynamics.values(self.states(times))
        found: dict[str, Floats] = {}
        distinct = np.unique(times)
        for time, state in zip(distinct, self.states(distinct).T, strict=True):
            for name, own in self.dynamics.values(state, places[times == time]).items():
                found.setdefault(name, np.empty(len(times)))[times == time] = own
        return found

    @cached_property
    def states(self) -> Callable[[Floats], Floats]:
        """The solution as a function of time. Raises FloatingPointError if it runs away."""
        with np.errstate(all="ignore"):
            return self._deterministic() if self.kicks is None else self._stochastic(self.kicks)

    def _deterministic(self) -> Callable[[Floats], Floats]:
        from scipy.integrate import OdeSolution, solve_ivp

        forcing, lag = self.forcing.in_time(0), self.dynamics.constants.get(LAG, 0.0)
        doses = dict(zip(self.doses.times, self.doses.values, strict=True)) if self.doses else {}
        is_dosed = np.array(list(self.dynamics.system.rates)) == self.dynamics.system.dosed
        breaks = np.add(self.forcing.breaks(0), lag).clip(max=self.duration)

        def rates(time: float, state: Floats, last: float) -> Floats:
            return self.dynamics.rates(_bounded(state), forcing(min(time, last) - lag))

        state, times, pieces = self.start, [0.0], []
        options: dict[str, Any] = {"rtol": 1e-9, "atol": 1e-10, "dense_output": True}
        # LSODA would hold a dense Jacobian, which is too large in a plane.
        options["method"] = "DOP853" if len(self.dynamics.system.space) > 1 else "LSODA"
        for span in pairwise(np.unique([0, *breaks, *doses, self.duration])):
            state = state + doses[span[0]] * is_dosed if span[0] in doses else state
            solved: Any = solve_ivp(rates, span, state, args=(span[1] - 1e-9,), **options)
            if not solved.success:
                raise FloatingPointError(solved.message)
            state = solved.y[:, -1]
            times += list(solved.t[1:])
            pieces += solved.sol.interpolants
        return OdeSolution(times, pieces)

    def _stochastic(self, kicks: Floats) -> Callable[[Floats], Floats]:
        """By Heun's method, which has strong order one for additive noise."""
        from scipy.interpolate import make_interp_spline

        times, step = np.linspace(0, self.duration, kicks.shape[1] + 1, retstep=True)
        states = [self.start]
        for kick, forcing in zip(kicks.T, self.forcing_at(times[:-1]), strict=True):
            slope = self.dynamics.rates(states[-1], forcing)
            ahead = self.dynamics.rates(states[-1] + step * slope + kick, forcing)
            states.append(_bounded(states[-1] + step * (slope + ahead) / 2 + kick))
        return make_interp_spline(times, np.transpose(states), k=1, axis=1)


def _bounded(state: Floats) -> Floats:
    if not np.abs(state).max() < _LARGEST:
        raise FloatingPointError("The solution runs away.")
    return state
