"""A table of plain text, and its Markdown and LaTeX. Whatever a cell holds stays text."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from harness.notation.numbers import MISSING

_LATEX = str.maketrans(
    {char: f"\\{char}" for char in "&%$#_{}"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        # After \\ or a rule, these would be read as its argument.
        "[": "{[}",
        "]": "{]}",
        "*": "{*}",
        "–": "--",
        "−": "$-$",
        "†": r"\dag{}",
        "±": r"$\pm$",
        "×": r"$\times$",
        "≥": r"$\geq$",
        "≤": r"$\leq$",
        "≈": r"$\approx$",
        "∞": r"$\infty$",
        "·": r"$\cdot$",
        "√": r"$\surd$",
        "∂": r"$\partial$",
        "∇": r"$\nabla$",
        "′": "$'$",
        "°": r"$^\circ$",
        "µ": r"$\mu$",
        "ũ": r"\~{u}",
        "š": r"\v{s}",
        "—": "---",
        "’": "'",
        "…": r"\ldots{}",
        "½": "1/2",
    }
    | {char: f"$^{{{sign}}}$" for char, sign in zip("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻ⁿ", "0123456789+-n", strict=True)}
    | {char: f"$_{{{digit}}}$" for digit, char in enumerate("₀₁₂₃₄₅₆₇₈₉")}
    | {
        # Unicode spells lambda without its b.
        char: f"$\\{name.title() if char.isupper() else name}$".replace("amda", "ambda")
        for char in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"
        if (name := unicodedata.name(char).split()[-1].lower())
    }
)
_LONG_CELL = 30
_LINE_CHARACTERS = 105


@dataclass(frozen=True)
class PlainTable:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int
    """How many columns hold words. Those after them hold numbers."""
    note: str = ""

    def trimmed(self) -> "PlainTable":
        """The table without the columns that have no value in any row."""
        return self.select(
            [i for i in range(len(self.header)) if any(row[i] != MISSING for row in self.rows)]
        )

    def select(self, kept: Sequence[int]) -> "PlainTable":
        """The table with only the columns at these indices."""
        header, *rows = ([row[i] for i in kept] for row in (self.header, *self.rows))
        return replace(self, header=header, rows=rows, labels=sum(i < self.labels for i in kept))


def markdown_text(text: str) -> str:
    # An underscore inside a word is no emphasis.
    return re.sub(r"[\\`*\[\]<>|&#~$]|(?<![^\W_])_|_(?![^\W_])", r"\\\g<0>", " ".join(text.split()))


def latex_text(text: str) -> str:
    printable = "".join(filter(str.isprintable, " ".join(text.split()))).translate(_LATEX)
    # pdfLaTeX stops at a character that it has no font for.
    return re.sub(
        r"[^\x20-\x7eÀ-ÏÑ-ÖØ-Ýß-ïñ-öø-ý]", lambda found: f"U+{ord(found[0]):04X}", printable
    )


def markdown(tables: Iterable[PlainTable]) -> str:
    parts = []
    for table in tables:
        header, *rows = (" | ".join(map(markdown_text, row)) for row in [table.header, *table.rows])
        rule = " | ".join(
            "---" if index < table.labels else "--:" for index in range(len(table.header))
        )
        body = "\n".join(f"| {line} |" for line in [header, rule, *rows])
        parts += [f"## {markdown_text(table.title)}", body, markdown_text(table.note)]
    return "\n\n".join(filter(None, parts)) + "\n"


def latex(tables: Iterable[PlainTable]) -> str:
    lines = [r"% Needs \usepackage{booktabs,longtable,array}."]
    for table in tables:
        header, *rows = (
            " & ".join(map(latex_text, row)) + r" \\" for row in [table.header, *table.rows]
        )
        widths = [max(map(len, column)) for column in zip(table.header, *table.rows, strict=True)]
        size = r"\scriptsize" if _taken(widths) > _LINE_CHARACTERS else r"\footnotesize"
        lines += [
            "",
            rf"\begingroup{size}\setlength{{\tabcolsep}}{{4pt}}",
            rf"\begin{{longtable}}{{{_latex_columns(widths, table.labels)}}}",
            rf"\caption{{{latex_text(f'{table.title}. {table.note}')}}} \\",
            *(r"\toprule", header, r"\midrule", r"\endfirsthead"),
            *(r"\toprule", header, r"\midrule", r"\endhead"),
            *rows,
            *(r"\bottomrule", r"\end{longtable}", r"\endgroup"),
        ]
    return "\n".join(lines) + "\n"


def _taken(widths: Sequence[int]) -> int:
    """The characters of a line that go to gaps and to columns that do not wrap."""
    return sum(2 + width * (width <= _LONG_CELL) for width in widths)


def _latex_columns(widths: Sequence[int], labels: int) -> str:
    """Columns of sentences share what the others leave of the line, and wrap."""
    long = [width > _LONG_CELL for width in widths]
    share = max(0.12, (1 - _taken(widths) / _LINE_CHARACTERS) / max(1, sum(long)))
    wrapped = rf">{{\raggedright\arraybackslash}}p{{{share:.2f}\linewidth}}"
    return "".join(
        wrapped if is_long else "l" if index < labels else "r" for index, is_long in enumerate(long)
    )
