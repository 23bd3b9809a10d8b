"""Parse the text of weights exactly, as people write them.

A column has few shapes, such as `$1,111.11`. Each is judged once, and then tells where the decimal
mark is among the digits of all its weights.
"""

from __future__ import annotations

import decimal
import functools
import re
from contextlib import suppress
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparksketch.core.checks import MAX_COUNT
from sparksketch.kernels.buffers import binary_array, byte_views, fixed_view
from sparksketch.readers.text.findings import Fact

MAX_PLACES = 18
_LONGEST = 200
_BLANKS = " \t\u00a0\u202f\u2009"
MISSING = {"na", "n/a", "#n/a", "<na>", "nan", "null", "none", "\\n", "-", "--", "–", "—"}
_CURRENCY = r"[A-Z]{0,2}[$¢-¥₠-₿]|USD|EUR|GBP|JPY|CHF|CNY|INR|CAD|AUD|SEK|NOK|DKK|PLN|kr\.?|zł"
_AMOUNT = re.compile(
    rf"([-+−]?)(?:({_CURRENCY})[{_BLANKS}]*)?([-+−]?)(.*?)(?:[{_BLANKS}]*({_CURRENCY}))?", re.DOTALL
)
MAYBE_AMOUNT = (
    rf"^[{_BLANKS}(+−-]*({_CURRENCY})?[{_BLANKS}+−-]*[\d.,][\d.,'’{_BLANKS}]*([eE][-+]?\d+)?"
    rf"[{_BLANKS}]*({_CURRENCY})?[{_BLANKS})]*$"
)
"""For RE2. All that `amount_of` takes for a number matches it."""
_EXACT = decimal.Context(prec=2 * _LONGEST, rounding=decimal.ROUND_HALF_EVEN)
_SHAPE_OF_BYTE = np.frombuffer(bytes.maketrans(b"0123456789", b"1" * 10), np.uint8)


def _style(mark: str, grouping: str) -> tuple[re.Pattern[str], dict[int, Any]]:
    """The pattern of such numbers, and the translation of one into Python's notation."""
    thousands = rf"[1-9]\d{{0,2}}(?:[{grouping}]\d{{3}})+"
    lakhs = rf"[1-9]\d?(?:[{grouping}]\d\d)+[{grouping}]\d{{3}}"
    whole = rf"\d+|{thousands}|{lakhs}" if grouping else r"\d+"
    number = rf"(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d{{1,3}})?"
    return re.compile(number, re.ASCII), str.maketrans(mark, ".", grouping)


_STYLES = {
    "point": _style(".", f",'’{_BLANKS}"),
    "comma": _style(",", f".'’{_BLANKS}"),
    "json": _style(".", ""),
}


class Weights(NamedTuple):
    numbers: pa.Array  # longs or decimals; null where a row has a problem
    problems: list[tuple[int, str]]
    facts: list[tuple[tuple[Any, ...], int, str]]  # each with its count and an example


class Amount(NamedTuple):
    values: dict[str, Decimal]  # in each style that it fits
    digits: str
    currency: str


class _Reading(NamedTuple):
    value: Decimal | None = None
    problem: str | None = None
    facts: tuple[tuple[Any, ...], ...] = ()


def parse(texts: pa.Array, styles: tuple[str, ...]) -> Weights:
    """In the first of the `styles`. A weight that fits only another is null, and is its proof."""
    if pa.types.is_decimal(texts.type):  # from pyarrow's reader of JSON, and within 64 bits
        return Weights(
            _numbers(fixed_view(texts, np.int64, 2)[::2], texts.type.scale, texts), [], []
        )
    if pa.types.is_integer(texts.type):
        return Weights(texts, [], [])
    offsets, data = byte_views(texts)
    offsets, data = offsets - offsets[0], data[offsets[0] : offsets[-1]]
    is_digit = data - np.uint8(ord("0")) < 10
    if is_digit.all() and np.diff(offsets).max(initial=0) <= MAX_PLACES:
        with suppress(pa.ArrowInvalid):  # for an empty string
            return Weights(texts.cast(pa.int64()), [], [])

    shapes = _shapes(offsets, data, is_digit).dictionary_encode()
    listed = shapes.dictionary.to_pylist()
    readings = [_read(shape.decode(), styles) for shape in listed]
    values = [reading.value for reading in readings if reading.value is not None]
    scale = max((-int(value.as_tuple().exponent) for value in values), default=0)
    are_digits = not any(re.search(rb"[eE][-+]?\d", shape) for shape in listed)
    if are_digits and np.diff(offsets).max() + scale <= MAX_PLACES:
        numbers = _from_digits(offsets, data, is_digit, shapes, readings, scale)
    else:
        shapes = texts.fill_null("").dictionary_encode()
        readings = [_read(text, styles) for text in shapes.dictionary.to_pylist()]
        values = [reading.value.normalize(_EXACT) for reading in readings if reading.value]
        scale = max([0, *(-int(value.as_tuple().exponent) for value in values)])
        numbers = pa.array([r.value for r in readings], pa.decimal128(38, scale))
        numbers = numbers.cast(type_for(scale)).take(shapes.indices)

    weights, indices = Weights(numbers, [], []), fixed_view(shapes.indices, np.int32)
    if any(reading.problem for reading in readings):
        problems = (readings[index].problem for index in indices.tolist())
        weights.problems.extend((row, problem) for row, problem in enumerate(problems) if problem)
    for fact in dict.fromkeys(fact for reading in readings for fact in reading.facts):
        has_it = np.array([fact in reading.facts for reading in readings])[indices]
        weights.facts.append((fact, int(has_it.sum()), texts[int(has_it.argmax())].as_py()))
    return weights


