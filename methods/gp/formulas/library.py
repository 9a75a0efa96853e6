"""The terms that a formula may have, each with its prior probability.

The plain terms are those of SINDy (Brunton et al., 2016). The others have constants inside, whose
priors follow the range of their argument. A term's complexity is minus the log of its prior odds:
that of its kind, shared evenly among all the terms of the kind.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, combinations_with_replacement, permutations, product
from typing import Any, NamedTuple

import numpy as np

from problems.arrays import Floats
from problems.model.algebra import substitute
from problems.model.calculus import call
from problems.model.edges import clamped
from problems.model.expression import Call, Expression, compiled, symbols
from problems.model.parsing import parse

_KINDS = {
    "constant": 1.5,
    "degree 1": 1.2,
    "degree 2": 1.2,
    "degree 3": 2.5,
    "degree 4": 5.0,
    "degree 5": 5.5,
    "signed square": 4.0,
    "wave": 3.0,
    "two waves": 4.0,
    "function": 4.0,
    "function times argument": 4.5,
    "family": 4.0,
    "family times argument": 5.0,
    # The laws of one field of science, which would otherwise take probability from the families.
    "law": 5.0,
    "law times argument": 6.0,
}
_SECOND_CONSTANT = 0.7
LOG_NORMALISER = sum(np.exp(-each) for each in _KINDS.values())
"""The log of the sum of all formulas' prior odds, to first order in the odds of each term."""
# An argument is far from zero if its range is more than this many widths away.
_FAR = 3.0
ADDED = 2.0
"""The complexity of a term that the user adds, who has a reason to expect it."""
NOISE = 0.03
"""An argument is an amount if it falls below zero by less than this share of its range."""
_MOST_RADIANS, _LARGEST_EXPONENT = 300.0, 30.0


class Constant(NamedTuple):
    """A constant inside a term, as a function of an unbounded number that has a Gaussian prior."""

    is_positive: bool
    """If so, that number is its logarithm."""
    centre: float
    std: float
    grid: tuple[float, ...]
    """The values of that number from which a search starts."""

    def value(self, free: Floats) -> Floats:
        return np.exp(free) if self.is_positive else free


def argument_symbol(index: int) -> str:
    """What a term calls one of its correction's arguments, which may be an expression."""
    return f"a{index}"


def constant_symbol(index: int) -> str:
    return f"k{index}"


@dataclass(frozen=True, eq=False)
class Term:
    text: str
    """In the names of `argument_symbol` and `constant_symbol`."""
    complexity: float
    constants: tuple[Constant, ...] = ()

    @cached_property
    def expression(self) -> Expression:
        return parse(self.text)

    @cached_property
    def _function(self) -> Callable[[Mapping[str, Floats]], Any]:
        return compiled(clamped(_extended(self.expression)))

    def with_constants(self, free: Sequence[Expression]) -> Expression:
        """With expressions for the unbounded forms of its constants."""
        pairs = enumerate(zip(self.constants, free, strict=True))
        inner = {constant_symbol(n): call("exp", e) if c.is_positive else e for n, (c, e) in pairs}
        return substitute(_extended(self.expression), inner)

    def values(self, arguments: Mapping[str, Floats], free: Sequence[Floats] = ()) -> Floats:
        """The arguments and the constants broadcast against each other."""
        return np.asarray(self.bound(free)(arguments))

    def bound(self, free: Sequence[Floats]) -> Callable[[Mapping[str, Floats]], Any]:
        """As a function of the arguments alone."""
        pairs, function = enumerate(zip(self.constants, free, strict=True)), self._function
        inner = {constant_symbol(index): each.value(own) for index, (each, own) in pairs}
        return (lambda arguments: function({**arguments, **inner})) if inner else function


