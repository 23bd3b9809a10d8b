"""The manual's pages, and the examples in them."""

import re
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIAL = ROOT / "docs" / "tutorial.md"
_BLOCK = re.compile(r"^```(.*?)\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.MULTILINE | re.DOTALL)


class Example(NamedTuple):
    language: str
    code: str
    output: str  # the text block that follows it, if any


def examples(page, language=None):
    found = map(Example._make, _BLOCK.findall(page.read_text()))
    return [example for example in found if language in (None, example.language)]


def pages_with(language):
    return [page for page in PAGES if examples(page, language)]


def program_of(page):
    """A page's Python, which a reader types into one interpreter."""
    return "\n".join(example.code for example in examples(page, "python"))
