"""Read JSON Lines; and arrays or indented objects, whose values lie wherever the lines break."""

from __future__ import annotations

import functools
import re
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json

from sparksketch.core.errors import InputError
from sparksketch.readers.text import json_values as values
from sparksketch.readers.text.files import File
from sparksketch.readers.text.findings import excerpt
from sparksketch.readers.text.json_values import FieldPath
from sparksketch.readers.text.layout import WEIGHT, Layout, Outcome, Parsed, Retyped

Unfolding = Callable[[Any], list[Any]]
"""The rows in a record that holds several."""

LONGEST_VALUE = 64 << 20
_BLANKS = re.compile("[ \t\r\n\ufeff\x1a]*")
_NO_RECORD = object()


class Json(Layout):
    def __init__(
        self, paths: Sequence[FieldPath], skipped: int, unfolding: Unfolding | None = None
    ) -> None:
        super().__init__(dict.fromkeys(map(".".join, paths)) or [""], skipped)
        self.unfolding, self.paths = unfolding, paths
        self._weight_types = [pa.int64(), pa.decimal128(18, 6), pa.large_string()]

    def position(self, wanted: str, file: File, may_come_later: bool = False) -> int | None:
        if (found := super().position(wanted, file)) is None and may_come_later:
            self.names.append(wanted)
            self.unseen = [*self.unseen, found := len(self.names) - 1]
        return found

    @functools.cached_property
    def _places(self) -> list[list[FieldPath]]:
        """Where each wanted value may be: under a dotted name, or else nested."""
        return [
            [*dict.fromkeys([(name,), *(p for p in self.paths if ".".join(p) == name), nested])]
            for name in (self.names[position] for position in self.positions)
            for nested in [tuple(name.split("."))]
        ]

    def outcome(self, line: str) -> Outcome:
        return [] if _BLANKS.fullmatch(line) else self._cells(values.parsed(line))

    def _cells(self, record: Any) -> Outcome:
        if not isinstance(record, dict):
            return "is not one valid JSON object"
        rows = self.unfolding(record) if self.unfolding else [record]
        return [[_first_at(row, places) for places in self._places] for row in rows]

    def array(self, column: int, cells: list[Any]) -> pa.Array:
        kinds, assumed = self.kinds[column], values.type_of(self.kinds[column])
        if WEIGHT in kinds:
            cells = [str(cell) if isinstance(cell, Decimal) else cell for cell in cells]
        kinds.update(values.kind_of(cell) for cell in cells if cell is not None)
        if values.type_of(kinds) != assumed:
            raise Retyped
        convert = {pa.large_string(): values.as_text, pa.float64(): float}.get(assumed, lambda x: x)
        return pa.array([None if cell is None else convert(cell) for cell in cells], assumed)

    def quickly(self, block: bytes) -> Parsed | None:
        if self.unfolding or not (lines := _lines_in_braces(block)):
            return None
        for _ in self._weight_types if any(WEIGHT in kinds for kinds in self.kinds) else [None]:
            if columns := self._columns(block):
                break
            self._weight_types = self._weight_types[1:] + self._weight_types[:1]
        # `}` and `{` cannot meet inside a value, so each line holds at least one whole object.
        if not columns or len(columns[0]) != lines or not all(map(_is_sure, columns)):
            return None
        for kinds, column in zip(self.kinds, columns, strict=True):
            if column.null_count < lines and (column.type == pa.large_string() or WEIGHT in kinds):
                kinds.add("text")
        return columns, block

    def _columns(self, block: bytes) -> list[pa.Array] | None:
        leaves = [
            (path, self._weight_types[0] if WEIGHT in kinds else values.type_of(kinds))
            for kinds, places in zip(self.kinds, self._places, strict=True)
            for path in places
        ]
        try:
            table = pyarrow.json.read_json(
                pa.BufferReader(block),
                pyarrow.json.ReadOptions(use_threads=False, block_size=len(block) + 1),
                pyarrow.json.ParseOptions(
                    explicit_schema=pa.schema(_struct(leaves)), unexpected_field_behavior="ignore"
                ),
            )
        except pa.ArrowException:
            return None
        rows = table.combine_chunks().to_batches()[0].to_struct_array()
        return [
            pc.coalesce(*(pc.struct_field(rows, list(path)) for path in places))
            for places in self._places
        ]


class JsonStream(Json):
    separators = b"\r\n,}"
    is_divisible = False
    _awaits = "record"  # at the top; in an array, its "first" element, a "comma" or an "element"

    def quickly(self, block: bytes) -> Parsed | None:
        return None

    def records(self, text: str, is_last: bool) -> Iterator[tuple[str, Outcome]]:
        for record, value in self.values(text, is_last):
            yield record, [] if value is _NO_RECORD else self._cells(value)

    def values(self, text: str, is_last: bool) -> Iterator[tuple[str, Any]]:
        """Each top-level value and each element of such an array, and the text between them."""
        start = 0
        while start < len(text):
            value, end = _NO_RECORD, next(_BLANKS.finditer(text, start)).end()
            if after := _AFTER.get((self._awaits, text[end : end + 1])):
                self._awaits, end = after, end + 1
            elif end == start:
                try:
                    if self._awaits == "comma":
                        raise ValueError
                    value, end = values.DECODER.raw_decode(text, start)
                except values.NOT_JSON:
                    if start or not (is_last or len(text) > LONGEST_VALUE):
                        return  # the next block starts here, and may be longer
                    limit = f", or has a value of over {LONGEST_VALUE >> 20} MiB," * (not is_last)
                    raise InputError(f"is not valid JSON{limit} at: '{excerpt(text)}'") from None
                self._awaits = "record" if self._awaits == "record" else "comma"
            yield text[start:end], value
            start = end
        if is_last and self._awaits != "record":
            raise InputError("has an array that lacks its ']'")


_AFTER = {
    ("record", "["): "first",
    ("first", "]"): "record",
    ("comma", ","): "element",
    ("comma", "]"): "record",
}


def _first_at(row: Any, places: list[FieldPath]) -> Any:
    return next((v for path in places if (v := values.value_at(row, path)) is not None), None)


def _lines_in_braces(block: bytes) -> int:
    """The number of lines, if each starts with `{` and ends with `}`; otherwise 0."""
    text = block.replace(b"\r\n", b"\n") if b"\r" in block else block
    if not text.startswith(b"{") or not text.endswith((b"}", b"}\n")) or b"\r" in text:
        return 0
    data = np.frombuffer(text, np.uint8)[:-1]
    breaks = np.flatnonzero(data == ord("\n"))
    is_braced = (data[breaks - 1] == ord("}")) & (data.take(breaks + 1, mode="clip") == ord("{"))
    return len(breaks) + 1 if is_braced.all() else 0


def _struct(leaves: list[tuple[FieldPath, pa.DataType]]) -> pa.DataType:
    if len(leaves := list(dict.fromkeys(leaves))) > 1 and not all(path for path, _ in leaves):
        raise pa.ArrowInvalid("a field is wanted in two ways")
    if not leaves[0][0]:
        return leaves[0][1]
    names = dict.fromkeys(path[0] for path, _ in leaves)
    return pa.struct({n: _struct([(p[1:], t) for p, t in leaves if p[0] == n]) for n in names})


def _is_sure(column: pa.Array) -> bool:
    """Not with NaN, with an integer that a double rounds, or with half of a surrogate pair."""
    if column.type == pa.float64():
        return pc.all(pc.less(pc.abs(column), float(values.EXACT_IN_A_DOUBLE))).as_py() is not False
    try:
        column.validate(full=True)
    except pa.ArrowInvalid:
        return False
    return True
