"""Write the manual's table of expressions from the registry."""

import re
from pathlib import Path

from sparksketch.expressions import REGISTRY

PAGE = Path(__file__).parents[3] / "docs" / "expressions.md"
_HEADER = "| Written as | In the plan | Limits |\n|---|---|---|\n"


def row_of(name, registration):
    written = registration.written.replace("|", r"\|")
    return f"| {written} | {name} | {registration.limits} |\n"


def refreshed():
    table = _HEADER + "".join(map(row_of, REGISTRY, REGISTRY.values()))
    page, count = re.subn(re.escape(_HEADER) + r"(\|.*\n)*", lambda _: table, PAGE.read_text())
    assert count == 1
    return page


if __name__ == "__main__":
    PAGE.write_text(refreshed())
