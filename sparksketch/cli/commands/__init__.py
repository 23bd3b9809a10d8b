"""Each command is a module: its docstring is its help, with `EXAMPLES`, `configure` and `run`."""

from sparksketch.cli.commands import (
    build,
    changes,
    distinct,
    heavy_hitters,
    inspect,
    merge,
    query,
    skew,
)

COMMANDS = {
    "heavy-hitters": heavy_hitters,
    "distinct": distinct,
    "changes": changes,
    "skew": skew,
    "build": build,
    "merge": merge,
    "query": query,
    "inspect": inspect,
}
