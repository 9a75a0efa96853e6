"""The formulas of SBML and of PEtab, which libSBML parses, as expressions."""

import math
from functools import reduce
from typing import Any

import libsbml

from problems.errors import InputError
from problems.model.calculus import ONE, ZERO, call
from problems.model.expression import EXTREMES, FUNCTIONS, Expression, Number, Symbol

TIME = "time"

_CHAINS = {
    libsbml.AST_PLUS: ("+", ZERO),
    libsbml.AST_TIMES: ("*", ONE),
    libsbml.AST_MINUS: ("-", ZERO),
    libsbml.AST_DIVIDE: ("/", ONE),
    libsbml.AST_POWER: ("**", ONE),
    libsbml.AST_FUNCTION_POWER: ("**", ONE),
}
_CONSTANTS = {libsbml.AST_CONSTANT_PI: math.pi, libsbml.AST_CONSTANT_E: math.e}


def unsupported(what: str) -> InputError:
    return InputError(
        f"it has {what}, which is not supported. Remove that, or write the model as a model file."
    )


def read_formula(text: str) -> Expression:
    """A formula of a PEtab table, in which `log` is the natural logarithm."""
    settings = libsbml.L3ParserSettings()
    settings.setParseLog(libsbml.L3P_PARSE_LOG_AS_LN)
    settings.setComparisonCaseSensitivity(True)
    if (node := libsbml.parseL3FormulaWithSettings(text.replace("**", "^"), settings)) is None:
        raise InputError(f"the formula {text!r} cannot be read; check its brackets and operators.")
    return converted(node)


def converted(node: Any) -> Expression:
    if node is None:
        raise InputError("a rule or a reaction has no formula; give it one.")
    kind, name = node.getType(), node.getName()
    parts = [converted(node.getChild(index)) for index in range(node.getNumChildren())]
    if node.isNumber() or kind in _CONSTANTS or kind == libsbml.AST_NAME_AVOGADRO:
        return Number(_CONSTANTS.get(kind, float(node.getValue())))
    if node.isName():
        return Symbol(TIME if kind == libsbml.AST_NAME_TIME else name)
    if node.isUMinus():
        return call("negate", *parts)
    if kind in _CHAINS or name in EXTREMES:
        function, neutral = _CHAINS.get(kind, (name, ZERO))
        return reduce(lambda left, right: call(function, left, right), parts) if parts else neutral
    match name, parts:
        case (("ln" | "log"), [x]) if kind != libsbml.AST_FUNCTION_LOG:
            return call("log", x)
        case "log", [*base, x]:
            return call("/", call("log", x), call("log", base[0] if base else Number(10.0)))
        case "log2", [x]:
            return call("/", call("log", x), Number(math.log(2)))
        case "root", [*degree, x]:
            is_square = degree in ([], [Number(2.0)])
            return call("sqrt", x) if is_square else call("**", x, call("/", ONE, degree[0]))
        case _, [x] if name in FUNCTIONS:
            return call(name, x)
    if node.isRelational() or node.isLogical() or node.isPiecewise():
        raise unsupported("a piecewise formula")
    raise unsupported(f"the function {name or libsbml.formulaToL3String(node)}")
