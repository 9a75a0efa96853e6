"""Forward-mode derivatives of a network up to second order, on NumPy, JAX or PyTorch arrays.

A jet maps each derivative `Order` to an array. One pass gives all that an equation needs, and
training differentiates it once in reverse, where nested automatic differentiation would build a
graph for each derivative. This is Taylor-mode propagation (Griewank and Walther, 2008, chapter 13).
"""

from collections.abc import Callable, Iterable
from types import ModuleType
from typing import Any

from problems.model import Order

Array = Any
Jet = dict[Order, Array]
Derivatives = tuple[Array, ...]
"""A scalar function's value, then its first and second derivative."""


def closure(orders: Iterable[Order]) -> tuple[Order, ...]:
    """The orders, and the lower ones that the chain rule needs for them."""
    needed: set[Order] = {()}
    for order in orders:
        needed |= {order, *((axis,) for axis in order)}
    return tuple(sorted(needed, key=lambda order: (len(order), order)))


def affine(jet: Jet, layer: Array) -> Jet:
    """A dense layer. `layer` has shape (..., inputs + 1, outputs); its last row is the bias."""
    weights = layer[..., :-1, :]
    mapped = {order: part @ weights for order, part in jet.items()}
    return mapped | {(): mapped[()] + layer[..., -1:, :]}


def compose(derivatives: Derivatives, jet: Jet) -> Jet:
    """The chain rule: (f∘u)ᵢ = f′ uᵢ and (f∘u)ᵢⱼ = f′ uᵢⱼ + f″ uᵢ uⱼ, given f, f′ and f″ at u."""
    result: Jet = {(): derivatives[0]}
    for order, part in jet.items():
        if order:
            result[order] = derivatives[1] * part
        if len(order) == 2:
            result[order] = result[order] + derivatives[2] * jet[order[:1]] * jet[order[1:]]
    return result


def multiply(left: Jet, right: Jet) -> Jet:
    """The product rule: (uv)ᵢ = uᵢ v + u vᵢ and (uv)ᵢⱼ = uᵢⱼ v + u vᵢⱼ + uᵢ vⱼ + uⱼ vᵢ."""
    result: Jet = {(): left[()] * right[()]}
    for order in left:
        if order:
            result[order] = left[order] * right[()] + left[()] * right[order]
        if len(order) == 2:
            first, second = order[:1], order[1:]
            result[order] = (
                result[order] + left[first] * right[second] + left[second] * right[first]
            )
    return result


def add(left: Jet, right: Jet) -> Jet:
    return {order: part + right[order] for order, part in left.items()}


def linear(function: Callable[[Array], Array], jet: Jet) -> Jet:
    """Apply a linear map, such as a slice or a sum, to the value and to each derivative."""
    return {order: function(part) for order, part in jet.items()}


def exp(jet: Jet, xp: ModuleType) -> Jet:
    value = xp.exp(jet[()])
    return compose((value, value, value), jet)


def reciprocal(jet: Jet) -> Jet:
    value = 1 / jet[()]
    return compose((value, -(value**2), 2 * value**3), jet)


def tanh(jet: Jet, xp: ModuleType) -> Jet:
    # Eager engines pay for each derivative, so take only those that the jet uses.
    highest = max(map(len, jet))
    derivatives = [xp.tanh(jet[()])]
    if highest > 0:
        derivatives.append(1 - derivatives[0] * derivatives[0])
    if highest > 1:
        derivatives.append(-2 * derivatives[0] * derivatives[1])
    return compose(tuple(derivatives), jet)


def sine(jet: Jet, xp: ModuleType) -> Jet:
    value = xp.sin(jet[()])
    return compose((value, xp.cos(jet[()]), -value) if len(jet) > 1 else (value,), jet)
