"""Detect from a JSON file's head how its records are laid out and which fields they have."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from typing import Any

from sparksketch.readers.text.records import BrokenJsonError, json_records

_SAMPLED_RECORDS = 200
_SAMPLED_DEPTH = 8

# The names that lead from a record to one of its values.
FieldPath = tuple[str, ...]


def is_stream(lines: list[str]) -> bool:
    """Whether the records are an array's elements or spread over lines, rather than one a line."""
    text = "".join(lines).lstrip()
    if text.startswith("["):
        return True
    first_line = text.partition("\n")[0].partition("\r")[0].strip()
    if not text.startswith("{") or _objects([first_line]):
        return False
    # If the head begins with a broken line and not a whole value, later lines may still be good.
    return first_line == "{" or bool(_objects(islice(_values(lines), 1)))


def field_paths(lines: list[str], in_stream: bool) -> list[FieldPath]:
    """The fields of the first records, outer ones first."""
    records = islice(_values(lines) if in_stream else filter(str.strip, lines), _SAMPLED_RECORDS)
    paths = dict.fromkeys(path for record in _objects(records) for path in _paths(record, ()))
    return sorted(paths, key=len)


def _values(lines: list[str]) -> Iterator[str]:
    with suppress(BrokenJsonError):  # The head may end in the midst of a value.
        yield from json_records(["".join(lines)])


def _objects(records: Iterable[str]) -> list[dict[str, Any]]:
    values = []
    for record in records:
        with suppress(ValueError, RecursionError):
            values.append(json.loads(record))
    return [value for value in values if isinstance(value, dict)]


def _paths(value: Any, above: FieldPath) -> Iterator[FieldPath]:
    if isinstance(value, dict) and len(above) < _SAMPLED_DEPTH:
        for name, inner in value.items():
            yield (*above, name)
            yield from _paths(inner, (*above, name))
