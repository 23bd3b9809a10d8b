"""Kernels over many groups, in numba.

`portable` documents most. The last two have the sketches themselves for their twins: they
pass over whatever is odd or very large, and leave that group to Python and its errors.
"""

from __future__ import annotations

import numpy as np
from numba import types
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import register_jitable

from sparksketch.kernels import compiled_payloads as payloads
from sparksketch.kernels import families, jit
from sparksketch.kernels.compiled_format import (
    INTEGER_TAG,
    LENGTH_AT,
    crc32,
    get_count,
    get_fixed,
    put_checksum,
    put_header,
    unzigzag,
)
from sparksketch.kernels.compiled_payloads import LARGE
from sparksketch.kernels.families import BITMAPS, COUNTERS, RANKS, REGISTERS
from sparksketch.kernels.jit import (
    BYTES,
    COEFFICIENTS,
    HASHES,
    INTEGER,
    INTEGERS,
    WEIGHTS,
    Array,
    loop,
)

U = np.uint64
_ROWS = HASHES, WEIGHTS, INTEGERS
_AHEAD = 32
_SLOTS = WEIGHTS  # with one group, they too have a stride of zero
# A sketch's family, cells, rows' coefficients and sign; and its header before and at the key type.
_SPEC = INTEGER, INTEGER, COEFFICIENTS, types.boolean, BYTES, BYTES


@loop(INTEGERS, INTEGER)
def sort_by_slot(slots: Array, size: int) -> tuple[Array, Array]:
    offsets = np.zeros(size + 2, np.int64)
    for i in range(len(slots)):
        offsets[U(slots[i] + 2)] += 1
    for slot in range(size):
        offsets[slot + 2] += offsets[slot + 1]
    order = np.empty(len(slots), np.int64)
    for i in range(len(slots)):
        at = U(slots[i] + 1)
        order[U(offsets[at])] = i
        offsets[at] += 1
    return order, offsets[:-1]


@loop(*_ROWS, jit.TABLE, COEFFICIENTS)
def add_to_groups(
    hashes: Array, weights: Array, slots: Array, cells: Array, placing: Array
) -> None:
    width = cells.shape[1] // len(placing)
    for row in range(len(placing)):
        a, b, c = placing[row]
        for i in range(len(hashes)):
            bucket = U(row * width) + families.row_bucket(hashes[i], a, b, c, width)
            cells[U(slots[i]), bucket] += weights[i]


@loop(*_ROWS, types.uint64[:, ::1])
def set_group_bits(hashes: Array, weights: Array, slots: Array, cells: Array) -> None:
    for i in range(len(hashes)):
        at = U(slots[i]), families.scale_down(hashes[i], cells.shape[1])
        cells[at] |= families.rank_bit(hashes[i]) * U(weights[i] != 0)


@loop(*_ROWS, types.uint8[:, ::1])
def raise_group_registers(hashes: Array, weights: Array, slots: Array, cells: Array) -> None:
    for i in range(len(hashes)):
        at = U(slots[i]), families.scale_down(hashes[i], cells.shape[1])
        rank = trailing_zeros(hashes[i] | families.LAST_RANK_BIT) + U(1)
        cells[at] = max(cells[at], np.uint8(rank * U(weights[i] != 0)))


@loop(HASHES, WEIGHTS, _SLOTS, jit.TABLE)
def add_to_buckets(hashes: Array, weights: Array, slots: Array, table: Array) -> None:
    width, sums = table.shape[1], table.reshape(-1)
    cells = np.zeros(len(hashes) + _AHEAD, U)
    for i in range(len(hashes)):
        cells[i] = U(slots[i] * width) + families.scale_down(hashes[i], width)
    for i in range(len(hashes)):  # a wide table is not in the cache
        jit.prefetch(sums, cells[i + _AHEAD])
        sums[cells[i]] += max(weights[i], 0)


