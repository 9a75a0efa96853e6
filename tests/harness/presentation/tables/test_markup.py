import re

from hypothesis import given
from hypothesis import strategies as st
from markdown_it import MarkdownIt

from harness.presentation.tables import markup


@given(st.text("ab_*`[]()<>|\\&#~;! $", min_size=1, max_size=12).filter(str.strip))
def test_markdown_shows_any_cell_as_typed(cell):
    tokens = (
        MarkdownIt("commonmark")
        .enable(["table", "strikethrough"])
        .parse(markup.markdown([markup.PlainTable("t", ["h", "i"], [[cell, "z"]], 1)]))
    )
    shown, last = [token.children for token in tokens if token.type == "inline"][-2:]
    assert [(each.type, each.content) for each in shown] == [("text", " ".join(cell.split()))]
    assert last[0].content == "z"


@given(st.text(max_size=12) | st.text("\\{}$&%#_^~a", max_size=8))
def test_latex_has_no_live_special_character(cell):
    rest = re.sub(
        r"\\[&%$#_{}]|\\text\w+\{\}|\{[\[\]*]\}|\$([\^_]?(\\\w+|\{.\})|[-'])\$|\\(~|\w+)\{\w?\}",
        "",
        markup.latex_text(cell),
    )
    assert not set(rest) & set("\\{}$&%#_^~")


def test_latex_sets_the_signs_of_mathematics():
    assert markup.latex_text("R² ≤ Λ₁·λ") == r"R$^{2}$ $\leq$ $\Lambda$$_{1}$$\cdot$$\lambda$"
