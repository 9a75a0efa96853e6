import re

from latex2mathml.converter import convert

from tests.manual import PAGES
from tools.manual import with_mathml


def test_mathematics_becomes_mathml():
    page = r'<span class="arithmatex">\(a &lt; b\)</span><div class="arithmatex">\[\sqrt{x}\]</div>'
    shown = with_mathml(page)
    assert re.findall(r'display="(\w+)"', shown) == ["inline", "block"]
    assert "<msqrt>" in shown
    assert "\\" not in shown


def test_the_manual_uses_no_command_that_the_converter_would_show_as_typed():
    texts = (page.read_text("utf-8").replace("$$", "$") for page in PAGES)
    formulas = [each for text in texts for each in re.findall(r"\$([^$]+)\$", text)]
    assert len(formulas) > 50
    assert not [each for each in formulas if "\\" in convert(each)]
