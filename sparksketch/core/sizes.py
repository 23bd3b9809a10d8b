"""The bytes that Arrow's values take once decoded, and batches that stay within so many."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparksketch.kernels.buffers import fixed_view

BATCH_BYTES = 16 << 20  # making a batch's keys canonical takes several times as much

_WORD = 8  # about what a number takes, or a string's offset
_SHORT = 128  # a full batch of such values fits, so a dictionary of them need not be summed
_STRINGS = (pa.string(), pa.large_string(), pa.binary(), pa.large_binary())


def keep_freed_pages(nbytes: int) -> None:
    """Once glibc has freed a block of up to 32 MiB, it keeps twice as much for batches to reuse."""
    np.empty(nbytes, np.uint8)


def has_fixed_width(kind: pa.DataType) -> bool:
    """Of Spark's types: all but strings, binary and the nested."""
    return kind not in _STRINGS and not pa.types.is_nested(kind) and not pa.types.is_null(kind)


def decoded_bytes(values: pa.Array) -> int:
    """About the sum of `row_bytes`, but for most arrays without a pass over the rows."""
    if pa.types.is_struct(values.type):
        return sum(decoded_bytes(values.field(i)) for i in range(values.type.num_fields))
    if not pa.types.is_dictionary(values.type):
        return int(values.nbytes)
    longest = int(row_bytes(values.dictionary).max(initial=0))
    return longest * len(values) if longest <= _SHORT else int(row_bytes(values).sum())


def row_bytes(values: pa.Array) -> np.ndarray:
    """Of each row, with a dictionary's entry in place of its code."""
    kind = values.type
    if pa.types.is_dictionary(kind) and len(values.dictionary):
        return row_bytes(values.dictionary)[_numbers(values.indices)]
    if pa.types.is_struct(kind):
        return np.sum([row_bytes(field) for field in values.flatten()], axis=0)
    if pa.types.is_list(kind) or pa.types.is_large_list(kind):
        ends = np.append(0, np.cumsum(_numbers(pc.list_value_length(values))))
        return _WORD + np.diff(np.append(0, np.cumsum(row_bytes(values.flatten())))[ends])
    if kind in _STRINGS:
        return _WORD + _numbers(pc.binary_length(values))
    return np.broadcast_to(_WORD, len(values))


def slices_within(most: int, rows: slice, bytes_of: Callable[[slice], int]) -> Iterator[slice]:
    """Cut rows into slices, each of at most `most` bytes or of a single row."""
    count = rows.stop - rows.start
    if count <= 1 or (size := bytes_of(rows)) <= most:
        yield rows
        return
    step = math.ceil(count / math.ceil(size / most))
    for start in range(rows.start, rows.stop, step):
        yield from slices_within(most, slice(start, min(start + step, rows.stop)), bytes_of)


def _numbers(integers: pa.Array) -> np.ndarray:
    """With 0 for null."""
    integers = integers.cast(pa.int64())
    return fixed_view(integers.fill_null(0) if integers.null_count else integers, np.int64)
