"""Canonical keys as Arrow values again, a column at a time: the inverse of `canonical.encode`."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from sparksketch.core.arrays import WIDEST_DECIMAL, struct
from sparksketch.core.key_types import KeyType
from sparksketch.kernels.buffers import binary_array, byte_views, int64_array

_WORD_BYTES, _LENGTH_BYTES = 8, 4


def decoded(values: pa.Array, key_type: KeyType) -> pa.Array:
    """In the widest Arrow type of their kind, such as int64 or large_string."""
    if key_type.is_word:
        return _of_words(values, key_type)
    offsets, data = byte_views(values)
    padded = np.append(data, np.zeros(WIDEST_DECIMAL.byte_width, np.uint8))  # read for a null
    return _of_spans(padded, offsets[:-1], offsets[1:], key_type)


def _of_words(words: pa.Array, key_type: KeyType) -> pa.Array:
    match key_type.kind:
        case "unknown":
            return pa.nulls(len(words))
        case "boolean":
            return words.cast(pa.bool_())
        case "float":
            return words.view(pa.float64())
        case "date":
            return words.cast(pa.int32(), safe=False).view(pa.date32())
        case "timestamp":
            return words.view(pa.timestamp("us", "UTC"))
        case "timestamp_ntz":
            return words.view(pa.timestamp("us"))
    return words


def _of_spans(
    data: np.ndarray, starts: np.ndarray, stops: np.ndarray, key_type: KeyType
) -> pa.Array:
    """The values at `data[start:stop]`, whose spans rise."""
    if key_type.is_word:
        return _of_words(int64_array(_bytes_at(data, starts, _WORD_BYTES).view("<i8")), key_type)
    if key_type.kind == "decimal":
        limbs = pa.py_buffer(_bytes_at(data, starts, WIDEST_DECIMAL.byte_width))
        return pa.Array.from_buffers(WIDEST_DECIMAL, len(starts), [None, limbs])
    if key_type.kind == "struct":
        fields = []
        for child in key_type.children:
            is_present, value_starts, starts = _next_part(data, starts, stops, child)
            fields.append(_where(is_present, _of_spans(data, value_starts, starts, child)))
        return struct(fields)
    if key_type.kind == "array":
        return _of_lists(data, starts, stops, key_type.children[0])
    edges = np.stack([starts, stops], axis=1).ravel() if len(starts) else np.zeros(1, np.int64)
    values = binary_array(edges, data).take(int64_array(2 * np.arange(len(starts))))
    return values.view(pa.large_string()) if key_type.kind == "string" else values


def _of_lists(
    data: np.ndarray, starts: np.ndarray, stops: np.ndarray, element: KeyType
) -> pa.Array:
    lengths, at = np.zeros(len(starts), np.int64), starts.copy()
    elements = [np.empty((3, 0), np.int64)]
    while len(rows := np.flatnonzero(at < stops)):  # the next element of every list that has one
        elements.append(np.stack(_next_part(data, at[rows], stops[rows], element)))
        at[rows] = elements[-1][-1]
        lengths[rows] += 1
    unordered = np.concatenate(elements, axis=1)
    is_present, starts, stops = unordered[:, np.argsort(unordered[-1])]
    values = _where(is_present == 1, _of_spans(data, starts, stops, element))
    return pa.LargeListArray.from_arrays(int64_array(np.append(0, np.cumsum(lengths))), values)


def _next_part(
    data: np.ndarray, at: np.ndarray, stops: np.ndarray, key_type: KeyType
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Whether each is not null, and its span. Within a null, every part is null and empty."""
    is_present = (at < stops) & (data[at] == 1)
    starts = at + (at < stops)
    if key_type.is_word:
        return is_present, starts, starts + is_present * _WORD_BYTES
    lengths = _bytes_at(data, starts, _LENGTH_BYTES).view("<u4")
    starts = starts + is_present * _LENGTH_BYTES
    return is_present, starts, starts + is_present * lengths


def _bytes_at(data: np.ndarray, starts: np.ndarray, count: int) -> np.ndarray:
    return np.lib.stride_tricks.sliding_window_view(data, count)[starts].ravel()


def _where(is_present: np.ndarray, values: pa.Array) -> pa.Array:
    if is_present.all():
        return values
    return values.take(pa.array(np.arange(len(values)), mask=~is_present))
