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
"""A cell of each kind that a column has shown. A currency and a width are kinds too."""

WHOLE, HUGE, FRACTION = "whole", "huge", "fraction"
PADDED = "padded"  # with a leading zero, which a number would not keep
MISSING, TEXT = "missing", "text"
NUMERAL = "numeral"  # text that begins with a digit, and does not sort as it reads: 9/1/2026, 5 kg
POINT, COMMA = "point", "comma"  # proves this decimal mark
DOUBTFUL = {"1.234": ".", "1,234": ","}  # either a fraction or thousands
_CURRENCY, _WIDTH = "currency ", "width "
_HUGE_TYPE = pa.decimal128(38, 0)

# What Arrow's cast reads as Python does, so that one cell of a form can speak for all.
_PLAIN = (
    r"^-?(0|[1-9]\d{0,17})$",
    r"^-?0\d{1,17}$",
    r"^-?[1-9]\d{0,2}\.\d{3}$",
    r"^-?\d+(\.\d+|(\.\d+)?[eE][-+]?\d{1,3})$",
)
_ANY_PLAIN = r"^-?\d+([.,]\d+)?$"
_INFINITIES = {sign + word for sign in ("", "+", "-") for word in ("inf", "infinity")}
_WORDS = pa.array(["", *weights.MISSING, *_INFINITIES], pa.large_string())
_PADDED = re.compile(r"\D*0\d+\D*")
_DIGIT_FIRST, _ISO_TIME = r"^\d", r"^(\d{4}-\d\d|\d\d:\d\d)"


class Content(NamedTuple):
    """All that decides how a column is read and used. A pass that changes it is void."""

    type: pa.DataType
    has_numbers: bool
    has_text: bool
    has_missing: bool
    has_numerals: bool
    has_comma: bool
    is_padded: bool
    is_ragged: bool  # its cells differ in width, so that as text they sort wrongly
    doubts: frozenset[str]  # the kinds of `DOUBTFUL` cells, unless other cells settle the mark
    currencies: frozenset[str]

    @classmethod
    def of(cls, seen: Examples) -> Content:
        is_settled = (POINT in seen) != (COMMA in seen)
        return cls(
            type=pa.float64() if FRACTION in seen else _HUGE_TYPE if HUGE in seen else pa.int64(),
            has_numbers=not seen.keys().isdisjoint([WHOLE, HUGE, FRACTION]),
            has_text=TEXT in seen,
            has_missing=MISSING in seen,
            has_numerals=NUMERAL in seen,
            has_comma=is_settled and COMMA in seen,
            is_padded=PADDED in seen,
            is_ragged=len(widths(seen)) > 1,
            doubts=frozenset() if is_settled else frozenset(seen.keys() & DOUBTFUL),
            currencies=frozenset(kind for kind in seen if kind.startswith(_CURRENCY)),
        )


def widths(seen: Examples) -> set[int]:
    """Of the shortest and the longest cells, in a column that has numbers."""
    return {int(kind.removeprefix(_WIDTH)) for kind in seen if kind.startswith(_WIDTH)}


def parse(texts: pa.Array, seen: Examples, mark: str | None) -> tuple[pa.Array, Examples]:
    """The cells as numbers, with null for any other; and the kinds of cell among them.

    `mark` is the decimal mark that the user gave. The numbers have the type that `seen` implies,
    and are right only if the new kinds leave its `Content` as it is.
    """
    content = Content.of(seen)
    nothing = pa.nulls(len(texts), content.type)
    if not pa.types.is_large_string(texts.type):
        return nothing, {}
    if content.has_text and not content.has_numbers and _first_like(texts, _ANY_PLAIN) is None:
        return nothing, {}

    styles = (mark,) if mark else (COMMA, POINT) if content.has_comma else (POINT, COMMA)
    examples, others = _plain_examples(texts) if styles[0] == POINT else ([], texts)
    unusual = pc.unique(others).drop_null()
    amounts, text_examples = _sifted(unusual)
    cells = {c: _read(c, styles) for c in (*examples, *text_examples, *amounts.to_pylist())}
    found = {kind: cell for cell, (_, kinds) in reversed(cells.items()) for kind in kinds}
    if (learnt := Content.of(seen | found)).has_numbers and texts.null_count < len(texts):
        extremes = pc.min_max(pc.binary_length(texts)).as_py().values()
        found |= dict.fromkeys((f"{_WIDTH}{width}" for width in extremes), "")
    if learnt.type != content.type:
        return nothing, found
    if not len(unusual):
        return texts.cast(content.type), found

    convert = float if FRACTION in seen else int
    values = (cells[cell][0] for cell in amounts.to_pylist())
    numbers = pa.array((None if v is None else convert(v) for v in values), content.type)
    plain = pc.if_else(pc.is_in(texts, unusual), None, texts).cast(content.type)
    return pc.coalesce(plain, numbers.take(pc.index_in(texts, amounts))), found


def share_mark(columns: Collection[Examples], possible: Collection[str]) -> bool:
    """A column that leaves its decimal mark open takes the others' one. Returns whether any did."""
    marks = {mark: seen[mark] for seen in columns for mark in (POINT, COMMA) if mark in seen}
    if len(marks) != 1 or not marks.keys() <= set(possible):
        return False
    undecided = [seen for seen in columns if Content.of(seen).doubts]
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


def _sifted(cells: pa.Array) -> tuple[pa.Array, list[str]]:
    """Those that Python must read one by one; and examples of the others, which are text."""
    is_word = pc.is_in(pc.ascii_lower(pc.utf8_trim_whitespace(cells)), _WORDS)
    may_count = pc.or_(is_word, pc.match_substring_regex(cells, weights.MAYBE_AMOUNT))
    text = cells.filter(pc.invert(may_count))
    untimely = text.filter(pc.invert(pc.match_substring_regex(text, _ISO_TIME)))
    examples = *text[:1].to_pylist(), _first_like(untimely, _DIGIT_FIRST)
    return cells.filter(may_count), list(filter(None, examples))


def _first_like(cells: pa.Array, pattern: str) -> str | None:
    first = pc.index(pc.match_substring_regex(cells, pattern), True).as_py()
    return None if first < 0 else str(cells[first].as_py())


def _read(cell: str, styles: tuple[str, ...]) -> tuple[Decimal | None, list[str]]:
    """A cell that fits only one of the `styles` is read in that one."""
    if cell.strip().lower() in _INFINITIES:
        return Decimal(cell), [FRACTION]
    if (amount := weights.amount_of(cell, styles)) is None:
        return None, [MISSING]
    if not amount.values:
        is_numeral = re.match(_DIGIT_FIRST, cell) and not re.match(_ISO_TIME, cell)
        return None, [TEXT, *[NUMERAL] * bool(is_numeral)]
    value = next(iter(amount.values.values()))
    _, digits, exponent = value.as_tuple()
    if exponent or "e" in amount.digits.lower() or len(digits) > _HUGE_TYPE.precision:
        kinds = [FRACTION]
    else:
        kinds = [HUGE if value.copy_abs() > MAX_COUNT else WHOLE]
    kinds += [PADDED] * bool(_PADDED.fullmatch(cell))
    kinds += [_CURRENCY + amount.currency] * bool(amount.currency)
    if len(amount.values) < len(styles):
        kinds += amount.values
    elif len(set(amount.values.values())) > 1:
        kinds += (kind for kind, separator in DOUBTFUL.items() if separator in amount.digits)
    return value, kinds
