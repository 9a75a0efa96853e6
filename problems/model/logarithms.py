"""Relative (log-normal) noise, as additive noise on a logarithm, so that any method can fit it.

A field N with relative noise becomes exp(log_N), and its equation is divided by N. A correction
that is added in that equation and reads N becomes N times a rate. The fit is then as accurate, in
proportion, where N is small as where it is large. If N spans orders of magnitude, a correction
that reads it reads log_N too: a logistic rate is smooth in N, and a Gompertz rate in its logarithm.

An output, or a field that a condition or an event may set to zero, keeps its form, and gets a
logarithm as an output.
"""

from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from problems.errors import InputError
from problems.model.algebra import solve_for
from problems.model.calculus import call, partial_derivative
from problems.model.expression import Call, Expression, Symbol, evaluate, symbols, to_text
from problems.model.model import Model
from problems.model.names import Names
from problems.model.parsing import sides
from problems.model.parts import Event, Range, Record
from problems.model.task import Task
from problems.model.variants import replaced

_WIDE = 30.0


class Logarithms(Record):
    """The names that the rewritten model has, which suffice to get back to the user's model."""

    of: dict[str, str] = {}
    """The name of each logarithm, by the quantity that has relative noise."""
    fields: tuple[str, ...] = ()
    """The fields that their logarithm replaces."""
    wide: tuple[str, ...] = ()
    """The replaced fields whose measurements span orders of magnitude."""
    rates: dict[str, tuple[str, str]] = {}
    """For each correction that becomes a rate, the rate's name and the field that multiplies it."""


def logarithms_for(model: Model, relative: Collection[str], tasks: Iterable[Task]) -> Logarithms:
    """Choose the new names for a model with `relative` noise, whose experiments are `tasks`."""

    def fresh(name: str) -> str:
        return fresh(f"{name}_") if name in model.declared else name

    fields = tuple(
        name for name in model.fields if name in relative and not _is_set_to_zero(model, name)
    )
    rates: dict[str, tuple[str, str]] = {}
    shared = {each.same_as for each in model.corrections.values()}
    for residual in map(model.residual, model.equations):
        field = _subject(model, residual, fields)
        for name in (name for name in symbols(residual) if name in model.corrections):
            own, factor = model.corrections[name], symbols(partial_derivative(residual, name))
            is_added = set(factor) <= {*model.unknowns, *model.constants}
            is_plain = not (
                own.positive_near or own.is_constrained or own.same_as or name in shared
            )
            if (
                field
                and is_added
                and is_plain
                and Symbol(field) in map(model.argument, own.arguments)
            ):
                rates.setdefault(name, (fresh(f"{name}_per_{field}"), field))
    seen = [task.observations for task in tasks]
    values = {
        n: np.concatenate([[], *(each[n].values for each in seen if n in each)]) for n in fields
    }
    wide = tuple(n for n, own in values.items() if own.size and own.max() > _WIDE * own.min())
    names = {name: fresh(f"log_{name}") for name in relative}
    return Logarithms(of=names, fields=fields, wide=wide, rates=rates)


def in_logarithms(task: Task, names: Logarithms) -> Task:
    """The same task, in which all noise is additive."""
    if not names.of:
        return task
    observations = {
        names.of.get(name, name): replace(seen, values=np.log(seen.values))
        if name in names.of
        else seen
        for name, seen in task.observations.items()
    }
    model = logarithmic(task.model, names)
    schedules = {**task.schedules, **{names.of.get(n, n): e for n, e in task.schedules.items()}}
    return Task(model, task.domain, observations, inputs=task.inputs, schedules=schedules)


def logarithmic(model: Model, names: Logarithms) -> Model:
    """The model, rewritten for the logarithms of its quantities that have relative noise."""
    return _Rewriter(model, names).model() if names.of else model


def in_logarithms_text(model: Model, names: Logarithms, term: str) -> str:
    """A term of a correction, as one of the correction that the rewritten model has for it."""
    rewriter, tree = _Rewriter(model, names), model.names.read(term)
    for name, (_, field) in names.rates.items():
        if set(symbols(tree)) <= set(model.needs(name)):
            return to_text(rewriter.rewritten(call("/", tree, Symbol(field))))
    return to_text(rewriter.rewritten(tree))


def _held_value(model: Model, equation: str, field: str) -> Expression | None:
    """The value that a condition gives a field, if it does no more than that."""
    residual = model.residual(equation)
    if [n for n in symbols(residual) if model.derivative(n)[0] in model.fields] == [field]:
        with suppress(InputError):
            return solve_for(residual, field)
    return None