def _extended(tree: Expression) -> Expression:
    """With |x| for x in log x, k/x, 1/(k + x) and the like, which are meant for a positive x.

    A draw of x may fall below zero, and would there meet a pole or leave the logarithm's domain.
    """

    def is_constant(part: Expression) -> bool:
        return {name[0] for name in symbols(part)} == {"k"}

    if not isinstance(tree, Call):
        return tree
    match tree.function, tuple(map(_extended, tree.arguments)):
        case "log", (x,):
            return call("log", call("abs", x))
        case "/", (k, x) if is_constant(k):
            return call("/", k, call("abs", x))
        case "/", (above, Call("+", (k, x))) if is_constant(k):
            return call("/", above, call("+", k, call("abs", x)))
        case "/", (above, Call("+", (Call("+", (k, x)), rest))) if is_constant(k):
            return call("/", above, call("+", call("+", k, call("abs", x)), rest))
        case "**", (Call("+", (one, Call("*", (k, x)))), power) if is_constant(k) and is_constant(
            power
        ):
            return call("**", call("+", one, call("*", k, call("abs", x))), power)
        case function, arguments:
            return Call(function, arguments)


def named(arguments: Sequence[Floats]) -> dict[str, Floats]:
    return {argument_symbol(index): values for index, values in enumerate(arguments)}


class _Range(NamedTuple):
    name: str
    low: float
    high: float
    is_rate: bool

    @property
    def width(self) -> float:
        return self.high - self.low

    @property
    def size(self) -> float:
        return max(-self.low, self.high)

    @property
    def is_nonnegative(self) -> bool:
        return self.low > -NOISE * self.width

    @property
    def changes_sign(self) -> bool:
        return not self.is_nonnegative and self.high > NOISE * self.width


class Argument(NamedTuple):
    values: Floats
    is_rate: bool = False
    """A rate could change sign, even if it did not."""
    origin: float | None = None
    """The value from which the model measures it, as 273.15 in T − 273.15."""
    zero: float | None = None
    """Its value at the point where the function vanishes, if it has a part in that."""


def default_terms(arguments: Sequence[Argument]) -> list[Term]:
    """The terms in the arguments as they are, and in their distances from their origins.

    An argument that is far from zero and has no origin gets one at the lower end of its range. As
    it is, such an argument is used only in the laws of an absolute temperature.
    """
    plain, shifted, found = [], [], []
    for index, (values, is_rate, origin, zero) in enumerate(arguments):
        origin = origin if zero is None else zero
        own = _Range(argument_symbol(index), float(values.min()), float(values.max()), is_rate)
        if own.width <= 1e-9 * own.size:
            continue
        is_far = own.size > (1 + _FAR) * own.width
        if origin is None and is_far:
            origin = round(own.low, 1 - int(np.floor(np.log10(own.width))))
        name = f"({own.name} - {origin!r})".replace("- -", "+ ")
        shifted.append(
            _Range(name, own.low - origin, own.high - origin, is_rate) if origin else own
        )
        plain.append(shifted[-1] if is_far else own)
        found += _absolute(own) if is_far else []
    found += dict.fromkeys([*_entries(plain), *_entries(shifted)])
    if any(each.zero is not None for each in arguments):
        found = [each for each in found if vanishes(Term(each[1], 0.0, each[2]), arguments)]
    counts = Counter(kind for kind, *_ in found)
    return [
        Term(text, _KINDS[kind] + np.log(counts[kind]) + _SECOND_CONSTANT * (len(own) > 1), own)
        for kind, text, own in found
    ]


def vanishes(term: Term, arguments: Sequence[Argument]) -> bool:
    """Whether a term is zero wherever the arguments have their `zero`, if any has one."""
    at = named(
        [each.values if each.zero is None else 0 * each.values + each.zero for each in arguments]
    )
    with np.errstate(all="ignore"):
        values = term.values(at, [np.array(each.grid[-1]) for each in term.constants])
    return not values.any() or all(each.zero is None for each in arguments)


_Entry = tuple[str, str, tuple[Constant, ...]]


def _entries(ranges: Sequence[_Range]) -> Iterator[_Entry]:
    yield from _polynomials([each.name for each in ranges])
    yield from _waves(ranges)
    for own in ranges:
        if own.changes_sign or own.is_rate:
            yield "signed square", f"{own.name}*abs({own.name})", ()
        for kind, text, constants, takes_own in (*_functions(own), *_families(own), *_laws(own)):
            yield kind, text, constants
            for factor in (each.name for each in ranges if takes_own or each is not own):
                yield f"{kind} times argument", times(factor, text), constants
    yield from _double_saturations([each for each in ranges if each.is_nonnegative])
    for own in (each for each in ranges if each.width < _MOST_RADIANS):
        for wave, other in product(("sin", "cos"), ranges):
            yield "function times argument", f"{other.name}*{wave}({own.name})", ()


