"""MkDocs hooks: bring the published results into the site, and render mathematics as MathML.

The pages link to results/ as they would in the repository, so that they read well there too.
"""

import html
import re
from pathlib import Path
from typing import Any

from latex2mathml.converter import convert
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).parents[1]


def on_files(files: Files, config: MkDocsConfig) -> Files:
    for path in sorted(ROOT.glob("results/*/*")):
        if path.suffix in (".md", ".png") and path.parent.name != "latest":
            uri = path.relative_to(ROOT).as_posix()
            files.append(File(uri, str(ROOT), config.site_dir, config.use_directory_urls))
    return files


def on_page_markdown(markdown: str, **_: Any) -> str:
    return markdown.replace("](../../results/", "](../results/")


def on_page_content(content: str, **_: Any) -> str:
    """MathML needs no script, so the manual works without a network."""

    def mathml(found: re.Match[str]) -> str:
        display = "block" if found[1] == "div" else "inline"
        converted = convert(html.unescape(found[2]), display=display)
        return f'<{found[1]} class="arithmatex">{converted}</{found[1]}>'

    return re.sub(r'(?s)<(div|span) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', mathml, content)
