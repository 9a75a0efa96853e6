"""A fit's draws of a boundary value problem, solved on one grid after another."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self, TypeGuard

import numpy as np
from numpy.typing import NDArray

from harness.solving.driving import finite_values
from harness.solving.fitted import require_draws, transferable
from harness.solving.steady.galerkin import Galerkin
from harness.solving.steady.newton import solved
from harness.solving.steady.posedness import floating_fields
from harness.solving.steady.terms import Known, Terms, differenced
from harness.storage.experiments import Experiment
from methods.base import Draws, Fit
from methods.draws import checked_draws
from problems.arrays import Floats
from problems.model import Model
from problems.model.expression import Expression, Symbol
from problems.model.inputs import Input
from problems.model.names import Order
from problems.model.task import covered_grid, uniform_grid

# Along each coordinate of the grid on which a mean is taken.
_TICKS = 21


@dataclass(frozen=True, eq=False)
class Solutions:
    """Each group has the draws that share the form of their corrections."""

    groups: list[tuple[Galerkin, Floats]]
    """A space, and the state in it."""

    @classmethod
    def fitted(
        cls,
        experiment: Experiment,
        fit: Fit,
        model: Model,
        driving: Mapping[str, Input | Expression],
        cells: int,
        draws: int,
        seed: int,
        bounds: Floats | None = None,
    ) -> Self:
        """The fields as they were fitted. `model` may have other conditions than the experiment,
        and `driving` takes the place of its inputs, constants and sources. A field's symbol
        there stands for its fitted values. Beyond the fitted times, the fields stay as they end."""
        task, method = experiment.task, experiment.method
        bounds = task.bounds if bounds is None else bounds

        def sampled(points: Floats, names: Collection[str], rows: slice | NDArray[Any]) -> Draws:
            found = checked_draws(method, task, fit, points, draws, seed, names)
            require_draws(method, names, found)
            return {name: found[name][rows] for name in names}

        def as_fitted(
            name: str, rows: slice | NDArray[Any], points: Floats, order: Order
        ) -> Floats:
            if name in model.unknowns:
                return sampled(points[:1], [name], rows)[name]
            axes = np.eye(points.shape[1])[list(order)]
            return differenced(
                lambda shifts: sampled(points + shifts @ axes, [name], rows)[name],
                order,
                task.bounds,
            )

        def first_guess(rows: slice | NDArray[Any], points: Floats) -> Draws:
            return sampled(points.clip(*task.bounds), model.fields, rows)

        def known_as(name: str, given: Input | Expression, rows: slice | NDArray[Any]) -> Known:
            if isinstance(given, Input):
                return given.at
            if is_fitted(given, model):
                field, own = model.derivative(given.name)
                return lambda points, order: as_fitted(field, rows, points, own + order)
            return partial(_formula, model, name, given)

        fields, groups = sampled(covered_grid(task), model.fields, slice(None)), []
        spreads = {n: float(e.std() or np.abs(e).max() or 1.0) for n, e in fields.items()}
        count = len(fields[model.fields[0]])
        for rows, functions, _ in transferable(method, task, fit, draws, seed, count):
            along = [name for name in model.corrections if model.function_of(name) not in functions]
            known: dict[str, Known] = {
                name: partial(as_fitted, name, rows)
                for name in (*model.unknowns, *model.sources, *along)
            }
            for name, given in {**task.inputs, **driving}.items():
                known[name] = known_as(name, given, rows)
            terms = Terms(model, bounds, len(np.arange(count)[rows]), functions, known)
            space = Galerkin(terms, cells, spreads)
            groups.append((space, space.interpolant(partial(first_guess, rows))))
        return cls(groups)

    def solved(self, cells: int | None = None) -> Self:
        """From these as the first guess. A field whose level is free keeps its mean."""
        groups = []
        for old, state in self.groups:
            space = replace(old, cells=cells) if cells else old
            start = space.interpolant(partial(old.at, state))
            with np.errstate(all="ignore"):
                found = solved(space, start)
            even = uniform_grid(space.terms.bounds, (_TICKS,) * len(space.splines))
            for name in floating_fields(space.terms.model):
                shift = (old.at(state, even)[name] - space.at(found, even)[name]).mean(axis=1)
                space.grid_of(found, name).T[...] += shift
            groups.append((space, found))
        return replace(self, groups=groups)

    def of(self, expressions: Mapping[str, Expression], points: Floats) -> Draws:
        """All of a draw's values are NaN if it has no solution."""
        parts = [
            (space.at(np.nan_to_num(state), points), state[:, :1]) for space, state in self.groups
        ]
        with np.errstate(all="ignore"):
            return {
                name: np.vstack([values.of(each) + 0 * first for values, first in parts])
                for name, each in expressions.items()
            }

    @property
    def is_lost(self) -> NDArray[np.bool_]:
        return np.concatenate([np.isnan(state[:, 0]) for _, state in self.groups])


def is_fitted(given: Input | Expression, model: Model) -> TypeGuard[Symbol]:
    return isinstance(given, Symbol) and given.name not in model.coordinates


def _formula(model: Model, name: str, formula: Expression, points: Floats, order: Order) -> Floats:
    at = dict(zip(model.coordinates, points.T, strict=True))
    return finite_values(name, model.along(formula, order), at, points.shape[:1])
