"""Keys a column at a time, and back from their canonical form, against plain Python."""

import datetime as dt
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sparksketch.core.key_columns import KeyColumns
from sparksketch.core.keys import Keys

seeded = settings(derandomize=True, deadline=None, max_examples=40, database=None)
texts = st.none() | st.sampled_from(["", "a", "ab", "a longer one than a word"])
rows = st.lists(st.tuples(st.none() | st.integers(0, 2), texts, st.sampled_from([0.0, -0.0, 1.5])))


@pytest.fixture(autouse=True, scope="module", params=["portable", "compiled"])
def kernels(request):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SPARKSKETCH_KERNELS", request.param)
        yield


def columns_of(rows, is_coded=False, all_collide=False):
    kinds = pa.int32(), pa.string(), pa.float64()
    arrays = [pa.array([row[i] for row in rows], kind) for i, kind in enumerate(kinds)]
    columns = KeyColumns([array.dictionary_encode() if is_coded else array for array in arrays])
    if all_collide:
        columns.hashes = np.zeros(len(rows), np.uint64)
    return columns


@seeded
@given(rows, st.booleans(), st.booleans())
def test_rows_are_numbered_as_they_first_appear(rows, is_coded, all_collide):
    odd = np.arange(1, len(rows), 2)
    numbers, firsts = columns_of(rows, is_coded, all_collide).number(odd)
    distinct = list(dict.fromkeys(rows[1::2]))
    assert numbers.tolist() == [distinct.index(row) for row in rows[1::2]]
    assert firsts.tolist() == [2 * rows[1::2].index(row) + 1 for row in distinct]


@seeded
@given(rows, rows.filter(len), st.booleans(), st.booleans())
def test_rows_are_found_by_their_values(rows, known, is_coded, all_collide):
    known = list(dict.fromkeys(known))[: 1 if all_collide else None]
    ours, theirs = columns_of(rows, is_coded, all_collide), columns_of(known, False, all_collide)
    found = [(row, known.index(value)) for row, value in enumerate(rows) if value in known]
    assert list(zip(*ours.find_in(theirs), strict=True)) == found


def test_a_long_entry_that_no_row_uses_is_no_key():
    coded = pa.DictionaryArray.from_arrays(pa.array([1, None, 1]), ["x" * 1_100_000, "a"])
    assert KeyColumns([coded]).number()[0].tolist() == [0, 1, 0]


def or_null(values):
    return st.none() | values


SIMPLE = [
    st.integers(-(2**63), 2**63 - 1),
    st.floats(allow_nan=False),
    st.booleans(),
    st.text(max_size=9),
    st.binary(max_size=9),
    st.dates(),
    st.datetimes(),
    st.datetimes(timezones=st.just(dt.timezone.utc)),
    st.integers(-(10**20), 10**20).map(lambda n: Decimal(n).scaleb(-7)),
]
kinds_of_key = st.recursive(
    st.sampled_from(SIMPLE),
    lambda kinds: (
        kinds.map(lambda kind: st.lists(or_null(kind), max_size=3))
        | st.lists(kinds, min_size=1, max_size=3).map(lambda ks: st.tuples(*map(or_null, ks)))
    ),
    max_leaves=5,
)


def as_tuples(value):
    if isinstance(value, dict):
        return tuple(map(as_tuples, value.values()))
    return list(map(as_tuples, value)) if isinstance(value, list) else value


@settings(seeded, max_examples=150)
@given(kinds_of_key.flatmap(lambda kind: st.lists(kind, min_size=1, max_size=6)))
def test_keys_go_back_to_arrow(values):
    keys = Keys.of(values)
    for start in (0, 1):
        array = keys.slice(start, len(keys)).to_arrow()
        array.validate(full=True)
        assert as_tuples(array.to_pylist()) == values[start:]