def type_for(places: int) -> pa.DataType:
    return pa.decimal128(19 + places, places) if places else pa.int64()


def _shapes(offsets: np.ndarray, data: np.ndarray, is_digit: np.ndarray) -> pa.Array:
    """With 1 for every digit but a leading 0, which no group of thousands follows."""
    follows_digit = np.append(False, is_digit)
    follows_digit[offsets] = False
    is_kept = (data == ord("0")) & ~follows_digit[:-1]
    return binary_array(offsets, _SHAPE_OF_BYTE.take(data) - is_kept)


def _from_digits(
    offsets: np.ndarray,
    data: np.ndarray,
    is_digit: np.ndarray,
    shapes: pa.Array,
    readings: list[_Reading],
    scale: int,
) -> pa.Array:
    factors = pa.array([_factor(reading.value, scale) for reading in readings], pa.int64())
    factors = factors.take(shapes.indices)
    digits = binary_array(
        np.append(0, np.cumsum(is_digit, dtype=np.int32))[offsets], np.compress(is_digit, data)
    )
    if factors.null_count:
        digits = pc.if_else(factors.is_valid(), digits, None)
    units = pc.multiply(digits.view(pa.large_string()).cast(pa.int64()), factors)
    return _numbers(fixed_view(units, np.int64), scale, units)


def _factor(shape: Decimal | None, scale: int) -> int | None:
    if shape is None:
        return None
    return (-1 if shape.is_signed() else 1) * 10 ** (scale + int(shape.as_tuple().exponent))


def _numbers(units: np.ndarray, scale: int, like: pa.Array) -> pa.Array:
    """`units` / 10^`scale` with no more places than they need, and null where `like` is."""
    nulls = like.is_null().to_numpy(zero_copy_only=False)
    units = np.where(nulls, 0, units)
    while scale and np.array_equal((tenths := units // 10) * 10, units):
        units, scale = tenths, scale - 1
    limbs = np.stack([units, units >> 63], axis=1) if scale else units
    valid = pa.py_buffer(np.packbits(~nulls, bitorder="little"))
    return pa.Array.from_buffers(type_for(scale), len(units), [valid, pa.py_buffer(limbs)])


def amount_of(text: str, styles: tuple[str, ...]) -> Amount | None:
    """None if the text is blank, or says that the number is missing."""
    text = text.strip(_BLANKS)
    is_bracketed = text.startswith("(") and text.endswith(")")  # as accountants write a loss
    amount = len(text) <= _LONGEST and _AMOUNT.fullmatch(f"-{text[1:-1]}" if is_bracketed else text)
    early, prefix, late, digits, suffix = amount.groups() if amount else [""] * 5
    if (
        not text
        or text.lower() in MISSING
        or (prefix and late == "-" and not digits.strip(_BLANKS))
    ):
        return None
    sign = "-" * (early + late in ("-", "−"))
    values = {
        style: Decimal(sign + digits.translate(_STYLES[style][1]))
        for style in styles
        if _STYLES[style][0].fullmatch(digits) and not (early and late) and not (prefix and suffix)
    }
    return Amount(values, digits, prefix or suffix or "")


@functools.lru_cache(maxsize=1 << 12)
def _read(text: str, styles: tuple[str, ...]) -> _Reading:
    if (amount := amount_of(text, styles)) is None:
        return _Reading(facts=((Fact.MISSING,),) if text.strip(_BLANKS) else ())
    values, digits, currency = amount
    if not values:
        remedy = "; check --decimal" * ("json" not in styles)
        return _Reading(problem=f"has a weight that is not a number{remedy}")
    facts: list[tuple[Any, ...]] = [(Fact.CURRENCY, currency)] * bool(currency)
    if len(values) < len(styles):
        facts.append((Fact.MARK, *values))
    elif len(styles) > 1 and len(separators := re.findall("[.,]", digits)) == 1:
        facts.append((Fact.MARK, *separators))
    if (value := values.get(styles[0])) is not None:
        if value.copy_abs() > MAX_COUNT:
            return _Reading(problem="has a weight that does not fit in 64 bits")
        if (exponent := int(value.as_tuple().exponent)) > 0:
            value = Decimal(int(value))  # Arrow takes 0e50 for a number of fifty digits
        elif exponent < -MAX_PLACES:
            exact, value = value, value.quantize(Decimal(1).scaleb(-MAX_PLACES), context=_EXACT)
            facts += [(Fact.ROUNDED,)] * (value != exact)
    return _Reading(value, None, tuple(facts))