def _absolute(own: _Range) -> list[_Entry]:
    """Proportion, radiation, and Arrhenius's law."""
    powers: list[_Entry] = [("degree 1", own.name, ()), ("degree 4", f"{own.name}**4", ())]
    return powers + [each[:3] for each in _families(own) if each[1].startswith("exp(-k0/")]


def times(name: str, text: str) -> str:
    """A term times an argument."""
    if text.startswith("1/"):
        return "1" if text == f"1/{name}" else name + text[1:]
    factors = re.findall(r"(a\d)(?:\*\*(\d))?", text)
    powers = Counter({each: int(power or 1) for each, power in factors})
    if text == (_monomial(powers) or "1") and name.isidentifier():
        return _monomial(powers + Counter([name]))
    return f"{name}*{text}"


def _monomial(powers: Mapping[str, int]) -> str:
    ordered = sorted(powers.items(), key=lambda each: each[0].lstrip("("))
    return "*".join(name if power == 1 else f"{name}**{power}" for name, power in ordered)


def _polynomials(names: Sequence[str]) -> Iterator[_Entry]:
    yield "constant", "1", ()
    for degree in range(1, 6):
        for factors in combinations_with_replacement(names, degree):
            powers = Counter(factors)
            if degree <= 3 or len(powers) <= 6 - degree:
                yield f"degree {degree}", _monomial(powers), ()


def _waves(ranges: Sequence[_Range]) -> Iterator[_Entry]:
    names = [each.name for each in ranges if each.width < _MOST_RADIANS]
    for name in names:
        yield from (("wave", f"{wave}({name})", ()) for wave in ("sin", "cos"))
        yield "two waves", f"sin({name})*cos({name})", ()
        yield from (("two waves", f"{wave}({name})**2", ()) for wave in ("sin", "cos"))
    for first, second in combinations(names, 2):
        for one, other in product(("sin", "cos"), repeat=2):
            yield "two waves", f"{one}({first})*{other}({second})", ()
        yield from (("two waves", f"{wave}({first} - {second})", ()) for wave in ("sin", "cos"))


def _functions(own: _Range) -> Iterator[tuple[str, str, tuple[Constant, ...], bool]]:
    """Each with whether its product with its own argument is another term."""
    a = own.name
    texts: dict[str, bool] = {}
    if own.size < _LARGEST_EXPONENT:
        texts |= {f"exp({a})": True, f"exp(-{a})": True}
    if own.is_nonnegative:
        texts[f"sqrt({a})"] = True
    if own.low > 0:
        texts[f"log({a})"] = True
    if own.low > 0 or own.high < 0:
        texts[f"1/{a}"] = False
    if own.changes_sign:
        texts |= {f"sign({a})": False, f"abs({a})": False}
    return (("function", text, (), takes_own) for text, takes_own in texts.items())


def _positive(typical: float, std: float, low: float, high: float, count: int) -> Constant:
    return Constant(True, np.log(typical), std, tuple(np.log(np.geomspace(low, high, count))))


def _real(centre: float, std: float, grid: Floats) -> Constant:
    return Constant(False, centre, std, tuple(grid))


def _half_saturation(size: float, count: int) -> Constant:
    return _positive(size / 3, 1.5, size / 50, 3 * size, count)


def _laws(own: _Range) -> Iterator[tuple[str, str, tuple[Constant, ...], bool]]:
    """Haldane's substrate inhibition, and Carreau's viscosity in a shear rate or in its square."""
    a, size = own.name, own.size
    index = _real(-0.25, 0.4, np.array([-0.45, -0.3, -0.15, 0.2]))
    for power in (1, 2) if own.is_nonnegative else (2,):
        rate = _positive(10 / size**power, 2.0, 0.5 / size**power, 2000 / size**power, 7)
        yield "law", f"(1 + k0*{a}{'**2' * (power == 2)})**k1", (rate, index), True
    if own.is_nonnegative:
        half = _positive(size / 10, 1.5, size / 100, size, 7)
        inhibition = _positive(size / 2, 1.5, size / 20, 4 * size, 5)
        for above in (a, "1"):
            yield "law", f"{above}/(k0 + {a} + {a}**2/k1)", (half, inhibition), False


