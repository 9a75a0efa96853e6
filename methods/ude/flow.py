"""The segments' solutions by diffrax (Kidger, 2021), and their derivatives.

All segments take their steps side by side. One step's Jacobians are found in reverse mode, which
costs a pass for each state variable and not for each weight, and are then chained forwards.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import diffrax
import jax
import jax.numpy as jnp

from methods.core.networks.functions import correction_values
from methods.core.networks.jets import Array
from methods.core.networks.layers import Weights, unflat
from methods.core.networks.layout import Layout
from methods.core.residuals.transforms import constrain
from problems.model.evolution import Evolution
from problems.model.expression import Expression, evaluate


@dataclass(frozen=True)
class Equations:
    """What is compiled in."""

    layout: Layout
    highest: tuple[tuple[Expression, Expression], ...]


class Course(NamedTuple):
    """What the weights and the starts leave unchanged."""

    times: Array
    """At which the steps begin, shape (segments, steps)."""
    step: Array
    driving: Mapping[str, Array]
    scales: Mapping[str, Array]
    prior_stds: Weights


def _step(equations: Equations, course: Course, vector: Array, state: Array, now: Any) -> Array:
    """One step of Tsitouras's Runge–Kutta method, in a time that runs from 0 to 1."""
    model, weights = equations.layout.model, unflat(vector, course.prior_stds)
    evolution, (time, driving) = Evolution(model), now

    def rates(share: Any, state: Array, _: None) -> Array:
        values = dict(zip(evolution.state, state[:, None], strict=True))
        values[evolution.time] = jnp.reshape(time + share * course.step, 1)
        values |= {name: jnp.polyval(each, share)[None] for name, each in driving.items()}
        for index, (name, unknown) in enumerate(model.unknowns.items()):
            values[name] = constrain(weights["unknowns.0"][:, index], unknown, jnp)
        value = partial(evaluate, values=values, xp=jnp)
        values |= correction_values(equations.layout, weights, course.scales, value, jnp)
        for name, (rest, factor) in zip(evolution.highest, equations.highest, strict=True):
            values[name] = -value(rest) / value(factor) + jnp.zeros(1)
        return course.step * jnp.concatenate([values[name] for name in evolution.rates])

    # diffrax's default loop over the stages is made for long solves, and this is one step.
    solver, term = diffrax.Tsit5(scan_kind="bounded"), diffrax.ODETerm(rates)
    begin, end = jnp.zeros(()), jnp.ones(())
    memory = solver.init(term, begin, end, state, None)
    return solver.step(term, begin, end, state, None, memory, False)[0]


def _through(advance: Any, first: Any, course: Course) -> Any:
    """Each segment's `first`, and what `advance` makes of it after each step."""

    def segment(start: Any, steps: Any) -> Any:
        later = jax.lax.scan(lambda carry, now: (advance(carry, now),) * 2, start, steps)[1]
        return jax.tree.map(lambda one, rest: jnp.concatenate([one[None], rest]), start, later)

    return jax.vmap(segment)(first, (course.times, course.driving))


@partial(jax.jit, static_argnums=0)
def paths(equations: Equations, course: Course, vector: Array, starts: Array) -> Array:
    """The state at each node, shape (segments, steps + 1, variables)."""
    return _through(partial(_step, equations, course, vector), starts, course)


@partial(jax.jit, static_argnums=0)
def sensitivities(equations: Equations, course: Course, vector: Array, starts: Array) -> Array:
    """The derivatives of `paths`, on one more axis: by the own start, and then by the weights."""
    count = starts.shape[1]

    def advance(carry: Any, now: Any) -> Any:
        state, before = carry
        after, pull = jax.vjp(partial(_step, equations, course, now=now), vector, state)
        by_weights, by_state = jax.vmap(pull)(jnp.eye(count))
        return after, by_state @ before + jnp.pad(by_weights, ((0, 0), (count, 0)))

    first = jnp.broadcast_to(
        jnp.eye(count, count + len(vector)), (*starts.shape, count + len(vector))
    )
    return _through(advance, (starts, first), course)[1]