def _is_set_to_zero(model: Model, field: str) -> bool:
    values = [_held_value(model, each.equation, field) for each in model.conditions]
    for name, value in (
        each for event in model.events for each in model.assignments(event).items()
    ):
        # A jump in a field of a higher order would change its logarithm's derivatives too.
        if model.derivative(name)[0] == field and model.highest_order(field, 0) > 1:
            return True
        values += [value] * (name == field)
    return any(each and not symbols(each) and evaluate(each, {}) <= 0 for each in values)


def _subject(model: Model, residual: Expression, fields: Collection[str]) -> str | None:
    """The field whose derivative comes first in an equation, if that is one of `fields`."""
    used = map(model.derivative, symbols(residual))
    first = next((base for base, order in used if order and base in model.fields), None)
    return first if first in fields else None


def _of_logarithm(bounds: Range) -> Range:
    low, high = (float(np.log(each)) if 0 < each < np.inf else None for each in bounds.ends)
    return Range(min=low, max=high)


class _Rewriter:
    def __init__(self, model: Model, names: Logarithms) -> None:
        self._old, self._names = model, names
        self._values: dict[str, Expression] = {
            name: call("exp", Symbol(names.of[name])) for name in names.fields
        }
        for name, (rate, field) in names.rates.items():
            self._values[name] = call("*", self._values[field], Symbol(rate))
        self._inner = {name: names.of[name] for name in names.fields} | {
            name: rate for name, (rate, _) in names.rates.items()
        }
        functions = [*model.fields, *model.corrections, *model.inputs, *self._inner.values()]
        fixed = [*model.parameters, *model.constants]
        self._calculus = Names(model.coordinates, functions, fixed, [*model.declared, *functions])

    def model(self) -> Model:
        old, names = self._old, self._names
        outputs = self._values | {name: self.rewritten(each) for name, each in old.formulas.items()}
        for name in (name for name in names.of if name not in names.fields):
            outputs[names.of[name]] = call("log", call("abs", outputs.get(name, Symbol(name))))
        return old.replace(
            fields=[self._inner.get(name, name) for name in old.fields],
            equations=[self._equation(text) for text in old.equations],
            conditions=[
                {"at": each.at, "equation": self._condition(each.equation)}
                for each in old.conditions
            ],
            bounds={
                self._inner.get(name, name): _of_logarithm(each) if name in names.fields else each
                for name, each in old.bounds.items()
            },
            events=[each.model_dump() | {"set": self._assignments(each)} for each in old.events],
            corrections={
                self._inner.get(name, name): self._correction(name) for name in old.corrections
            },
            outputs={name: to_text(each) for name, each in outputs.items()},
        )

    def rewritten(self, expression: Expression) -> Expression:
        def rename(name: str) -> Expression:
            base, order = self._old.derivative(name)
            if base not in self._values:
                return Symbol(name)
            return self._calculus.along(self._values[base], order)

        return replaced(expression, rename)

    def _correction(self, name: str) -> dict[str, Any]:
        old, own = self._old, self._old.corrections[name]
        arguments = [to_text(self.rewritten(old.names.read(text))) for text in own.arguments]
        uses = [
            c.arguments
            for n, c in old.corrections.items()
            if old.function_of(n) == old.function_of(name)
        ]
        wide = set(map(Symbol, self._names.wide))
        for text, alike in zip(own.arguments, zip(*uses, strict=True), strict=True):
            if set(map(old.argument, alike)) <= wide and not own.zero_at:
                arguments.append(self._names.of[to_text(old.argument(text))])
        return own.with_arguments(arguments)

    def _assignments(self, event: Event) -> dict[str, str]:
        return {
            self._inner.get(name, name): to_text(
                self.rewritten(call("log", value) if name in self._inner else value)
            )
            for name, value in self._old.assignments(event).items()
        }

    def _equation(self, text: str) -> str:
        field = _subject(self._old, self._old.residual(text), self._names.fields)

        def divided(term: Expression) -> Expression:
            if isinstance(term, Call) and term.function in ("+", "-", "negate"):
                return Call(term.function, tuple(map(divided, term.arguments)))
            return call("/", term, self._values[field]) if field else term

        trees = (self.rewritten(self._old.names.read(each)) for each in sides(text))
        return " = ".join(to_text(divided(each)) for each in trees)

    def _condition(self, text: str) -> str:
        for field in self._names.fields:
            if value := _held_value(self._old, text, field):
                return f"{self._inner[field]} = {to_text(call('log', self.rewritten(value)))}"
        return self._equation(text)
