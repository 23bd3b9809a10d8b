"""The kernels that search and split text, in numba. `portable` documents each one."""

from __future__ import annotations

import numpy as np
import pyarrow as pa

from sparksketch.kernels import portable
from sparksketch.kernels.buffers import binary_array, byte_views
from sparksketch.kernels.jit import BYTES, INTEGER, INTEGERS, Array, find_32, loop

U = np.uint64
_BLOCK = 32


def contains(text: pa.Array, sought: bytes) -> np.ndarray:
    if not sought:
        return portable.contains(text, sought)
    return _contains(*byte_views(text), np.frombuffer(sought, np.uint8))


@loop(INTEGERS, BYTES, BYTES)
def _contains(offsets: Array, data: Array, sought: Array) -> np.ndarray:
    """Searches all the rows' bytes end to end, and skips a block that lacks three of the sought."""
    found, row = np.zeros(len(offsets) - 1, np.bool_), 0
    middle, last = len(sought) // 2, len(sought) - 1
    for start in range(offsets[0], offsets[-1] - last, _BLOCK):
        stop = min(start + _BLOCK, offsets[-1] - last)
        if stop - start == _BLOCK and not (
            find_32(data, start, sought[0])
            & find_32(data, start + middle, sought[middle])
            & find_32(data, start + last, sought[last])
        ):
            continue
        for place in range(start, stop):
            step = 0
            while step <= last and data[U(place + step)] == sought[U(step)]:
                step += 1
            if step > last:
                while offsets[row + 1] <= place:
                    row += 1
                found[row] |= place + last < offsets[row + 1]
    return found


def split(text: pa.Array, separator: bytes) -> pa.Array:
    if len(separator) > 1:
        return portable.split(text, separator)
    firsts, offsets, data = _split(*byte_views(text), separator[0])
    nulls = text.is_null() if text.null_count else None
    return pa.LargeListArray.from_arrays(
        firsts, binary_array(offsets, data).view(text.type), mask=nulls
    )


@loop(INTEGERS, BYTES, INTEGER)
def _split(offsets: Array, data: Array, separator: int) -> tuple[Array, Array, Array]:
    """Each row's first part, each part's first byte, and the bytes."""
    rows, separators = len(offsets) - 1, 0
    for at in range(offsets[0], offsets[-1]):
        separators += data[U(at)] == separator
    firsts, starts = np.zeros(rows + 1, np.int64), np.zeros(rows + separators + 1, np.int64)
    kept = np.empty(offsets[-1] - offsets[0] - separators + 1, np.uint8)
    parts = size = 0
    for row in range(rows):
        for at in range(offsets[row], offsets[row + 1]):  # without a branch, which would be a guess
            byte = data[U(at)]
            kept[U(size)], starts[U(parts + 1)] = byte, size
            parts += byte == separator
            size += byte != separator
        parts += 1
        firsts[row + 1], starts[U(parts)] = parts, size
    return firsts, starts, kept[:size]
