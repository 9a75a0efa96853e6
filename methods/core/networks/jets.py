"""Forward-mode derivatives of a network up to fourth order, on NumPy, JAX or PyTorch arrays.

A jet maps each derivative `Order` to an array. One pass gives all that an equation needs, and
training differentiates it once in reverse, where nested automatic differentiation would build a
graph for each derivative. This is Taylor-mode propagation (Griewank and Walther, 2008, chapter 13).
"""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import cache, reduce
from itertools import accumulate, compress, product
from operator import mul
from types import ModuleType
from typing import Any

import numpy as np

from problems.model.names import Order

Array = Any
Jet = dict[Order, Array]
Derivatives = tuple[Array, ...]
"""A scalar function's value, then its derivatives, as far as the jet's highest order."""


def closure(orders: Iterable[Order]) -> tuple[Order, ...]:
    """The orders, and the lower ones that the chain rule needs for them."""
    needed: set[Order] = {()}
    for order in orders:
        needed |= {part for part, _ in _halves(order)}
    return tuple(sorted(needed, key=lambda order: (len(order), order)))


def highest(jet: Jet) -> int:
    return max(map(len, jet))


@cache
def _halves(order: Order) -> Counter[tuple[Order, Order]]:
    """The ways to share a derivative's axes between two factors, and how often each arises."""
    return Counter(
        (tuple(compress(order, chosen)), tuple(compress(order, (not each for each in chosen))))
        for chosen in product((False, True), repeat=len(order))
    )


@cache
def _partitions(order: Order) -> Counter[tuple[Order, ...]]:
    """The ways to split a derivative's axes into groups, and how often each arises."""
    found = Counter[tuple[Order, ...]]({} if order else {(): 1})
    for (own, rest), ways in _halves(order[1:]).items() if order else ():
        for groups, more in _partitions(rest).items():
            found[tuple(sorted([(order[0], *own), *groups]))] += ways * more
    return found


def affine(jet: Jet, layer: Array, xp: ModuleType) -> Jet:
    """A dense layer. `layer` has shape (..., inputs + 1, outputs); its last row is the bias."""
    if xp is np:
        mapped = {order: part @ layer[..., :-1, :] for order, part in jet.items()}
        return mapped | {(): mapped[()] + layer[..., -1:, :]}
    weights, bias = split(layer, [layer.shape[-2] - 1, 1], -2, xp)
    parts = list(jet.values())
    if len(parts) > 1 and len({part.shape for part in parts}) == 1:
        # An engine is quicker at one large matrix product than at one for each derivative.
        joined = _product(xp.concatenate(parts, -2), weights)
        parts = split(joined, [parts[0].shape[-2]] * len(parts), -2, xp)
    else:
        parts = [_product(part, weights) for part in parts]
    mapped = dict(zip(jet, parts, strict=True))
    return mapped | {(): mapped[()] + bias}


def _product(inputs: Array, weights: Array) -> Array:
    # PyTorch returns a matrix times a stack of them transposed in memory, which slows all after it.
    return (inputs[None] if inputs.ndim < weights.ndim else inputs) @ weights


def split(array: Array, sizes: Sequence[int], axis: int, xp: ModuleType) -> list[Array]:
    """Consecutive pieces. Their gradients are joined, where those of slices would each be padded
    to the whole and summed."""
    # PyTorch takes the sizes of the pieces, and the others the places of the cuts.
    cuts = sizes if xp.__name__ == "torch" else accumulate(sizes[:-1])
    return list(xp.split(array, list(cuts), axis))


def compose(derivatives: Derivatives, jet: Jet) -> Jet:
    """The chain rule: (f∘u)ᵢ = f′ uᵢ and (f∘u)ᵢⱼ = f′ uᵢⱼ + f″ uᵢ uⱼ, given f, f′ and f″ at u.

    Higher orders follow Faà di Bruno's formula, which sums over the partitions of the axes.
    """
    result: Jet = {(): derivatives[0]}
    for order, part in jet.items():
        if len(order) > 2:
            result[order] = sum(
                reduce(mul, (jet[each] for each in groups), ways * derivatives[len(groups)])
                for groups, ways in _partitions(order).items()
            )
        elif order:
            result[order] = derivatives[1] * part
        if len(order) == 2:
            result[order] = result[order] + derivatives[2] * jet[order[:1]] * jet[order[1:]]
    return result


def multiply(left: Jet, right: Jet) -> Jet:
    """The product rule: (uv)ᵢ = uᵢ v + u vᵢ and (uv)ᵢⱼ = uᵢⱼ v + u vᵢⱼ + uᵢ vⱼ + uⱼ vᵢ."""
    result: Jet = {(): left[()] * right[()]}
    for order in left:
        if len(order) > 2:
            result[order] = sum(n * left[a] * right[b] for (a, b), n in _halves(order).items())
        elif order:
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
    return compose((value,) * 5, jet)


def reciprocal(jet: Jet) -> Jet:
    value = 1 / jet[()]
    higher = (-6 * value**4, 24 * value**5) if highest(jet) > 2 else ()
    return compose((value, -(value**2), 2 * value**3, *higher), jet)


def _tanh(x: Array, xp: ModuleType) -> Array:
    if xp is np and np.iscomplexobj(x):
        # A complex step is tiny, so its first order is exact, and far quicker than NumPy's own.
        real = np.tanh(x.real)
        return real + 1j * (x.imag * (1 - real * real))
    # PyTorch's own tanh is ten times as slow as its logistic function on AMD's processors.
    return 2 * xp.sigmoid(2 * x) - 1 if xp.__name__ == "torch" else xp.tanh(x)


def tanh(jet: Jet, xp: ModuleType) -> Jet:
    # Eager engines pay for each derivative, so take only those that the jet uses.
    value = _tanh(jet[()], xp)
    order, derivatives = highest(jet), [value]
    if order > 0:
        derivatives.append(1 - derivatives[0] * derivatives[0])
    if order > 1:
        derivatives.append(-2 * derivatives[0] * derivatives[1])
    if order > 2:
        first, second = derivatives[1:]
        third = -2 * (first * first + value * second)
        derivatives += [third, -2 * (3 * first * second + value * third)]
    return compose(tuple(derivatives), jet)


def sine(jet: Jet, xp: ModuleType) -> Jet:
    derivatives = [xp.sin(jet[()]), *([xp.cos(jet[()])] if len(jet) > 1 else [])]
    for _ in range(highest(jet) - 1):
        derivatives.append(-derivatives[-2])
    return compose(tuple(derivatives), jet)
