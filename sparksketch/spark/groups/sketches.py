"""A stored sketch for each group: by the kernel for tables of cells, or a group at a time."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence

import numpy as np
import pyarrow as pa

from sparksketch import kernels, sketch_state
from sparksketch.core.arrays import to_arrow
from sparksketch.core.batch import Hashed
from sparksketch.core.key_types import UNKNOWN, KeyType
from sparksketch.core.sketch import Sketch, from_bytes
from sparksketch.kernels.buffers import byte_views, fixed_view
from sparksketch.spark.engine import group_columns
from sparksketch.spark.engine.arrow import conformed, optional_column
from sparksketch.spark.engine.batching import by_size
from sparksketch.spark.groups.aggregator import Accumulator, GroupAggregator, SortedGroups
from sparksketch.spark.groups.cells import CellMatrix
from sparksketch.spark.groups.rows import has_whole_weights, hashed, weighed

_OUTPUT_BYTES = 2 << 20
_GROUP_COST = 25  # in rows, towards compiling the kernel; low, as that takes ten seconds
_FEWEST_BUSY_ROWS, _MOST_BUSY_ROWS = 256, 1 << 15


class SketchAggregator(GroupAggregator):
    """Its rows have `key0` and perhaps `weight0`. Without a `template` there are only states."""

    def __init__(
        self, rows: pa.Schema, template: Sketch | None = None, key_type: KeyType = UNKNOWN
    ) -> None:
        self.template, self.key_type = template, key_type
        self.spec = None
        if has_whole_weights(rows):
            self.spec = sketch_state.kernel_spec(template, key_type)
        self._hash_keys = sketch_state.hash_function(template) if self._takes_hashes else None
        fields = [rows.field(name) for name in ("key0", "weight0") if name in rows.names]
        if self._hash_keys:
            fields[0] = fields[0].with_type(pa.int64())
        super().__init__(rows, [field.with_nullable(True) for field in fields])
        if template is not None:
            rows_in_a_state = template._largest_nbytes() // 16
            self.busy_rows = min(max(rows_in_a_state, _FEWEST_BUSY_ROWS), _MOST_BUSY_ROWS)
        self._seeds = itertools.count()

    @property
    def _takes_hashes(self) -> bool:
        return self.spec is not None

    def seed_for_task(self, task: int) -> None:
        self._seeds = itertools.count((task << 24) % 2**63)

    def prepared(self, rows: pa.Table) -> pa.Table:
        columns = {name: rows[name] for name in group_columns.by_names(rows.column_names)}
        for field in list(self.rows_schema)[len(columns) :]:
            values = to_arrow(rows[field.name])
            if self._hash_keys and field.name == "key0":
                values = hashed(values, self._hash_keys)
            columns[field.name] = conformed(values, field.type)
        return pa.table(columns)

    def merged(self, stored: Sequence[bytes]) -> bytes:
        assert self.template is not None
        sketch = self.template._for_partition(next(self._seeds))  # a stored Theta has no size
        merge_stored(sketch, stored)
        return sketch.to_bytes()

    def described(self, stored: bytes | None = None) -> tuple[str, str | None]:
        if stored is None:
            return sketch_state.description(self.template), str(self.key_type)
        sketch = from_bytes(stored)
        if type(sketch) is type(self.template) and sketch.total is None:  # it shows no more
            return self.described()
        fits = self.key_type.unify(sketch_state.Totals.of(sketch).key_type) is not None
        return sketch_state.description(sketch), str(self.key_type) if fits else sketch.key_type

    def accumulator(self, slots: int) -> Accumulator | None:
        if self.spec is None or self.template is None:
            return None
        return CellMatrix(self.template, self.key_type, self.spec, slots)

    def states(self, groups: SortedGroups) -> Iterator[pa.Array]:
        spec = self.spec
        if self.template is None:
            spec = sketch_state.kernel_spec(representative(groups.stored))
        work = _GROUP_COST * (groups.size + len(groups.stored))
        fold_groups = kernels.fold_groups_for(work) if spec else None
        if not spec or not fold_groups:
            yield from _in_arrays(self._state_of(groups, group) for group in range(groups.size))
            return

        done = 0
        keys, weights, keyless = weighed(groups.rows, self.template)
        nulls = np.diff(np.searchsorted(keyless, groups.row_offsets))
        while done < groups.size:
            offsets, data = fold_groups(
                *spec,
                *(groups.row_offsets[done:], fixed_view(keys, np.uint64), weights, nulls[done:]),
                *(groups.state_offsets[done:], *byte_views(groups.stored), _OUTPUT_BYTES),
            )
            buffers = [None, pa.py_buffer(offsets.astype(np.int32)), pa.py_buffer(data.copy())]
            states = pa.Array.from_buffers(pa.binary(), len(offsets) - 1, buffers)
            if not np.diff(offsets).all():
                listed = enumerate(states.to_pylist(), done)
                yield from _in_arrays(state or self._state_of(groups, i) for i, state in listed)
            else:
                yield states
            done += len(states)

    def _state_of(self, groups: SortedGroups, group: int) -> bytes | None:
        sketch = None
        if self.template is not None:
            start, stop = groups.row_offsets[group : group + 2]
            rows = groups.rows.slice(start, stop - start)
            sketch = self.template._for_partition(next(self._seeds))
            keys = Hashed(self.key_type, rows["key0"]) if self._hash_keys else rows["key0"]
            if len(rows):
                sketch._feed(sketch._batch_of(keys, optional_column(rows, "weight0")))
        sketch = merge_stored(sketch, groups.states_of(group))
        return None if sketch is None else sketch.to_bytes()


def merge_stored(sketch: Sketch | None, stored: Iterable[bytes | None]) -> Sketch | None:
    """Add stored sketches to one, or to none, passing over nulls."""
    for data in stored:
        if data is not None:
            sketch = from_bytes(data) if sketch is None else sketch.merge(from_bytes(data))
    return sketch


def representative(stored: pa.Array) -> Sketch | None:
    """The first that has seen a key, if one does early; else the first. There are no nulls."""
    opened = (from_bytes(state.as_py()) for state in stored[:64])
    first = next(opened, None)
    if first is None or first.key_type or not sketch_state.kernel_spec(first):
        return first
    return next((sketch for sketch in opened if sketch.key_type), first)


def _in_arrays(states: Iterable[bytes | None]) -> Iterator[pa.Array]:
    for some in by_size(states, lambda state: len(state or b""), _OUTPUT_BYTES):
        yield pa.array(some, pa.binary())
