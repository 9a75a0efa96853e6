"""A long driven record, solved by diffrax (Kidger, 2021) where JAX can trace it.

Such a record takes a step or two for each of its samples. Compiling them costs seconds, and makes
each about twenty times quicker. Whatever is stiff or runs away is left to `integration`.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from harness.solving.lines import MethodOfLines
from problems.arrays import Floats
from problems.model.calculus import call
from problems.model.expression import evaluate, symbols
from problems.model.inputs import Input

_TIMES = 2048
_STEPS_PER_SAMPLE = 25

Advance = Callable[[Floats, float, Floats], Floats | None]
"""From a state, its time and later times to the states at those; None if that has failed.

The steps depend on the last of the times alone.
"""


def compiled_solver(lines: MethodOfLines, floors: Floats, tolerance: float) -> Advance | None:
    """None if something that the equations read cannot be traced, or has events or bounds."""
    evolution, fitted, model = lines.evolution, lines.fitted, lines.evolution.model
    highest = [call("negate", call("/", *each)) for each in evolution.explicit(lines.width)]
    corrections = {
        name: (function, trees)
        for name, trees in lines.argument_trees.items()
        if (function := fitted.functions[model.function_of(name)].traced)
    }
    used = set(symbols(*highest, *(tree for _, own in corrections.values() for tree in own)))
    used -= {evolution.time, *evolution.state, *fitted.unknowns, *corrections}
    if not (highest and used <= set(lines.sampled)) or model.events or model.bounds:
        return None

    import diffrax
    import jax
    import jax.numpy as jnp

    tables = {name: _table(*lines.sampled[name]) for name in used}
    samples = max(len(starts) for starts, *_ in tables.values()) if tables else 0

    def rates(time: Any, state: Any, given: Mapping[str, Any]) -> Any:
        values = {name: _piecewise(time, *table) for name, table in given.items()}
        values |= {**fitted.unknowns, evolution.time: time}
        values |= {name: state[..., index] for index, name in enumerate(evolution.state)}
        zero = jnp.zeros(state.shape[:2])
        for name, (function, trees) in corrections.items():
            values[name] = function([evaluate(each, values, jnp) + zero for each in trees], jnp)
        pairs = zip(evolution.highest, highest, strict=True)
        values |= {name: evaluate(each, values, jnp) for name, each in pairs}
        found = [each + zero for each in lines.state_rates(time, values, jnp)]
        return jnp.stack(found, axis=-1) / floors

    # Long arrays are arguments. XLA would fold them as constants, slowly and with an alarm.
    @jax.jit
    def solved(state: Any, begin: Any, times: Any, given: Mapping[str, Any], jumps: Any) -> Any:
        most = None if np.isinf(lines.max_step) else lines.max_step
        controller: Any = diffrax.PIDController(tolerance, 0.1 * tolerance, dtmax=most)
        if len(jumps):
            controller = diffrax.ClipStepSizeController(controller, jump_ts=jumps)
        found = diffrax.diffeqsolve(
            diffrax.ODETerm(lambda time, unit, given: rates(time, unit * floors, given)),
            diffrax.Tsit5(),
            begin,
            times[-1],
            None,
            state / floors,
            given,
            saveat=diffrax.SaveAt(ts=times),
            stepsize_controller=controller,
            adjoint=diffrax.ForwardMode(),
            max_steps=_STEPS_PER_SAMPLE * (samples + _TIMES),
            throw=False,
        )
        return found.ys * floors

    def advance(state: Floats, begin: float, times: Floats) -> Floats | None:
        paths, jumps = [], np.unique(lines.breaks)
        with jax.enable_x64():
            # Each call has the same number of times, so that it is compiled once.
            for some in np.split(times, range(_TIMES, len(times), _TIMES)):
                padded = np.pad(some, (0, _TIMES + 1 - len(some)), constant_values=times[-1])
                path = np.asarray(solved(state, np.float64(begin), padded, tables, jumps))
                if not np.isfinite(path).all():
                    return None
                paths.append(path[: len(some)])
        return np.concatenate(paths)

    return advance


def _table(given: Input, order: int) -> tuple[Floats, Floats, Floats, Floats]:
    """An input's pieces, its range in time, and whether it keeps its value beyond that."""
    starts, powers = given.pieces(order)
    bounds = given.bounds[:, 0] if given.axes else np.zeros(2)
    return starts, powers, bounds, np.array(float(not order))


def _piecewise(time: Any, starts: Any, powers: Any, bounds: Any, beyond: Any) -> Any:
    import jax.numpy as jnp

    inside = jnp.clip(time, bounds[0], bounds[1])
    index = jnp.searchsorted(starts, inside, side="right", method="scan_unrolled") - 1
    value = jnp.polyval(powers[index], inside - starts[index])
    return jnp.where(inside == time, value, beyond * value)
