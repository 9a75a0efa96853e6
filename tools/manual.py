"""Build the manual with Zensical, with the published results in it and mathematics as MathML.

The pages link to results/ as they would in the repository, so that they read well there too. The
site is therefore built from a copy of them, which has the results beside it.
"""

import html
import re
import shutil
import subprocess
import sys
from pathlib import Path

from latex2mathml.converter import convert

ROOT = Path(__file__).parents[1]
PAGES, SITE = ROOT / "build/pages", ROOT / "build/manual"


def copy_pages() -> None:
    shutil.rmtree(PAGES, ignore_errors=True)
    shutil.copytree(ROOT / "docs", PAGES)
    for page in PAGES.rglob("*.md"):
        page.write_text(
            page.read_text("utf-8").replace("](../../results/", "](../results/"), "utf-8"
        )
    for path in ROOT.glob("results/*/*"):
        if path.suffix in (".md", ".png") and path.parent.name != "latest":
            (target := PAGES / path.relative_to(ROOT)).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(path, target)


def with_mathml(page: str) -> str:
    """MathML needs no script, so the manual works without a network."""

    def mathml(found: re.Match[str]) -> str:
        display = "block" if found[1] == "div" else "inline"
        converted = convert(html.unescape(found[2]), display=display)
        return f'<{found[1]} class="arithmatex">{converted}</{found[1]}>'

    return re.sub(r'(?s)<(div|span) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', mathml, page)


if __name__ == "__main__":
    copy_pages()
    command = [sys.executable, "-m", "zensical", "build", "--strict", "--clean"]
    if code := subprocess.run(command, cwd=ROOT, check=False).returncode:
        sys.exit(code)
    for built in SITE.rglob("*.html"):
        built.write_text(with_mathml(built.read_text("utf-8")), "utf-8")
