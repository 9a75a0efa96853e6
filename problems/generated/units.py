"""Random units and offsets, and a dimensionless case's model as written in them."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.random import Generator

from problems.arrays import Floats
from problems.generated.case import Case
from problems.generated.systems import DOSE, INPUT, LAG, log_uniform
from problems.missing_term import TERM
from problems.model import Model
from problems.model.algebra import substitute
from problems.model.calculus import call, multiply
from problems.model.expression import Expression, Number, Symbol, symbols, to_text
from problems.model.parsing import DELAY, parse
from problems.model.variants import uncorrected, with_formulas


class Unit(NamedTuple):
    """A quantity is shown as offset + scale · its dimensionless value."""

    scale: float
    offset: float = 0.0

    def shown(self, values: Any) -> Any:
        return self.offset + self.scale * values

    def plain(self, values: Floats) -> Floats:
        return (values - self.offset) / self.scale


def _random_unit(random: Generator, chance_of_offset: float) -> Unit:
    scale = float(f"{log_uniform(random, 1e-3, 1e4):.3g}")
    offset = float(f"{scale * log_uniform(random, 1, 300):.4g}")
    return Unit(scale, offset * (random.random() < chance_of_offset))


@dataclass(frozen=True, eq=False)
class Units:
    case: Case
    by_name: dict[str, Unit]
    """Of the coordinates, the fields, the input and the unknown parameters."""

    @classmethod
    def drawn(cls, case: Case, random: Generator) -> Self:
        system = case.dynamics.system
        names = ("x", "t", INPUT, *system.fields, *system.space[1:])
        units = {name: _random_unit(random, 0.4) for name in names}
        units |= {each.field: Unit(each.per_unit) for each in case.readings if each.per_unit}
        units |= {name: _random_unit(random, 0) for name in case.guesses}
        return cls(case, units | {LAG: Unit(units["t"].scale)})

    def __getitem__(self, symbol: str) -> Unit:
        """Of any symbol, such as `u_xx`, or of the missing term."""
        if symbol == TERM:
            rates = self.case.dynamics.system.rates.items()
            return self[_rate_of(next(n for n, text in rates if TERM in symbols(parse(text))))]
        base, _, order = symbol.partition("_")
        if not order:
            return self.by_name[base]
        return Unit(self[base].scale / float(np.prod([self[axis].scale for axis in order])))

    @property
    def coordinates(self) -> list[str]:
        return [*self.case.dynamics.system.space, "t"]

    def translated(
        self, expression: Expression, symbol: str, kept: Collection[str] = ()
    ) -> Expression:
        """A dimensionless expression as one of shown quantities, in the unit of `symbol`.

        The constants that are `kept` stay as symbols.
        """
        case, names = self.case, {}
        for name in (name for name in symbols(expression) if name not in kept):
            if name in case.dynamics.constants and name not in case.guesses:
                names[name] = parse(repr(float(case.dynamics.constants[name])))
            else:
                scale, offset = self[name]
                centred = call("-", Symbol(name), Number(offset)) if offset else Symbol(name)
                names[name] = call("/", centred, Number(scale))
        return multiply(Number(self[symbol].scale), substitute(expression, names))

    def models(self, arguments: tuple[str, ...]) -> dict[str, Model]:
        """The model of each physics, whose correction may read the `arguments`."""
        dynamics, system = self.case.dynamics, self.case.dynamics.system
        equations = []
        for name in (name for name in system.rates if f"{name}_t" not in system.rates):
            (text, host, _), lead = system.rates[name].partition(f" + {TERM}"), _rate_of(name)
            wrong = f" + {dynamics.assumed}" * bool(host and dynamics.assumed)
            side = self.translated(parse(text + wrong), lead)
            if LAG in dynamics.constants:
                side = substitute(side, {INPUT: call(DELAY, Symbol(INPUT), Symbol(LAG))})
            equations.append(f"{lead} = {to_text(side)}{host}")
        corrected = Model(
            coordinates=self.coordinates,
            fields=system.fields,
            equations=equations,
            parameters={
                name: {"guess": self[name].shown(guess), "min": 0}
                for name, guess in self.case.guesses.items()
            },
            corrections={TERM: arguments},
            inputs={INPUT: "steps"} if self.case.held_out.forcing.axes else {},
            events=[{"column": DOSE, "set": {system.dosed: f"{system.dosed} + {DOSE}"}}]
            * bool(self.case.held_out.doses),
            conditions=[
                {
                    "at": {axis: self[axis].shown(end)},
                    "equation": f"{system.wall.replace('x', axis)} = {self[system.wall].offset!r}",
                }
                for axis in system.space
                for end in (0, 1)
            ],
        )
        known = with_formulas(corrected, {TERM: self.translated(parse(dynamics.term), TERM)}, {})
        return {"corrected": corrected, "misspecified": uncorrected(corrected), "known": known}


def _rate_of(variable: str) -> str:
    return f"{variable}{'t' if '_' in variable else '_t'}"
