"""Bring each group's rows together, in bounded memory and with no work for each group in Python.

A busy group's rows become a state at once. Those of the others would take less room than their
states, so they travel as they are. Both are scattered into *slices* of the groups, a blob for each.
"""

from __future__ import annotations

import contextlib
import itertools
import os
import pickle
import tempfile
from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from sparksketch import kernels
from sparksketch.core.key_columns import KeyColumns
from sparksketch.core.weights import ones
from sparksketch.kernels import families
from sparksketch.kernels.buffers import int64_array
from sparksketch.spark.engine import group_columns
from sparksketch.spark.engine.arrow import table_as
from sparksketch.spark.engine.batching import by_size
from sparksketch.spark.engine.slices import Blob
from sparksketch.spark.groups.aggregator import GroupAggregator

WINDOW_ROWS, WINDOW_BYTES = 1 << 19, 8 << 20
_BUCKETS = 1 << 16  # their sums show which groups may be busy, without numbering all
_SPILLS, _DEEPEST = 16, 8


def condensed(aggregator: GroupAggregator, windows: Iterable[pa.Table]) -> Iterator[pa.Table]:
    """Prepared rows and states, in as little room as a window at a time allows."""
    buffered: list[pa.Table] = []
    for window in windows:
        if _is_states(window):
            buffered.append(window)
        else:
            busy, quiet = _split(aggregator, window)
            for states in busy:
                buffered.append(pa.Table.from_batches([states]))
                yield from _evicted(aggregator, buffered)
            if len(quiet):
                yield quiet
        yield from _evicted(aggregator, buffered)
    yield from _merged(aggregator, buffered)


def scattered(
    aggregator: GroupAggregator, tables: Iterable[pa.Table], slices: int, depth: int = 0
) -> Iterator[Blob]:
    for table in tables:
        groups = KeyColumns(group_columns.by_table(table).columns)
        hashes = families.rehash(groups.hashes, np.uint64(depth))
        numbers = families.scale_down(hashes, slices).view(np.int64)
        order, offsets = kernels.sort_by_slot(numbers, slices)
        schema = aggregator.states_schema if _is_states(table) else aggregator.rows_schema
        [batch] = table_as(table.take(int64_array(order)), schema).to_batches()
        for number, (start, stop) in enumerate(itertools.pairwise(offsets.tolist())):
            if start < stop:
                yield Blob(number, _is_states(table), batch[start:stop].serialize().to_pybytes())


def finished(
    aggregator: GroupAggregator, blobs: Iterable[Blob], depth: int = 1
) -> Iterator[pa.RecordBatch]:
    """One state for each group of a slice. One too large to hold is scattered again, on disk."""
    tables: Iterator[pa.Table] = (_opened(aggregator, blob) for blob in blobs)
    fits, tables = _fits_a_window(tables)
    if not fits:
        fits, tables = _fits_a_window(condensed(aggregator, _windows(tables)))
    if fits or depth >= _DEEPEST:
        yield from aggregator.fold(*_rows_and_states(list(tables)))
    else:
        yield from _spilled(aggregator, tables, depth)


def _opened(aggregator: GroupAggregator, blob: Blob) -> pa.Table:
    schema = aggregator.states_schema if blob.is_states else aggregator.rows_schema
    return pa.Table.from_batches([pa.ipc.read_record_batch(pa.py_buffer(blob.data), schema)])


def _spilled(
    aggregator: GroupAggregator, tables: Iterable[pa.Table], depth: int
) -> Iterator[pa.RecordBatch]:
    place = os.environ.get("SPARK_LOCAL_DIRS", "").partition(",")[0]
    with contextlib.ExitStack() as stack:
        files = [
            stack.enter_context(tempfile.TemporaryFile(dir=place if os.path.isdir(place) else None))
            for _ in range(_SPILLS)
        ]
        counts = [0] * _SPILLS
        for blob in scattered(aggregator, tables, _SPILLS, depth):
            pickle.dump(blob, files[blob.slice])
            counts[blob.slice] += 1
        for file, count in zip(files, counts, strict=True):
            file.seek(0)
            yield from finished(aggregator, (pickle.load(file) for _ in range(count)), depth + 1)
            file.close()


def _split(
    aggregator: GroupAggregator, rows: pa.Table
) -> tuple[Iterable[pa.RecordBatch], pa.Table]:
    """The states of the busy groups, and the rows of the others."""
    worth = aggregator.busy_rows
    groups, each = KeyColumns(group_columns.by_table(rows).columns), ones(len(rows))
    sums = kernels.sum_buckets(groups.hashes, each, _BUCKETS)
    if sums.max() < worth:
        return (), rows
    if sums[sums < worth].sum() <= worth:  # so few others are not worth setting apart
        return aggregator.fold(rows, numbered=groups.number()), rows.slice(0, 0)
    busy, quiet = (
        rows.take(int64_array(kernels.rows_above(groups.hashes, each, sign * sums, floor)))
        for sign, floor in ((1, worth - 1), (-1, -worth))
    )
    return aggregator.fold(busy), quiet


def _evicted(aggregator: GroupAggregator, buffered: list[pa.Table]) -> Iterator[pa.Table]:
    """Merge the states once they fill a window, and give them up if they still fill half."""
    if _nbytes(buffered) < WINDOW_BYTES:
        return
    buffered[:] = _merged(aggregator, buffered)
    if _nbytes(buffered) >= WINDOW_BYTES // 2:
        yield from _drained(buffered)


def _merged(aggregator: GroupAggregator, buffered: list[pa.Table]) -> list[pa.Table]:
    if not buffered:
        return []
    states = pa.concat_tables(buffered)
    numbered = KeyColumns(group_columns.by_table(states).columns).number()
    if 4 * len(numbered[1]) > 3 * len(states):  # too few would merge to pay for opening all
        return [states]
    return [pa.Table.from_batches([batch]) for batch in aggregator.fold(None, states, numbered)]


def _windows(tables: Iterator[pa.Table]) -> Iterator[pa.Table]:
    while buffered := _up_to_a_window(tables):
        yield from (part for part in _rows_and_states(buffered) if part is not None)


def _fits_a_window(tables: Iterator[pa.Table]) -> tuple[bool, Iterator[pa.Table]]:
    """And the same tables again, of which at most a window and one more have been read."""
    buffered = _up_to_a_window(tables)
    more = next(tables, None)
    if more is None:
        return True, iter(buffered)
    return False, itertools.chain(_drained(buffered), [more], tables)


def _up_to_a_window(tables: Iterator[pa.Table]) -> list[pa.Table]:
    return next(by_size(tables, lambda table: table.nbytes, WINDOW_BYTES), [])


def _drained(buffered: list[pa.Table]) -> Iterator[pa.Table]:
    while buffered:
        yield buffered.pop()


def _rows_and_states(tables: list[pa.Table]) -> list[pa.Table | None]:
    rows = [table for table in tables if not _is_states(table)]
    states = [table for table in tables if _is_states(table)]
    return [pa.concat_tables(parts) if parts else None for parts in (rows, states)]


def _nbytes(tables: list[pa.Table]) -> int:
    return sum(table.nbytes for table in tables)


def _is_states(table: pa.Table) -> bool:
    return "state" in table.column_names
