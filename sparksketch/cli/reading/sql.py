"""The SQL of --where, --key-expr and --weight-expr."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

_PART = r"(?:`(?:[^`]|``)+`|\w+)"
_TOKEN = re.compile(
    rf"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|\w+\s*\(|\d[\w.]*|({_PART}(?:\.{_PART})*)"""
)


class Sql(str):
    """An expression, where a column's name may stand. It is also the name of its result."""


def words(*expressions: str) -> list[str]:
    """All that may be a column's name in them. Only such columns of a text file are read."""
    tokens = (token[1] for sql in expressions for token in _TOKEN.finditer(sql) if token[1])
    return list(dict.fromkeys(map(_name, tokens)))


def applied(frame: DataFrame, where: str | None, expressions: Sequence[Sql]) -> DataFrame:
    from pyspark.sql import functions as F

    if where:
        frame = frame.where(_with_dotted_names(where, frame.columns))
    computed = {
        sql: F.expr(_with_dotted_names(sql, frame.columns)) for sql in map(str, expressions)
    }
    return frame.withColumns(computed) if computed else frame


def _with_dotted_names(sql: str, columns: Collection[str]) -> str:
    """A nested field of JSON is one column, with a dot in its name."""
    dotted = {name.lower() for name in columns if "." in name}

    def quoted(token: re.Match[str]) -> str:
        name = _name(token[1] or "")
        return f"`{name.replace('`', '``')}`" if name.lower() in dotted else token[0]

    return _TOKEN.sub(quoted, sql)


def _name(token: str) -> str:
    parts = re.findall(_PART, token)
    return ".".join(part[1:-1].replace("``", "`") if part[0] == "`" else part for part in parts)
