"""Typical sizes, taken from the task alone, so that networks and residuals are all near one."""

import zlib
from collections.abc import Iterable

import numpy as np

from problems.arrays import Floats
from problems.model.algebra import coefficient, expanded_summands, origins, summands
from problems.model.calculus import partial_derivative
from problems.model.expression import Call, Expression, Symbol, evaluate, symbols
from problems.model.task import Task
from problems.model.timing import with_changes_as

_PROBES = 512
_MAGNITUDES = np.logspace(-25, 25, 20_001)
_MATCH = 0.02


class Scales:
    """The centre and spread of every symbol of a task, and the size of its equations."""

    def __init__(self, task: Task, rates: Floats | None = None) -> None:
        """`rates` are radians per unit of each coordinate; by default, one wave in the domain."""
        self._task, self._model = task, task.model
        self._rates = np.pi / task.half_widths if rates is None else rates
        self._known: dict[str, tuple[float, float]] = {
            name: ((low + high) / 2, (high - low) / 2) for name, (low, high) in task.domain.items()
        }
        for name, unknown in self._model.unknowns.items():
            self._known[name] = (unknown.guess, 0.0)
        for name, given in task.inputs.items():
            self._known[name] = (float(given.values.mean()), float(given.values.std()))
        for name, observed in task.observations.items():
            centre, spread = float(observed.values.mean()), float(observed.values.std())
            if name not in self._model.sources:
                spread = max(spread, observed.noise or 0.0, 1e-6 * abs(centre)) or 1.0
            self._known[name] = (centre, spread)
        seen = [self._known[name][1] for name in self._model.fields if name in self._known]
        unseen = [name for name in self._model.fields if name not in self._known]
        self._known |= {name: (self.origin(name), max(seen, default=1.0)) for name in unseen}
        # An additive correction counts as zero while the other terms, which size it, are measured.
        for name, correction in self._model.corrections.items():
            self._known[name] = (correction.positive_near or 0.0, 0.0)
        for output in (name for name in task.observations if name in self._model.outputs):
            self._known |= (sized := self._from_output(output, unseen))
            unseen = [name for name in unseen if name not in sized]
        while unseen and (found := self._implied(unseen)):
            self._known[found[0]] = found[1]
            unseen.remove(found[0])
        self._known |= {
            name: (0.0, self._correction_spread(name))
            for name, correction in self._model.corrections.items()
            if correction.positive_near is None
        }

    def of(self, name: str) -> tuple[float, float]:
        """Centre and spread."""
        if delay := self._model.names.delay(name):
            return self._known[delay.input]
        base, order = self._model.derivative(name)
        if not order:
            return self._known[name]
        return 0.0, self._known[base][1] * float(np.prod(self._rates[list(order)]))

    def origin(self, field: str) -> float:
        """The value from which the equations measure a field, if they do so everywhere."""
        residuals = list(map(self._model.residual, self._model.equations))
        values = [value for each in residuals for value in origins(each, Symbol(field))]
        return (
            values[0]
            if len(set(values)) == 1 and len(values) == sum(_uses(e, field) for e in residuals)
            else 0.0
        )

    def of_expression(self, expression: Expression) -> tuple[float, float]:
        """The middle of its range, and half its width."""
        return _middle(self._probe(expression))

    def table(self, texts: Iterable[str]) -> dict[str, Floats]:
        """Of symbols and of corrections' arguments, by `scale_key`."""
        return {scale_key(text): np.array(self._of_text(text)) for text in texts}

    def of_equation(self, residual: Expression, per: str | None = None) -> float:
        """The size of the largest term, in the units of the symbol `per` if one is given."""
        additive = {n for n, c in self._model.corrections.items() if c.positive_near is None}
        terms = [term for term in summands(residual) if not additive & set(symbols(term))]
        size = max((_size(self._probe(term)) for term in terms), default=0.0) or 1.0
        return size / (_size(self._probe(coefficient(residual, per))) or 1.0) if per else size

    def of_condition(self, residual: Expression) -> float:
        """The spread of the most variable term. A field's offset says nothing of its accuracy."""
        probes = [self._probe(term) for term in summands(residual)]
        return max(_size(probe - probe.mean()) for probe in probes if probe.size) or 1.0

    def _of_text(self, text: str) -> tuple[float, float]:
        model, tree = self._model, self._model.argument(text)
        if not set(symbols(tree)) & {*model.given_symbols, *model.delays}:
            return self.of(tree.name) if isinstance(tree, Symbol) else self.of_expression(tree)
        # A constant varies only between experiments, whose corrections share one function.
        alike = [
            each.arguments[owner.arguments.index(text)]
            for name, each in model.corrections.items()
            if text in (owner := model.corrections[model.function_of(name)]).arguments
        ]
        return _middle(np.concatenate([self._probe(model.argument(each)) for each in alike]))

    def _from_output(self, output: str, unseen: list[str]) -> dict[str, tuple[float, float]]:
        """Hidden fields, sized by the common value at which they give an output's measurements."""
        formula = self._model.quantities()[output]
        if not (hidden := [name for name in symbols(formula) if name in unseen]):
            return {}
        if output in self._model.changes:
            # The changes add up to the range of what changes, and say nothing of its level.
            inner = with_changes_as(formula, lambda each: each)
            factor = _size(self._probe(partial_derivative(inner, hidden[0]))) or 1.0
            spread = float(np.abs(self._task.observations[output].values).sum()) / (3 * factor)
            return {name: (self.origin(name), spread or 1.0) for name in hidden}
        trials = np.column_stack([_MAGNITUDES, -_MAGNITUDES]).ravel()
        values = {name: np.float64(self.of(name)[0]) for name in symbols(formula)}
        with np.errstate(all="ignore"):
            given = evaluate(formula, values | dict.fromkeys(hidden, trials))
        measured = np.quantile(self._task.observations[output].values, [0.1, 0.5, 0.9])
        misses = np.nan_to_num(np.abs(given - measured[:, None]), nan=np.inf)
        # An output such as a sine has many such values, and the one nearest zero is taken.
        allowed = misses.min(axis=1) + _MATCH * np.minimum(np.abs(measured), np.ptp(measured))
        low, middle, high = trials[(misses <= allowed[:, None]).argmax(axis=1)].tolist()
        return dict.fromkeys(hidden, (middle, abs(high - low) / 2)) if low != high else {}

    def _implied(self, unseen: list[str]) -> tuple[str, tuple[float, float]] | None:
        """A field that is not observed, sized by an equation in which it alone is unsized."""
        for residual in map(self._model.residual, self._model.equations):
            used = [name for name in symbols(residual) if self._model.derivative(name)[0] in unseen]
            if len({self._model.derivative(name)[0] for name in used}) != 1:
                continue
            field = self._model.derivative(used[0])[0]
            own = others = 0.0
            for term in expanded_summands(residual):
                if set(used) & set(symbols(term)):
                    own = max(own, _size(self._probe(term)))
                else:
                    others = max(others, _size(self._probe(term)))
            if own and others:
                return field, (self.origin(field), self._known[field][1] * others / own)
        return None

    def _correction_spread(self, name: str) -> float:
        for text in self._model.equations:
            if name in symbols(self._model.symbolic(text)):
                residual = self._model.residual(text)
                try:
                    return self.of_equation(residual, per=name)
                except ValueError:
                    continue
        return 1.0

    def _probe(self, expression: Expression) -> Floats:
        """The expression's finite values, where its symbols vary over their typical ranges."""
        random = np.random.default_rng(0)
        values = {}
        for name in symbols(expression):
            centre, spread = self.of(name)
            reach = 1.0 if name in self._model.coordinates else np.sqrt(3)
            values[name] = centre + spread * random.uniform(-reach, reach, _PROBES)
        with np.errstate(all="ignore"):
            probe = np.atleast_1d(evaluate(expression, values))
        return np.asarray(probe[np.isfinite(probe)])


def _uses(expression: Expression, name: str) -> int:
    if isinstance(expression, Call):
        return sum(_uses(each, name) for each in expression.arguments)
    return int(expression == Symbol(name))


def scale_key(text: str) -> str:
    """A name for a symbol or an expression that is safe in a file."""
    return text if text.isidentifier() else f"argument-{zlib.crc32(text.encode()):08x}"


def _middle(values: Floats) -> tuple[float, float]:
    low, high = (float(values.min()), float(values.max())) if values.size else (0.0, 0.0)
    return (low + high) / 2, (high - low) / 2 or 1.0


def _size(values: Floats) -> float:
    return float(np.sqrt(np.mean(values**2))) if values.size else 0.0


def to_unit_box(task: Task, points: Floats) -> Floats:
    """Points with the domain mapped to [-1, 1]. Do this before rounding to single precision."""
    low, high = task.bounds
    return np.asarray((2 * points - low - high) / (high - low))
