"""From one vector of coefficients to the symbols of a model, in the problem's units."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from methods.core.residuals.transforms import constrain, slope_of
from methods.gp.basis import Basis, PinnedTables, Tables
from methods.gp.envelope import Envelope
from methods.gp.hypothesis import Hypothesis, read_process_symbol
from methods.gp.spectrum import UNKNOWN_STD, Spectra
from problems.arrays import Floats
from problems.model.expression import Expression, evaluate, symbols
from problems.model.inputs import given_value
from problems.model.names import Order

RESIDUAL = 0.1
"""The typical size of what a formula lacks, if it lacks anything, as a share of the formula."""

KnownFields = Callable[[str, Order], Floats]
"""From a field and the order of a derivative to its values, where a space does not hold them."""


class Process(NamedTuple):
    """centre + size · Σ coefficient · basis function."""

    basis: Basis
    centre: float
    size: float
    envelope: Envelope | None = None
    """A factor on `size`, for a function of the coordinates that is never differentiated."""


class Start(NamedTuple):
    """A process, with a guess at its coefficients and its prior's hyperparameters."""

    process: Process
    coefficients: Floats
    hyperparameters: Floats


@dataclass(frozen=True, eq=False)
class Space:
    hypothesis: Hypothesis
    processes: Mapping[str, Process]
    """One for each field, and one for each correction that has its own function."""
    unknowns: tuple[str, ...] = ()
    widths: tuple[float, ...] = ()
    """The prior standard deviation of each unknown's coefficient, if it is not the usual one."""

    @cached_property
    def places(self) -> dict[str, slice]:
        """Where the coefficients of each process and each unknown parameter are."""
        counts = {name: len(process.basis) for name, process in self.processes.items()}
        counts |= dict.fromkeys(self.unknowns, 1)
        ends = np.cumsum(list(counts.values())).tolist()
        return {
            name: slice(end - n, end) for (name, n), end in zip(counts.items(), ends, strict=True)
        }

    @property
    def size(self) -> int:
        return int(max((place.stop for place in self.places.values()), default=0))

    @cached_property
    def prior(self) -> Spectra:
        bases = [process.basis for process in self.processes.values()]
        fields = len(self.processes.keys() - self.hypothesis.model.corrections.keys())
        return Spectra(bases, fields, self.widths or [UNKNOWN_STD] * len(self.unknowns))

    @cached_property
    def is_field(self) -> NDArray[np.bool_]:
        """Which of the coefficients are those of fields."""
        counts = [place.stop - place.start for place in self.places.values()]
        is_field = [name in self.hypothesis.model.fields for name in self.places]
        return np.repeat(np.array(is_field, bool), np.array(counts, int))

    @property
    def parameter_columns(self) -> list[int]:
        """Where the model's own parameters are."""
        return [self.places[n].start for n in self.unknowns if n in self.hypothesis.model.unknowns]

    def columns(self, correction: str) -> list[int]:
        """Where a correction's unknowns are: those of its formula, and then of its process."""
        own = self.places.get(correction, slice(0, 0))
        constants = self.hypothesis.constants(correction)
        return [*(self.places[name].start for name in constants), *range(own.start, own.stop)]

    def raws(self, correction: str, coefficients: Floats) -> Floats:
        """The raw unknowns of a correction's formula, along the last axis."""
        count = len(self.hypothesis.constants(correction))
        return coefficients[..., self.columns(correction)[:count]]

    def owner(self, symbol: str) -> tuple[str, Order]:
        """The process or parameter that decides a symbol, and which of its derivatives that is."""
        model = self.hypothesis.model
        if process := read_process_symbol(symbol):
            return model.function_of(process[0]), process[1]
        return model.derivative(symbol)


class Values(dict[str, Floats]):
    """Each symbol at some points, computed when first asked for.

    Coefficients of shape (draws, size) give values of shape (draws, points). `fixed` keeps the
    tables that do not depend on the coefficients, for others at the same points to share.
    """

    def __init__(
        self,
        space: Space,
        points: Floats,
        coefficients: Floats,
        fixed: dict[str, Tables] | None = None,
        fields: KnownFields | None = None,
    ) -> None:
        self._model = space.hypothesis.model
        super().__init__(zip(self._model.coordinates, points.T, strict=True))
        self._space, self.points, self._coefficients = space, points, coefficients
        self._fixed = {} if fixed is None else fixed
        self._moving: dict[str, Tables] = {}
        self._fields = fields

    def of(self, expression: Expression) -> Floats:
        shape = (*self._coefficients.shape[:-1], len(self.points))
        return np.asarray(evaluate(expression, self) + np.zeros(shape))

    def __missing__(self, symbol: str) -> Floats:
        if symbol in self._space.hypothesis.fixed:
            inputs = self._space.hypothesis.task.inputs
            return self.setdefault(symbol, given_value(self._model, inputs, symbol, self.points))
        owner, order = self._space.owner(symbol)
        if self._fields and owner in self._model.fields:
            return self.setdefault(symbol, self._fields(owner, order))
        own = self._coefficients[..., self._space.places[owner]]
        if owner in self._space.unknowns:
            value = constrain(own, self._space.hypothesis.unknowns[owner], np)
        else:
            process, series = self._space.processes[owner], self._tables(symbol).series(own, order)
            value = self._size(process) * series + (0.0 if order else process.centre)
        self[symbol] = value
        return np.asarray(value)

    def jacobian(self, symbol: str, factor: Floats) -> Floats:
        """Of `factor` times the symbol, by its owner's coefficients; a row for each point."""
        owner, order = self._space.owner(symbol)
        if owner in self._space.unknowns:
            raw = self._coefficients[self._space.places[owner]]
            return factor[:, None] * slope_of(raw, self._space.hypothesis.unknowns[owner])
        size = self._size(self._space.processes[owner])
        return (size * factor)[:, None] * self._tables(symbol).design(order)

    def _size(self, process: Process) -> Floats | float:
        return process.size * (process.envelope.at(self.points) if process.envelope else 1.0)

    def _tables(self, symbol: str) -> Tables:
        owner = self._space.owner(symbol)[0]
        name = process[0] if (process := read_process_symbol(symbol)) else owner
        if found := self._fixed.get(name) or self._moving.get(name):
            return found
        inputs, kept = list(self.points.T), self._fixed
        if process:
            expressions = self._space.hypothesis.inputs[name]
            inputs = [evaluate(each, self) for each in expressions]
            if not set(symbols(*expressions)) <= self._space.hypothesis.fixed:
                kept = self._moving
        basis = self._space.processes[owner].basis
        zero_at = self._space.hypothesis.zero_at(name) if process else {}
        kept[name] = PinnedTables(basis, inputs, zero_at) if zero_at else basis.tables(inputs)
        return kept[name]
