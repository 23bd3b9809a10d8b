"""Detect from a JSON file's head how its values are laid out, and where the rows are in them."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any

from sparksketch.core.errors import InputError
from sparksketch.readers.text.blocks import LINE
from sparksketch.readers.text.column_names import positions_of
from sparksketch.readers.text.heads import Head
from sparksketch.readers.text.json_rows import LONGEST_VALUE, Json, JsonStream, Unfolding
from sparksketch.readers.text.json_values import FieldPath, parsed, value_at

_SAMPLED_RECORDS = 200
_SAMPLED_DEPTH = 8
_START = re.compile(r'\s*(\{\s*["}]|\[\s*[]{])')


def looks_like_json(text: str) -> bool:
    """By its start; or below a banner, by most of its lines."""
    lines = text.splitlines()[:_SAMPLED_RECORDS]
    return bool(_START.match(text)) or 2 * sum(bool(_START.match(s)) for s in lines) > len(lines)


def detect(head: Head) -> Json | None:
    """The file's layout; None if it has no rows."""
    if head.is_whole and "".join(head.text.split()) in ("", "[]"):
        return None
    records, is_stream = _first_records(head.text)
    is_open = not head.is_whole and (not records or (is_stream and len(records) == 1))
    if is_open and 2 * len(head.text) < LONGEST_VALUE:
        return detect(head.longer())

    def fields(unfolding: Unfolding | None) -> list[FieldPath]:
        rows = (row for record in records for row in (unfolding or _alone)(record))
        paths = (path for row in islice(rows, _SAMPLED_RECORDS) for path, _ in _within(row))
        return sorted(dict.fromkeys(paths), key=len)

    def merit(remark: str) -> int:
        names, request = [".".join(path) for path in fields(ways[remark])], head.request
        return sum(bool(positions_of(name, names)) for name in request.columns + request.mentioned)

    is_single = head.is_whole and len(records) == 1 and not head.text.lstrip().startswith("[")
    ways = dict(_ways(records, is_single))
    remark = max(ways, key=merit)  # the first of equals
    kind = JsonStream if is_stream or (is_single and remark) else Json
    layout = kind(fields(ways[remark]), head.skipped, ways[remark])
    layout.remarks = [remark] if remark else []
    return layout


def pooled(layouts: list[Any], wanted: Sequence[str]) -> list[Json]:
    """A file whose head lacks a field learns from the others its spelling and its place."""
    everywhere = dict.fromkeys(path for layout in layouts for path in layout.paths)
    paths = [path for path in everywhere if positions_of(".".join(path), wanted)]
    array = next((x.unfolding for x in layouts if isinstance(x.unfolding, partial)), None)

    def completed(own: Json) -> Json:
        unseen = [own.names[position] for position in own.unseen]
        borrowed = [path for path in paths if positions_of(".".join(path), unseen)]
        return type(own)([*own.paths, *borrowed], own.skipped, own.unfolding or array)

    return list(map(completed, layouts))


def _first_records(text: str) -> tuple[list[Any], bool]:
    """The first objects, and whether they are in an array or spread over lines."""
    lines = list(islice(filter(str.strip, (m[0] for m in LINE.finditer(text))), _SAMPLED_RECORDS))
    by_line = [value for value in map(parsed, lines) if isinstance(value, dict)]
    first = lines[0].strip() if lines else ""
    if not first.startswith(("[", "{")) or isinstance(parsed(first), dict):
        return by_line, False
    values: list[Any] = []
    with suppress(InputError):
        values += (v for _, v in islice(JsonStream([], 0).values(text, False), _SAMPLED_RECORDS))
    objects = [value for value in values if isinstance(value, dict)]
    # After a broken first line, the later ones may still be good.
    is_stream = bool(objects) or first == "{" or first.startswith("[") or not lines[1:]
    return (objects, True) if is_stream else (by_line, False)


def _ways(records: list[Any], is_single: bool) -> Iterator[tuple[str, Unfolding | None]]:
    """Where the rows may be, the likeliest first. pandas writes a whole table as one object."""
    whole = records[0] if is_single else {}
    parts = list(whole.values())
    if all(isinstance(whole.get(name), list) for name in ("columns", "data")):
        yield "pandas' split table", _split
    if parts and all(isinstance(part, dict) and list(part) == list(parts[0]) for part in parts):
        is_numbered = all(label[:1].isdigit() for label in whole)
        if not is_numbered and (parts[1:] or all(label[:1].isdigit() for label in parts[0])):
            yield "a table by columns", _by_columns
        yield "", None
        yield "a table by rows", _by_rows
    if parts and all(isinstance(part, list) and len(part) == len(parts[0]) for part in parts):
        yield "a table by columns", _by_columns
    yield "", None
    for path, value in (found for record in records for found in _within(record)):
        if isinstance(value, list) and value and isinstance(value[0], dict):
            yield f"rows in the array {'.'.join(path)!r}", partial(_inside, path, is_single)


def _within(value: Any, above: FieldPath = ()) -> Iterator[tuple[FieldPath, Any]]:
    if isinstance(value, dict) and len(above) < _SAMPLED_DEPTH:
        for name, inner in value.items():
            yield (*above, name), inner
            yield from _within(inner, (*above, name))


def _alone(record: Any) -> list[Any]:
    return [record]


def _split(record: Any) -> list[Any]:
    names = list(map(str, record["columns"]))
    return [dict(zip(names, row, strict=False)) for row in record["data"] if isinstance(row, list)]


def _by_columns(record: Any) -> list[Any]:
    columns = (part.values() if isinstance(part, dict) else part for part in record.values())
    return [dict(zip(record, row, strict=True)) for row in zip(*columns, strict=True)]


def _by_rows(record: Any) -> list[Any]:
    return list(record.values())


def _inside(path: FieldPath, is_single: bool, record: Any) -> list[Any]:
    """A row for each element, with the fields around the array. In a lone object, k is data.k."""
    elements = found if isinstance(found := value_at(record, path), list) else [found]
    return [
        {
            **record,
            **(inner if is_single and isinstance(inner, dict) else {}),
            ".".join(path): inner,
        }
        for inner in elements
    ]