@loop(HASHES, _SLOTS, BYTES, INTEGER)
def rows_in_buckets(hashes: Array, slots: Array, bits: Array, width: int) -> np.ndarray:
    rows, count = np.empty(len(hashes) + 1, np.int64), U(0)
    for i in range(len(hashes)):
        rows[count], cell = i, U(slots[i] * width) + families.scale_down(hashes[i], width)
        count += (U(bits[cell >> U(3)]) >> (cell & U(7))) & U(1)
    return rows[:count]


@loop(*_SPEC, INTEGERS, HASHES, WEIGHTS, INTEGERS, INTEGERS, INTEGERS, BYTES, INTEGER)
def fold_groups(
    family: int,
    size: int,
    placing: Array,
    is_signed: bool,
    prefix: Array,
    key_type: Array,
    row_offsets: Array,
    hashes: Array,
    weights: Array,
    null_rows: Array,
    state_offsets: Array,
    spans: Array,
    data: Array,
    room: int,
) -> tuple[Array, Array]:
    """The stored sketch of each group's rows and states, until they fill `room` bytes.

    Returns their offsets and bytes. A group that is left to Python has none.
    """
    cells, touched, places, values = scratch = _scratch(size)
    out = np.empty(room + 12 * size + len(prefix) + len(key_type) + 1024, np.uint8)
    offsets = np.zeros(len(null_rows) + 1, np.int64)
    group = 0
    while group < len(null_rows) and offsets[group] < room:
        total, nulls, bound, has_keys = 0, null_rows[group], 0, False
        for state in range(state_offsets[group], state_offsets[group + 1]):
            begin, end = spans[state], spans[state + 1]
            its_total, its_nulls, its_bound, its_keys = _read(
                family, len(placing), is_signed, prefix, key_type, data, begin, end, *scratch
            )
            total, nulls, has_keys = total + its_total, nulls + its_nulls, has_keys or its_keys
            bound = min(bound + its_bound, LARGE)
        start, stop = row_offsets[group], row_offsets[group + 1]
        added, mass = _add(family, placing, hashes, weights, start, stop, cells, touched)
        total, bound, has_keys = total + added, bound + mass, has_keys or mass > 0

        count, at = _in_use(cells, touched, places, values), offsets[group]
        if bound < LARGE and (has_keys or nulls or start < stop):
            at = put_header(out, at, prefix, key_type, has_keys, total, nulls)
            if family == REGISTERS:
                at = payloads.write_registers(out, at, cells, places, values, count)
            elif family == BITMAPS:
                at = payloads.write_bitmaps(out, at, cells, places, values, count)
            else:
                at = payloads.write_counters(out, at, cells, places, values, count)
            at = put_checksum(out, offsets[group], at)
        for i in range(count):
            cells[places[i]] = 0
        group += 1
        offsets[group] = at
    return offsets[: group + 1], out[: offsets[group]]


@loop(*_SPEC, INTEGERS, BYTES)
def tally_ranks(
    family: int,
    size: int,
    placing: Array,
    is_signed: bool,
    prefix: Array,
    key_type: Array,
    spans: Array,
    data: Array,
) -> tuple[Array, Array]:
    """For each stored sketch, how often each rank occurs; and its total, or -1 to leave it."""
    cells, touched, places, values = scratch = _scratch(size)
    tallies = np.zeros((len(spans) - 1, RANKS), np.int64)
    totals = np.empty(len(spans) - 1, np.int64)
    for state in range(len(totals)):
        begin, end = spans[state], spans[state + 1]
        total, _, bound, _ = _read(
            family, len(placing), is_signed, prefix, key_type, data, begin, end, *scratch
        )
        totals[state] = total if bound < LARGE else -1
        for i in range(_in_use(cells, touched, places, values)):
            cells[places[i]] = 0
            bits = values[i] if family == BITMAPS else 1 << (values[i] - 1)
            while bits and bound < LARGE:
                tallies[state, trailing_zeros(bits)] += 1
                bits &= bits - 1
    return tallies, totals


@register_jitable
def _scratch(size: int) -> tuple[Array, Array, Array, Array]:
    """A sketch's cells, a bit for each that was touched, and room to list those in use."""
    cells, touched = np.zeros(size, np.int64), np.zeros((size + 63) >> 6, U)
    return cells, touched, np.empty(size, np.int64), np.empty(size, np.int64)


