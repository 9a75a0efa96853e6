"""The formula of an output, which follows from that of the correction which it is made from."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from harness.analysis.discovery.from_fit import Drawn
from harness.analysis.discovery.weighed import Finding, Weighed
from methods.gp.formulas.candidate import Candidate
from methods.gp.formulas.library import Constant, Term, argument_symbol, constant_symbol
from problems.arrays import Floats
from problems.errors import InputError
from problems.model.algebra import coefficient, substitute
from problems.model.calculus import ONE, ZERO, add, call, multiply
from problems.model.expression import Call, Expression, Number, Symbol, evaluate, symbols, to_text

_DRAWS, _FEWEST_DRAWS = 400, 30
_REAL = Constant(False, 0.0, 1.0, ())


def derived(
    finding: Finding, output: Expression, parts: Sequence[Drawn], parameters: Mapping[str, Floats]
) -> tuple[list[Weighed], list[Drawn]]:
    """The output's formulas and their draws. `parts` and `parameters` are joint draws."""
    names = {text: Symbol(argument_symbol(index)) for index, text in enumerate(finding.arguments)}
    marked = {name: Symbol(f"#{name}") for name in symbols(output) if name not in names}
    output, ends = (
        substitute(output, names | marked),
        np.cumsum([0, *(len(e.values) for e in parts)]),
    )

    def transformed(own: Drawn, values: Mapping[str, Floats | float]) -> Drawn:
        table = {f"#{name}": each for name, each in values.items()}
        return _transformed(output, f"#{finding.name}", own, table)

    drawn = [
        transformed(part, finding.parameters | {n: e[first:last] for n, e in parameters.items()})
        for part, first, last in zip(parts, ends, ends[1:], strict=False)
    ]
    found, random = [], np.random.default_rng(0)
    for each in finding.formulas:
        own = each.candidate
        variances, axes = np.linalg.eigh(each.covariance)
        steps = random.standard_normal((_DRAWS, len(variances))) * np.sqrt(variances.clip(0))
        spread = own.values + steps @ axes.T
        best, draws = transformed(Drawn(own, np.vstack([own.values, spread])), finding.parameters)
        # The fit's own draws also have the parameters' spread, and how they move with the formula.
        texts = [term.text for term in best.terms]
        joint = [values for other, values in drawn if [t.text for t in other.terms] == texts]
        draws = np.vstack(joint) if sum(map(len, joint)) >= _FEWEST_DRAWS else draws
        deviations = draws - draws.mean(axis=0)
        found.append(
            each._replace(candidate=best, covariance=deviations.T @ deviations / len(draws))
        )
    return found, drawn


def _transformed(
    output: Expression, name: str, own: Drawn, parameters: Mapping[str, Floats | float]
) -> Drawn:
    """An output that is linear in the correction keeps a sum of terms. Any other is one term."""
    (candidate, values), zero = own, np.zeros(len(own.values))
    try:
        factor, rest = coefficient(output, name), substitute(output, {name: ZERO})
    except InputError:
        return _whole(output, name, own, parameters)
    pieces = [(e, Term("1", 0.0), zero + 1, values[:, :0]) for e in _signed_terms(rest)]
    pieces += [
        (each, term, values[:, index], values[:, list(candidate.places[index])])
        for index, term in enumerate(candidate.terms)
        for each in _signed_terms(factor)
    ]
    sums: dict[str, tuple[Term, Floats, Floats]] = {}
    for each, term, size, inner in pieces:
        powers = _powers(call("*", each, term.expression))
        for part in (part for part in list(powers) if set(symbols(part)) <= set(parameters)):
            size = size * np.float_power(evaluate(part, parameters), powers.pop(part))
        if set(symbols(*powers)) & set(parameters):
            return _whole(output, name, own, parameters)
        if size.any():
            text = to_text(_product(powers))
            earlier = sums.pop(text)[1] if text in sums else zero
            if not _cancels(size, earlier):
                sums[text] = replace(term, text=text), size + earlier, inner
    terms = tuple(term for term, *_ in sums.values())
    columns = [*(size for _, size, _ in sums.values()), *(inner for *_, inner in sums.values())]
    return _drawn(terms, np.column_stack([values[:, :0], *columns]))


def _cancels(one: Floats, other: Floats) -> bool:
    """Whether the draws of two coefficients of one term have a sum that cannot be told from 0."""
    total = one + other
    return bool(other.any() and abs(total.mean()) < max(3 * total.std(), 1e-6 * abs(one.mean())))


def _whole(
    output: Expression, name: str, own: Drawn, parameters: Mapping[str, Floats | float]
) -> Drawn:
    """All the fitted numbers are then constants inside the one term."""
    (candidate, values), read = own, [each for each in symbols(output) if each in parameters]
    constants = [Symbol(constant_symbol(n)) for n in range(values.shape[1] + len(read))]
    terms = (
        multiply(
            constants[index],
            substitute(
                term.expression, {constant_symbol(n): constants[p] for n, p in enumerate(places)}
            ),
        )
        for index, (term, places) in enumerate(zip(candidate.terms, candidate.places, strict=True))
    )
    tree = substitute(
        output, {name: add(*terms), **dict(zip(read, constants[values.shape[1] :], strict=True))}
    )
    kinds = [
        *[_REAL] * len(candidate.terms),
        *(c for t in candidate.terms for c in t.constants),
        *[_REAL] * len(read),
    ]
    ones = np.ones(len(values))
    columns = [ones, values, *(parameters[each] * ones for each in read)]
    return _drawn((Term(to_text(tree), 0.0, tuple(kinds)),), np.column_stack(columns))


def _drawn(terms: tuple[Term, ...], values: Floats) -> Drawn:
    return Drawn(Candidate(terms, values[0], np.ones(len(terms))), values)


def _signed_terms(expression: Expression) -> Iterator[Expression]:
    match expression:
        case Call("+" | "-" | "negate" as function, branches):
            for rank, branch in enumerate(branches):
                is_negated = function == "negate" or (function, rank) == ("-", 1)
                yield from (call("negate", e) if is_negated else e for e in _signed_terms(branch))
        case _:
            yield expression


def _powers(product: Expression, power: float = 1) -> dict[Expression, float]:
    """Each factor with its exponent, so that x·x and x²/x come out as powers of x."""
    parts: list[tuple[Expression, float]]
    match product:
        case Call("*" | "/" as function, (left, right)):
            parts = [(left, power), (right, power if function == "*" else -power)]
        case Call("negate", (inner,)):
            parts = [(Number(-1.0), power), (inner, power)]
        case Call("**", (base, Number(value))) if value.is_integer():
            parts = [(base, power * value)]
        case _:
            return {product: power}
    found: dict[Expression, float] = {}
    for part, own in (each for pair in parts for each in _powers(*pair).items()):
        found[part] = found.get(part, 0) + own
    return found


def _product(powers: Mapping[Expression, float]) -> Expression:
    def raised(sign: int) -> list[Expression]:
        own = sorted(
            ((e, sign * p) for e, p in powers.items() if sign * p > 0),
            key=lambda e: (isinstance(e[0], Call), to_text(e[0])),
        )
        return [
            each if power == 1 else call("**", each, Number(float(power))) for each, power in own
        ]

    return reduce(
        lambda above, below: call("/", above, below), raised(-1), multiply(ONE, *raised(1))
    )