def _double_saturations(ranges: Sequence[_Range]) -> Iterator[_Entry]:
    """A rate that saturates in one amount, and that another one limits or inhibits."""
    for one, other in permutations(ranges, 2):
        a, b = one.name, other.name
        constants = _half_saturation(one.size, 7), _half_saturation(other.size, 5)
        for text in [f"{a}/(k0 + {a})/(k1 + {b})", *[f"{a}*{b}/(k0 + {a})/(k1 + {b})"] * (a < b)]:
            yield "law", text, constants
            for third in (each.name for each in ranges if each not in (one, other)):
                yield "law times argument", f"{third}*{text}", constants


def _families(own: _Range) -> Iterator[tuple[str, str, tuple[Constant, ...], bool]]:
    a, size, width = own.name, own.size, own.width
    half = _half_saturation(size, 9)

    def power_of(constant: Constant, n: int) -> Constant:
        _, centre, std, grid = constant
        return Constant(True, n * centre, n * std, tuple(n * each for each in grid))

    found: list[tuple[str, tuple[Constant, ...], bool]] = [
        (f"{a}**2/(k0 + {a}**2)", (power_of(half, 2),), False),
        (f"1/(k0 + {a}**2)", (power_of(half, 2),), True),
        (f"exp(k0*{a})", (_real(0, 4 / width, _both_signs(0.5, 20, 8) / width),), True),
        (f"tanh(k0*{a})", (_positive(5 / size, 1.5, 0.7 / size, 100 / size, 9),), False),
    ]
    exponent = _real(1, 1.2, np.arange(0.25, 4, 0.5))
    if own.is_nonnegative:
        hill = _positive(2.5, 0.6, 1.3, 8, 6)
        found += [
            (f"{a}/(k0 + {a})", (half,), True),
            (f"1/(k0 + {a})", (half,), False),
            (f"{a}**k1/(k0**k1 + {a}**k1)", (half, hill), False),
            (f"1/(k0**k1 + {a}**k1)", (half, hill), False),
            (f"{a}**k0", (exponent,), False),
        ]
    else:
        found += [
            (f"{a}/(k0 + abs({a}))", (half,), False),
            (f"abs({a})**k0", (exponent,), False),
            (f"sign({a})*abs({a})**k0", (exponent,), False),
        ]
    if own.low > 0:
        scale = 1 / (1 / own.low - 1 / own.high)
        found.append(
            (f"exp(-k0/{a})", (_positive(3 * scale, 1.5, scale / 2, 30 * scale, 7),), False)
        )
    middle = _real((own.low + own.high) / 2, width / 2, np.linspace(own.low, own.high, 9))
    steep = _real(0, 10 / width, _both_signs(3, 24, 4) / width)
    found += [(f"({a} - k0)**{power}", (middle,), False) for power in (2, 3)]
    found.append((f"1/(1 + exp(k1*({a} - k0)))", (middle, steep), False))
    peak = _real(middle.centre, width / 2, np.linspace(own.low, own.high, 21))
    breadth = _positive(width / 8, 1.0, width / 25, width / 3, 3)
    found.append((f"exp(-(({a} - k0)/k1)**2)", (peak, breadth), False))
    # The grid is even in the frequency, since the phase at the far end has to be nearly right.
    rates = np.log(np.arange(1.0, 45.0, 1.5) / max(size, width / 2))
    rate = Constant(True, float(np.log(12 / width)), 0.7, tuple(rates))
    found += [(f"{wave}(k0*{a})", (rate,), False) for wave in ("sin", "cos")]
    phase = _real(0, 2, np.array([-3, -1, 1, 3]) * np.pi / 8)
    found.append((f"sin(k0*{a} + k1)", (rate, phase), False))
    return (("family", *each) for each in found)


def _both_signs(low: float, high: float, count: int) -> Floats:
    sizes = np.geomspace(low, high, count)
    return np.append(-sizes[::-1], sizes)
