"""Equations as text, parsed through an allow-list of syntax."""

import ast
import warnings
from collections.abc import Sequence
from functools import lru_cache, reduce
from itertools import accumulate

from problems.errors import InputError, unknown_name
from problems.model.expression import (
    CONSTANTS,
    EXTREMES,
    FUNCTIONS,
    Call,
    Expression,
    Number,
    Symbol,
    extent,
)
from problems.model.notation import advice, call_advice, plain_signs, with_products

MAX_LENGTH = 10_000
MAX_DEPTH = 100
"""The limits on the length and the nesting of an expression that a user writes."""
DEEPEST = 150
"""The limit on any tree. It leaves room for what is derived from a user's expression."""
DIFF, DELAY, CHANGE = "diff", "delay", "change"
_FORMS = {DELAY: ("input", "time"), CHANGE: ("expression",), **dict.fromkeys(EXTREMES, ("a", "b"))}

_BINARY = {ast.Add: "+", ast.Sub: "-", ast.Mult: "*", ast.Div: "/", ast.Pow: "**"}
_CHAINS = ("+-", "*/")
_LONGEST_FOLDED = 8
_SYNONYMS = {"ln": "log", "atan": "arctan", "sgn": "sign"}


@lru_cache(maxsize=4096)
def parse(text: str) -> Expression:
    """The tree of an arithmetic expression. Both `^` and `**` are powers.

    Calls of `diff`, `delay` and `change` stay in the tree, for a model to work out.
    """
    # Python would drop all that follows a '#' without a word.
    if "#" in text:
        raise InputError(f"Cannot read {text!r}: remove the '#' and what follows it.")
    plain = plain_signs(text)
    if max(accumulate((each == "(") - (each == ")") for each in plain), default=0) > DEEPEST:
        raise _too_deep()
    source = plain.replace("^", "**")
    if (node := _syntax(source)) is None:
        mended = with_products(plain, (*FUNCTIONS, *_SYNONYMS, DIFF))
        is_mended = _syntax(mended.replace("^", "**")) and "lambda" not in mended
        fix = f"write it as {mended!r}" if is_mended else advice(plain)
        raise InputError(f"Cannot read {text.strip()!r}: {fix}.")
    tree = _convert(node, source, depth=0)
    if extent(tree)[1] > DEEPEST:
        raise _too_deep()
    return tree


def sides(equation: str) -> list[str]:
    found = equation.replace("＝", "=").split("=")
    if len(found) != 2 or not all(side.strip() for side in found):
        raise InputError(f"Write the equation {equation!r} as 'left = right', with one '='.")
    return found


def check_size(text: str, tree: Expression | None = None) -> None:
    """Hold an expression that a user wrote to the limits."""
    if len(text) > MAX_LENGTH:
        raise InputError(
            f"An expression has {len(text):,} characters; shorten it to {MAX_LENGTH:,}."
        )
    if tree is not None and extent(tree)[1] > MAX_DEPTH:
        raise _too_deep()


def _too_deep() -> InputError:
    return InputError(f"An expression is nested more than {MAX_DEPTH} deep; simplify it.")


def _syntax(source: str) -> ast.expr | None:
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(source, mode="eval").body
    except (SyntaxError, ValueError):
        return None
    except (RecursionError, MemoryError):
        raise InputError(
            "An expression has thousands of terms in a row. Put groups of them in brackets."
        ) from None


def _convert(node: ast.expr, source: str, depth: int) -> Expression:
    if depth > DEEPEST:
        raise _too_deep()

    def call(function: str, *arguments: ast.expr) -> Call:
        return Call(function, tuple(_convert(each, source, depth + 1) for each in arguments))

    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            if abs(value) > 1e300:
                raise InputError(f"A number in {source!r} is too large; keep it below 1e300.")
            return Number(float(value))
        case ast.Name(id=name):
            return Number(CONSTANTS[name]) if name in CONSTANTS else Symbol(name)
        case ast.UnaryOp(op=ast.UAdd(), operand=operand):
            return _convert(operand, source, depth + 1)
        case ast.UnaryOp(op=ast.USub(), operand=operand):
            return call("negate", operand)
        case ast.BinOp(left=left, op=ast.Pow(), right=right):
            return call("**", left, right)
        case ast.BinOp(op=op) if type(op) in _BINARY:
            signs = next(each for each in _CHAINS if _BINARY[type(op)] in each)
            terms = [
                (sign, _convert(each, source, depth + 1)) for sign, each in _chain(node, signs)
            ]
            return _joined(terms, signs)
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
            if name == DIFF and arguments:
                return call(DIFF, *arguments)
            if name in EXTREMES and len(arguments) > 2:
                return reduce(lambda a, b: Call(name, (a, b)), call(name, *arguments).arguments)
            if name in _FORMS:
                if len(arguments) != len(_FORMS[name]):
                    raise InputError(f"In {source!r}, write {name}({', '.join(_FORMS[name])}).")
                return call(name, *arguments)
            if (name := _SYNONYMS.get(name, name)) not in FUNCTIONS:
                inner = ", ".join(ast.get_source_segment(source, each) or "" for each in arguments)
                error = unknown_name("function", name, (*FUNCTIONS, DIFF, *_FORMS))
                raise InputError(f"{error} {call_advice(name, inner)}")
            if len(arguments) == 1:
                return call(name, *arguments)
    part = ast.get_source_segment(source, node) or source
    match node:
        case ast.Call(func=ast.BinOp() | ast.Constant() | ast.Call()) if "**(" not in source:
            fix = f"Write it as {with_products(part, (*FUNCTIONS, DIFF))!r}."
        case ast.Tuple() | ast.List() | ast.Set() | ast.Subscript():
            fix = f"To mend it, {advice(part)}."
        case _:
            fix = (
                "Use numbers, names, + - * / ^, diff, min, max, and these functions of one "
                f"argument: {', '.join(FUNCTIONS)}. Write the power of a function as in sin(x)^2."
            )
    raise InputError(f"{part!r} is not allowed in an equation. {fix}")


def _chain(node: ast.expr, signs: str) -> list[tuple[str, ast.expr]]:
    """The terms of a − b + c, or the factors of a * b / c, each with the sign before it."""
    found = []
    while isinstance(node, ast.BinOp) and (sign := _BINARY.get(type(node.op))) in tuple(signs):
        found.append((str(sign), node.right))
        node = node.left
    return [(signs[0], node), *reversed(found)]


def _joined(terms: Sequence[tuple[str, Expression]], signs: str) -> Expression:
    """Join signed terms into a tree whose sign is that of the first. A long chain is halved, which
    keeps the tree shallow."""
    if len(terms) == 1:
        return terms[0][1]
    cut = len(terms) // 2 if len(terms) > _LONGEST_FOLDED else len(terms) - 1
    halves = (_joined(terms[:cut], signs), _joined(terms[cut:], signs))
    return Call(signs[terms[cut][0] != terms[0][0]], halves)
