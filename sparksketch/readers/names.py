"""Match a column's name as Spark does."""

from collections.abc import Sequence

from sparksketch.core.errors import InputError


def match_name(name: str, names: Sequence[str]) -> str | None:
    """The column that a name means when taken literally: in its own case, or else in any."""
    matches = [n for n in names if n == name] or [n for n in names if n.lower() == name.lower()]
    if len(matches) > 1:
        raise InputError(f"the name {name!r} is ambiguous: {len(matches)} columns have it")
    return matches[0] if matches else None
