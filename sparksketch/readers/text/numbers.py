"""Read a text column as numbers too, for SQL that computes with it, and learn what it holds."""

from __future__ import annotations

import re
from collections.abc import Collection
from decimal import Decimal
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from sparksketch.core.checks import MAX_COUNT
from sparksketch.readers.text import weights

Examples = dict[str, str]
"""A cell of each kind that a column has shown. A currency's sign is a kind too."""

WHOLE, FRACTION = "whole", "fraction"
CODE = "code"  # digits that a number would not keep: 007, or over 64 bits of them
TEXT = "text"
NUMERAL = "numeral"  # text that begins with a digit, and does not sort as it reads: 9/1/2026, 5 kg
POINT, COMMA = "point", "comma"  # proves this decimal mark
DOUBTFUL = {"1.234": ".", "1,234": ","}  # either a fraction or thousands
_CURRENCY = "currency "

# What Arrow's cast reads as Python does, so that one cell of a kind can speak for all.
_PLAIN = (
    r"^-?(0|[1-9]\d{0,17})$",
    r"^-?0\d{1,17}$",
    r"^-?[1-9]\d{0,2}\.\d{3}$",
    r"^-?\d+(\.\d+|(\.\d+)?[eE][-+]?\d{1,3})$",
)
_NOT_FINITE = re.compile(r"[-+]?(nan|inf|infinity)", re.IGNORECASE)
_PADDED = re.compile(r"\D*0\d+\D*")
_ISO_TIME = re.compile(r"\d{4}-\d\d|\d\d:\d\d")


class Content(NamedTuple):
    """All that decides how a column is read and used. A pass that changes it is void."""

    type: pa.DataType
    has_numbers: bool
    has_text: bool
    has_codes: bool
    has_numerals: bool
    has_comma: bool
    doubts: frozenset[str]  # the kinds of `DOUBTFUL` cells, unless other cells settle the mark
    currencies: frozenset[str]

    @classmethod
    def of(cls, seen: Examples) -> Content:
        is_settled = (POINT in seen) != (COMMA in seen)
        return cls(
            pa.float64() if FRACTION in seen else pa.int64(),
            WHOLE in seen or FRACTION in seen,
            TEXT in seen,
            CODE in seen,
            NUMERAL in seen,
            is_settled and COMMA in seen,
            frozenset() if is_settled else frozenset(seen.keys() & DOUBTFUL),
            frozenset(kind for kind in seen if kind.startswith(_CURRENCY)),
        )


def parse(texts: pa.Array, seen: Examples, mark: str | None) -> tuple[pa.Array, Examples]:
    """The cells as numbers, with null for any other; and the kinds of cell among them.

    `mark` is the decimal mark that the user gave. The numbers have the type that `seen` implies,
    and are right only if the new kinds leave its `Content` as it is.
    """
    content = Content.of(seen)
    nothing = pa.nulls(len(texts), content.type)
    if not pa.types.is_large_string(texts.type) or (content.has_text and not content.has_numbers):
        return nothing, {}
    styles = (mark,) if mark else (COMMA, POINT) if content.has_comma else (POINT, COMMA)
    examples, others = _plain_examples(texts) if styles[0] == POINT else ([], texts)
    distinct = pc.unique(others).drop_null()
    cells = {text: _read(text, styles) for text in (*examples, *distinct.to_pylist())}
    found = {kind: text for text, (_, kinds) in reversed(cells.items()) for kind in kinds}
    if Content.of(seen | found).type != content.type:
        return nothing, found
    if not len(distinct):
        return texts.cast(content.type), found
    convert = float if FRACTION in seen else int
    values = (cells[text][0] for text in distinct.to_pylist())
    numbers = pa.array((None if v is None else convert(v) for v in values), content.type)
    places = pc.index_in(texts, distinct)
    plain = pc.if_else(places.is_null(), texts, None).cast(content.type)
    return pc.coalesce(plain, numbers.take(places)), found


def share_mark(columns: Collection[Examples]) -> bool:
    """A column that leaves its decimal mark open takes the others' one. Returns whether any did."""
    marks = {mark: seen[mark] for seen in columns for mark in (POINT, COMMA) if mark in seen}
    undecided = [seen for seen in columns if Content.of(seen).doubts and len(marks) == 1]
    for seen in undecided:
        seen.update(marks)
    return bool(undecided)


def _plain_examples(texts: pa.Array) -> tuple[list[str], pa.Array]:
    """A cell of each plain form, and all the cells of none."""
    examples = []
    for form in _PLAIN:
        fits = pc.match_substring_regex(texts, form)
        if (first := pc.index(fits, True).as_py()) >= 0:
            examples.append(texts[first].as_py())
            texts = texts.filter(pc.invert(fits))
    return examples, texts


def _read(text: str, styles: tuple[str, ...]) -> tuple[Decimal | None, list[str]]:
    """A cell that fits only one of the `styles` is read in that one."""
    if _NOT_FINITE.fullmatch(text):
        return Decimal(text), [FRACTION]
    if (amount := weights.amount_of(text, styles)) is None:
        return None, []
    if not amount.values:
        is_numeral = text[:1].isdigit() and not _ISO_TIME.match(text)
        return None, [TEXT, *[NUMERAL] * is_numeral]
    value = next(iter(amount.values.values()))
    is_whole = value.as_tuple().exponent == 0 and "e" not in amount.digits.lower()
    is_huge = is_whole and value.copy_abs() > MAX_COUNT
    kinds = [WHOLE if is_whole and not is_huge else FRACTION]
    kinds += [CODE] * bool(is_huge or _PADDED.fullmatch(text))
    kinds += [_CURRENCY + amount.currency] * bool(amount.currency)
    if len(amount.values) < len(styles):
        kinds += amount.values
    elif len(set(amount.values.values())) > 1:
        kinds += (kind for kind, separator in DOUBTFUL.items() if separator in amount.digits)
    return value, kinds
