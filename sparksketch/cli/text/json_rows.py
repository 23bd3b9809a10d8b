"""Read JSON Lines; and arrays or indented objects, whose values lie wherever the lines break.

pyarrow reads a block of one object a line whose wanted fields have their types. Python's `json`
takes the rest.
"""

from __future__ import annotations

import json
import re
from collections.abc import Callable, Sequence
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json

from sparksketch.cli.text import json_values as values
from sparksketch.cli.text.blocks import TEXT, matches
from sparksketch.cli.text.findings import Finding, Kind, excerpt
from sparksketch.cli.text.json_values import FieldPath, JsonObject, JsonValue
from sparksketch.cli.text.layout import Field, Layout, Parsed, Records
from sparksketch.core.errors import InputError

Unfolding = Callable[[JsonObject], Sequence[JsonValue]]
"""The rows in a record that holds several."""

LONGEST_VALUE = 64 << 20
_BLANKS = re.compile("[ \t\r\n\ufeff\x1a]*")
_SHORT_WEIGHTS = pa.decimal128(18, 6)  # pyarrow refuses one that does not fit
# It finds where a value ends, and keeps none of it.
_SKIMMER = json.JSONDecoder(object_pairs_hook=len, parse_float=len, parse_int=len)


class Json(Layout):
    _between_values = "^[ \t\x1a]*$"

    def __init__(
        self, kinds: dict[FieldPath, set[str]], skipped: int, unfolding: Unfolding | None = None
    ) -> None:
        """From the kinds of value at each path of the head."""
        super().__init__(dict.fromkeys(map(".".join, kinds)) or [""], skipped)
        self.unfolding, self.kinds = unfolding, kinds

    def add_unseen(self, name: str) -> int:
        """Its position. A field that the head lacks may come later."""
        self.unseen = [*self.unseen, len(self.names)]
        self.names.append(name)
        return self.unseen[-1]

    def kinds_at(self, position: int) -> set[str]:
        return {kind for path in self._places(position) for kind in self.kinds.get(path, ())}

    def quickly(self, block: bytes, fields: list[Field]) -> Parsed | None:
        lines = 0 if self.unfolding else _lines_in_braces(block)
        if not lines:
            return None
        places = [self._places(field.position) for field in fields]
        kinds = [
            _SHORT_WEIGHTS if f.is_weight and f.type == pa.float64() else f.type for f in fields
        ]
        leaves = [(path, kind) for kind, own in zip(kinds, places, strict=True) for path in own]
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
        columns = [pc.coalesce(*(pc.struct_field(rows, list(p)) for p in own)) for own in places]
        # `}` and `{` cannot meet inside a value, so each line holds at least one whole object.
        if len(rows) != lines or not all(map(_is_sure, columns)):
            return None
        return Parsed(columns, block, lines if block.endswith(b"\n") else lines - 1)

    def columns(self, records: Records, fields: list[Field]) -> list[pa.Array]:
        records.drop(matches(records.texts, self._between_values))
        parsed = list(map(values.parsed, records.texts.to_pylist()))
        are_bad = np.array([not isinstance(record, dict) for record in parsed], bool)
        records.drop(are_bad, Finding(Kind.BAD_ROW, "is not one valid JSON object"))
        objects = [record for record in parsed if isinstance(record, dict)]
        rows: Sequence[JsonValue] = objects
        if self.unfolding:
            unfolded = list(map(self.unfolding, objects))
            records.positions = records.positions.repeat(list(map(len, unfolded)))
            rows = [row for some in unfolded for row in some]
        return [self._column(rows, field, records) for field in fields]

    def _column(self, rows: Sequence[JsonValue], field: Field, records: Records) -> pa.Array:
        places, name = self._places(field.position), field.name
        cells = [_first_at(row, places) for row in rows]
        are_hidden = np.array([values.meets_array(row, places[-1]) for row in rows], bool)
        are_hidden &= np.array([cell is None for cell in cells], bool)
        hidden = f"has {name!r} inside an array, unlike the first rows"
        records.note(are_hidden, Finding(Kind.STOP, hidden, "move one such row up"))
        if field.is_weight:  # as text, it keeps all its digits
            cells = [str(cell) if isinstance(cell, Decimal) else cell for cell in cells]
        allowed = values.KINDS_OF_TYPE.get(field.type, {"text"})
        if field.is_weight or (field.type == TEXT and field.is_known):
            return _as_array(cells, TEXT)
        kinds = np.array(["" if cell is None else values.kind_of(cell) for cell in cells], str)
        are_fractions = (kinds == "fraction") & (field.type == pa.int64())
        are_foreign = ~np.isin(kinds, ["", *allowed]) & ~are_fractions
        remedy = f"pass --type {name}={'text' if field.is_known else 'text, bigint or double'}"
        problem = f"has another type in {name!r} than the first"
        records.note(are_fractions, Finding(Kind.FRACTION, column=field.number))
        records.note(are_foreign, Finding(Kind.STOP, problem, remedy))
        pairs = zip(cells, kinds, strict=True)
        return _as_array([cell if kind in allowed else None for cell, kind in pairs], field.type)

    def _places(self, position: int) -> list[FieldPath]:
        """Where a wanted value may be: under a dotted name, or else nested."""
        name = self.names[position]
        seen = (path for path in self.kinds if ".".join(path) == name)
        return [*dict.fromkeys([(name,), *seen, tuple(name.split("."))])]


