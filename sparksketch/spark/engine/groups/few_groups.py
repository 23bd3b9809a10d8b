"""While a task's groups are few, their sketches are the rows of one matrix, filled in one loop."""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np
import pyarrow as pa

from sparksketch import insides, kernels
from sparksketch.core.batch import Batch
from sparksketch.core.key_columns import KeyColumns, slots_among
from sparksketch.core.keys import NO_KEYS
from sparksketch.core.weights import ones
from sparksketch.kernels import families
from sparksketch.kernels.buffers import int64_array
from sparksketch.spark.engine.arrow import table_as
from sparksketch.spark.engine.groups import layout
from sparksketch.spark.engine.groups.folding import Folder

_MOST_GROUPS, _MOST_BYTES = 2048, 48 << 20
_MOST_MASS = 1 << 62  # beyond it, only each group's own sketch can tell whether it overflows
_CELL_TYPES = {
    families.REGISTERS: np.uint8,
    families.BITMAPS: np.uint64,
    families.COUNTERS: np.int64,
}


def while_few(folder: Folder, pieces: Iterable[pa.Table]) -> Iterator[pa.Table]:
    """The states of the prepared rows that fit the matrix, and then the other rows as they are."""
    pieces, refused = iter(pieces), []
    if folder.form:
        matrix = _Matrix(folder, folder.form)
        refused = [next((piece for piece in pieces if not matrix.took(piece)), None)]
        yield from matrix.states()
        del matrix
    yield from (piece for piece in refused if piece is not None)
    yield from pieces


class _Matrix:
    def __init__(self, folder: Folder, form: insides.Form) -> None:
        self._folder, self._form, self._mass = folder, form, 0
        self._groups = layout.by_table(folder.states_schema.empty_table())
        kind = np.dtype(_CELL_TYPES[form.family])
        self._room = min(_MOST_BYTES // (form.cells * kind.itemsize), _MOST_GROUPS)
        self._cells = np.zeros((self._room, form.cells), kind)  # a row takes memory once it is used
        self._totals, self._nulls, self._counted = np.zeros((3, self._room), np.int64)

    def took(self, rows: pa.Table) -> bool:
        by = layout.by_table(rows)
        numbers, firsts = KeyColumns(by.columns).number()
        if len(firsts) > self._room:
            return False
        own = table_as(by.take(int64_array(firsts)), self._groups.schema)
        slots = slots_among(self._groups, own)
        hashes, weights, keyless = self._folder.in_numbers(rows)
        self._mass += Batch(NO_KEYS, weights).mass
        if slots.max(initial=0) >= self._room or self._mass > _MOST_MASS:
            return False
        if len(new := np.flatnonzero(slots >= len(self._groups))):
            self._groups = pa.concat_tables(
                [self._groups, own.take(int64_array(new))]
            ).combine_chunks()

        sums = kernels.sum_by(numbers, weights, len(slots))
        self._totals[slots] += sums
        self._counted[slots] += (
            kernels.sum_by(numbers, np.abs(weights), len(slots)) if self._form.is_signed else sums
        )
        self._nulls[slots] += kernels.sum_by(numbers[keyless], ones(len(keyless)), len(slots))
        if self._form.family == families.COUNTERS:
            kernels.add_to_groups(hashes, weights, numbers, slots, self._cells, self._form.placing)
        elif self._form.family == families.BITMAPS:
            kernels.set_group_bits(hashes, weights, numbers, slots, self._cells)
        else:
            kernels.raise_group_registers(hashes, weights, numbers, slots, self._cells)
        return True

    def states(self) -> Iterator[pa.Table]:
        if len(self._groups):
            stored = pa.array(map(self._stored, range(len(self._groups))), pa.binary())
            yield table_as(self._groups.append_column("state", stored), self._folder.states_schema)

    def _stored(self, slot: int) -> bytes:
        key_type = self._folder.key_type if self._counted[slot] else NO_KEYS.type
        seen = insides.Totals(key_type, int(self._totals[slot]), 0, int(self._nulls[slot]))
        return insides.stored_with(self._folder.template, self._cells[slot], seen)
