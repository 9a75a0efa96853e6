"""Mathematics as people type or paste it, rewritten in the plain syntax of an equation."""

import re
import unicodedata
from collections.abc import Collection, Sequence
from itertools import groupby

from problems.errors import InputError

_SIGNS = str.maketrans(
    dict.fromkeys("−–—‐‑‒", "-")
    | dict.fromkeys("×·⋅∙∗•✕", "*")
    | dict.fromkeys("÷∕", "/")
    | dict.fromkeys("′’", "'")
    | dict.fromkeys("\u200b\u200c\u200d\u2060\u2061\ufeff", "")
    | {"\u2062": "*"}
)
_NAME = r"[^\W\d]\w*"
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_ORDER = r"(?:\^\(\d\)|\^\d|\*\*\d|\d)?"
_TOKEN = re.compile(rf"{_NUMBER}|{_NAME}|\S")
_HINTS = (
    (r"\\", "write it without LaTeX, as in a/b for a fraction"),
    (r"\|", "write abs(x) for |x|"),
    (r"[\[\]{}]", "use round brackets, and write a subscript as in u_xx"),
    (r"∇", "write the derivatives out, as in u_xx + u_yy"),
    (r"[∂']", "write a derivative as u_t, or as diff(u, t)"),
    (r"\d,\d", "write numbers with a decimal point, and no thousands separator"),
    (r"\b(lambda|in|is|as|if|or|and|not|del|for|from|yield)\b", "rename {0!r}, a Python keyword"),
    (rf"\b{_NAME}\^\(\d\) ?\(", "write the power of a function as in sin(x)^2"),
    (r"[^\w\s.+\-*/^(),]", "remove or replace {0!r}"),
)


def plain_signs(text: str) -> str:
    """The text with ASCII operators, superscripts as powers, and letters in their usual form."""
    if not text.isascii():
        runs = (("".join(run), is_raised) for is_raised, run in groupby(text, _is_superscript))
        text = "".join(f"^({run})" if is_raised else run for run, is_raised in runs)
        text = unicodedata.normalize("NFKC", text).translate(_SIGNS)
        text = re.sub(rf"√\s*({_NUMBER}|{_NAME}\b(?!\s*\())", r"√(\1)", text)
        text = re.sub(r"√\s*\(", " sqrt(", text)
    return " ".join(text.split())


def _is_superscript(character: str) -> bool:
    return unicodedata.decomposition(character).startswith("<super>")


def advice(text: str) -> str:
    """Advice on how to mend an expression that could not be parsed."""
    for pattern, fix in _HINTS:
        if found := re.search(pattern, text):
            return fix.format(found[0])
    if text.count("(") != text.count(")"):
        return f"it has {text.count('(')} opening and {text.count(')')} closing brackets"
    return "check that each operator stands between two terms"


def call_advice(name: str, arguments: str) -> str:
    """Advice on how to mend `name(arguments)`, where the name is no function.

    It may be a product, a field with its arguments, or a value at another time or place.
    """
    if re.match(r" ?(t|time) ?[-+]", arguments):
        return (
            f"Write an input at an earlier time as delay({name}, d). A field cannot have a delay."
        )
    if "," in arguments:
        return f"Write a field, an input or a correction as {name}, with no arguments."
    return (
        f"Write a product as {name}*(…), and a field, an input or a correction as {name}, with no "
        "arguments. Its value at one point belongs under 'conditions'."
    )


def with_products(text: str, functions: Collection[str]) -> str:
    """The text with a '*' between factors that stand side by side, and brackets as in sin(x)."""
    result, last, end = "", "", 0
    for token in _TOKEN.finditer(text):
        word, gap = token[0], text[end : token.start()]
        is_value = word[0].isalnum() or word[0] in "._"
        if last in functions:
            word, gap = f"({word})" if is_value else word, ""
        elif word == "(" and last.isidentifier() and not gap:
            # Q(t - d) is no product, so `call_advice` speaks of such a call.
            pass
        elif (is_value or word == "(") and (last[-1:].isalnum() or last[-1:] in (")", ".", "_")):
            gap = "*"
        result, last, end = result + gap + word, word, token.end()
    return result


def with_diff(text: str, coordinates: Sequence[str], declared: Collection[str]) -> str:
    """The text with dS/dt, ∂²u/∂x², d/dx(k*u_x) and x'' rewritten as calls of diff.

    Where `dt` is a declared name, dS/dt stays a quotient.
    """
    names = "|".join(map(re.escape, sorted(coordinates, key=len, reverse=True)))
    factor = rf"[d∂] ?({names})({_ORDER})"
    below = re.compile(rf"/ ?((?:{factor} ?)*{factor})(?!\w)")
    start = 0
    while found := below.search(text, start):
        start = found.end()
        if re.split(r"\W", found[1])[0] in declared:
            continue
        axes = [name for name, order in re.findall(factor, found[1]) for _ in range(_count(order))]
        if parts := _leibniz(text[: found.start()].rstrip(), text[found.end() :]):
            before, order, operand, after = parts
            if _count(order) != len(axes):
                raise InputError(
                    f"In {text!r}, the orders above and below the line of a derivative differ. "
                    "Write d^2x/dt^2 for a second derivative, and (dx/dt)^2 for a square."
                )
            text, start = f"{before} diff({operand}, {', '.join(axes)}){after}", len(before)
    if len(coordinates) == 1:
        text = re.sub(
            rf"({_NAME})('+)", lambda at: f"diff({at[1]}, {coordinates[0]}, {len(at[2])})", text
        )
    return text.strip()


def _count(order: str) -> int:
    return int(order.strip("^*()") or 1)


def _leibniz(left: str, right: str) -> tuple[str, str, str, str] | None:
    """Split a derivative into the text before it, its order, its operand and the text after it."""
    sign = rf"(?<![\w.])[d∂]({_ORDER}) ?"
    if found := re.search(rf"{sign}$", left):
        name = re.match(rf" ?(?:{_NAME})?", right)
        end = name.end() if name else 0
        if right[end:].lstrip().startswith("("):
            end += _closing(right[end:], "()")
        return (left[: found.start()], found[1], right[:end], right[end:]) if end else None
    if found := re.search(rf"{sign}({_NAME})$", left):
        return left[: found.start()], found[1], found[2], right
    opening = len(left) - _closing(left[::-1], ")(")
    if left.endswith(")") and (found := re.search(rf"{sign}$", left[:opening])):
        return left[: found.start()], found[1], left[opening:], right
    return None


def _closing(text: str, brackets: str) -> int:
    """The place just after the bracket that closes the first one."""
    depth = 0
    for place, character in enumerate(text, 1):
        depth += (character == brackets[0]) - (character == brackets[1])
        if character == brackets[1] and not depth:
            return place
    return len(text)