class JsonStream(Json):
    separators = b"\r\n,}"
    is_divisible = False
    _between_values = "^[ \t\r\n\ufeff\x1a]*[][,]?$"
    _awaits = "record"  # at the top; in an array, its "first" element, a "comma" or an "element"

    def quickly(self, block: bytes, fields: list[Field]) -> None:
        return None

    def split(self, block: bytes, is_last: bool) -> pa.Array:
        """Each top-level value and each element of such an array, and the text between them."""
        text, start, pieces = block.decode(errors="surrogateescape"), 0, []
        while start < len(text):
            end = next(_BLANKS.finditer(text, start)).end()
            if after := _AFTER.get((self._awaits, text[end : end + 1])):
                self._awaits, end = after, end + 1
            elif end == start:
                end = self._end_of_value(text, start)
                if not end:
                    if start or not (is_last or len(block) >= LONGEST_VALUE):
                        break  # the next block starts here, and may be longer
                    limit = (
                        "" if is_last else f", or has a value of over {LONGEST_VALUE >> 20} MiB,"
                    )
                    raise InputError(f"is not valid JSON{limit} at: '{excerpt(block[:1000])}'")
                self._awaits = "record" if self._awaits == "record" else "comma"
            pieces.append(text[start:end].encode(errors="surrogateescape"))
            start = end
        if is_last and start == len(text) and self._awaits != "record":
            raise InputError("has an array that lacks its ']'")
        return pa.array(pieces, pa.large_binary())

    def _end_of_value(self, text: str, start: int) -> int:
        """0 if none may stand there, or none does."""
        try:
            return 0 if self._awaits == "comma" else _SKIMMER.raw_decode(text, start)[1]
        except values.NOT_JSON:
            return 0


_AFTER = {
    ("record", "["): "first",
    ("first", "]"): "record",
    ("comma", ","): "element",
    ("comma", "]"): "record",
}


def _as_array(cells: list[JsonValue], kind: pa.DataType) -> pa.Array:
    if kind == TEXT:
        return pa.array([None if cell is None else values.as_text(cell) for cell in cells], kind)
    if kind == pa.float64():
        return pa.array([float(c) if isinstance(c, int | Decimal) else None for c in cells], kind)
    return pa.array(cells, kind)


def _first_at(row: JsonValue, places: list[FieldPath]) -> JsonValue:
    for path in places:
        if (value := values.value_at(row, path)) is not None:
            return value
    return None


def _lines_in_braces(block: bytes) -> int:
    """The number of lines, if each starts with `{` and ends with `}`; otherwise 0."""
    text = block.replace(b"\r\n", b"\n") if b"\r" in block else block
    if not text.startswith(b"{") or not text.endswith((b"}", b"}\n")) or b"\r" in text:
        return 0
    data = np.frombuffer(text, np.uint8)[:-1]
    breaks = np.flatnonzero(data == ord("\n"))
    is_braced = (data[breaks - 1] == ord("}")) & (data.take(breaks + 1, mode="clip") == ord("{"))
    return len(breaks) + 1 if is_braced.all() else 0


def _struct(leaves: Sequence[tuple[FieldPath, pa.DataType]]) -> pa.DataType:
    leaves = list(dict.fromkeys(leaves))
    if len(leaves) > 1 and not all(path for path, _ in leaves):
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