@register_jitable
def _add(
    family: int,
    placing: Array,
    hashes: Array,
    weights: Array,
    start: int,
    stop: int,
    cells: Array,
    touched: Array,
) -> tuple[int, int]:
    """Returns the rows' total, and their absolute total up to `LARGE`."""
    total, mass, width = 0, 0, len(cells) // len(placing)
    for i in range(start, stop):
        hashed, weight = hashes[U(i)], weights[U(i)]
        if not weight:
            continue
        total, mass = total + weight, min(mass + abs(min(max(weight, -LARGE), LARGE)), LARGE)
        if family == COUNTERS:
            for row in range(len(placing)):
                a, b, c = placing[row, 0], placing[row, 1], placing[row, 2]
                cell = U(row * width) + families.row_bucket(hashed, a, b, c, width)
                cells[cell] += weight
                touched[cell >> U(6)] |= U(1) << (cell & U(63))
            continue
        cell, rank = families.scale_down(hashed, width), families.rank_bit(hashed)
        if family == BITMAPS:
            cells[cell] |= np.int64(rank)
        else:
            cells[cell] = max(cells[cell], np.int64(trailing_zeros(rank)) + 1)
        touched[cell >> U(6)] |= U(1) << (cell & U(63))
    return total, mass


@register_jitable
def _in_use(cells: Array, touched: Array, places: Array, values: Array) -> int:
    """List the cells that are not zero, in order, and forget which were touched."""
    count = 0
    for word in range(len(touched)):
        bits, touched[word] = touched[word], 0
        while bits:
            cell = 64 * word + np.int64(trailing_zeros(bits))
            bits &= bits - U(1)
            if cell < len(cells) and cells[cell]:
                places[count], values[count] = cell, cells[cell]
                count += 1
    return count


@register_jitable
def _matches(data: Array, at: int, end: int, piece: Array) -> bool:
    if len(piece) > end - at:
        return False
    differences = 0
    for i in range(len(piece)):
        differences |= data[at + i] ^ piece[i]
    return not differences


@register_jitable
def _read(
    family: int,
    depth: int,
    is_signed: bool,
    prefix: Array,
    key_type: Array,
    data: Array,
    start: int,
    stop: int,
    cells: Array,
    touched: Array,
    places: Array,
    values: Array,
) -> tuple[int, int, int, bool]:
    """Add a stored sketch. Returns its total, nulls, bound on counters, and whether it has keys."""
    end, odd, named = stop - 4, (0, 0, LARGE, False), LENGTH_AT + 4
    if (
        end - start <= len(prefix)
        or not _matches(data, start, end, prefix[:LENGTH_AT])
        or not _matches(data, start + named, end, prefix[named:])
        or get_fixed(data, start + LENGTH_AT, 4) != stop - start
        or get_fixed(data, end, 4) & 0xFFFFFFFF != crc32(data, start, end)
    ):
        return odd
    at = start + len(prefix)
    has_keys = data[at] != 0
    if has_keys and not _matches(data, at, end, key_type):
        return odd
    tag, at = get_count(data, at + (len(key_type) if has_keys else 1), end)
    total, at = get_count(data, at, end)
    scale, at = get_count(data, at, end)
    nulls, at = get_count(data, at, end)
    total, nulls, bound = unzigzag(total), unzigzag(nulls), 0
    if (
        tag != INTEGER_TAG
        or scale
        or (total and not has_keys)
        or (min(total, nulls) < 0 and not is_signed)
    ):
        return odd
    if family == REGISTERS:
        at = payloads.read_registers(data, at, end, total, cells, touched, values)
    elif family == BITMAPS:
        at = payloads.read_bitmaps(data, at, end, total, cells, touched, places, values)
    else:
        at, bound = payloads.read_counters(
            data, at, end, total, cells, touched, places, values, depth, is_signed
        )
    bound = min(max(bound, abs(total), abs(nulls)), LARGE)
    return (total, nulls, bound, has_keys) if at == end else odd
