"""An answer in each format that the command line writes."""

from __future__ import annotations

import base64
import csv
import datetime as dt
import inspect
import io
import json
import math
import re
import warnings
from collections.abc import Callable, Sequence
from decimal import Decimal
from html import escape
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from sparksketch.core.checks import MAX_COUNT
from sparksketch.report.frames import Origin, frame_schema
from sparksketch.report.text import key_text, printable

_ALTERED = (
    "keys that could act as formulas or control codes were escaped; JSON keeps them unchanged"
)
_CONTROL_CODES = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")
_STYLE = (
    "body{font-family:sans-serif;margin:24px;line-height:1.4} td,th{padding:2px 20px 2px 0}"
    "table{margin-top:12px} dl{display:grid;grid-template-columns:max-content auto;gap:2px 16px;"
    "padding-bottom:12px;border-bottom:1px solid #ccc} dt{opacity:.7} dd{margin:0}"
)


class Answer(NamedTuple):
    text: str
    document: Any  # for JSON
    columns: Sequence[str]
    rows: Sequence[Sequence[Any]]
    origin: Origin | None = None  # of the first column, if that holds keys
    html: str | None = None
    table: pa.Table | None = None  # the rows, if they have types of their own
    about: Sequence[tuple[str, str]] = ()  # the question


def to_json(value: Any) -> str:
    """As `json.dumps`, but decimals keep every digit, and keys of every type have a form."""
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(k)}: {to_json(v)}" for k, v in value.items()) + "}"
    if isinstance(value, list | tuple):
        return "[" + ", ".join(map(to_json, value)) + "]"
    if isinstance(value, Decimal):
        return f"{value:f}"
    if isinstance(value, bytes):
        value = base64.b64encode(value).decode()  # as Spark writes JSON
    elif isinstance(value, dt.date):
        value = value.isoformat()
    elif isinstance(value, np.datetime64):
        value = str(value)
    elif isinstance(value, float) and not math.isfinite(value):
        value = json.dumps(value)  # JSON has no such numbers, so "NaN" and "Infinity" are text
    return json.dumps(value)


def _delimited(answer: Answer, delimiter: str) -> bytes:
    out = io.StringIO()
    # Text is always quoted: a spreadsheet that splits on semicolons would start a cell inside it.
    writer = csv.writer(out, delimiter=delimiter, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    out.write(delimiter.join(answer.columns) + "\n")
    writer.writerows(map(_cell, row) for row in answer.rows)
    return out.getvalue().encode()


def _cell(value: Any) -> Any:
    if isinstance(value, int | float | Decimal):
        return value
    text = key_text(value)
    safe = _CONTROL_CODES.sub(lambda code: printable(code[0]), text)
    # Also if it has such a quote already, or two keys would become one.
    if safe.lstrip("'").lstrip().startswith(_FORMULA_STARTS):
        safe = "'" + safe
    if safe != text:
        warnings.warn(_ALTERED, stacklevel=1)
    return safe


def _html(answer: Answer) -> bytes:
    body = answer.html or f"<pre>{escape(answer.text)}</pre>"
    about = [(name, escape(printable(fact))) for name, fact in answer.about]
    question = "".join(f"<dt>{name}<dd>{fact}" for name, fact in about)
    title = " · ".join(["sparksketch", *(fact for _, fact in about[:1])])
    head = f'<meta charset="utf-8"><title>{title}</title><style>{_STYLE}</style>'
    return f"<!doctype html>\n{head}\n<dl>{question}</dl>\n{body}\n".encode()


def _parquet(answer: Answer) -> bytes:
    import pyarrow.parquet as pq

    schema = None
    if answer.origin:
        from pyspark.sql.pandas.types import to_arrow_schema

        takes_zone = "timezone" in inspect.signature(to_arrow_schema).parameters  # newer ones do
        zone: dict[str, Any] = {"timezone": "UTC"} if takes_zone else {}
        schema = to_arrow_schema(frame_schema(answer.rows, answer.columns, answer.origin), **zone)
    records = [dict(zip(answer.columns, map(_fitting, row), strict=True)) for row in answer.rows]
    out = io.BytesIO()
    pq.write_table(
        pa.Table.from_pylist(records, schema) if answer.table is None else answer.table, out
    )
    return out.getvalue()


def _fitting(value: Any) -> Any:
    """A second moment can outgrow a long."""
    return Decimal(value) if isinstance(value, int) and value > MAX_COUNT else value


BY_SUFFIX: dict[str, Callable[[Answer], bytes]] = {
    ".json": lambda answer: f"{to_json(answer.document)}\n".encode(),
    ".csv": lambda answer: _delimited(answer, ","),
    ".tsv": lambda answer: _delimited(answer, "\t"),
    ".html": _html,
    ".parquet": _parquet,
    ".txt": lambda answer: f"{answer.text}\n".encode(),
}
