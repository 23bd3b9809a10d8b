"""Dictionary arrays mean their values, however their entries and codes are arranged."""

from collections import Counter

import numpy as np
import pyarrow as pa
import pytest

import sparksketch as ss
from tests.streams import pairs


def coded(codes, entries, index_type=None):
    indices = pa.array(codes, index_type or pa.int32())
    return pa.DictionaryArray.from_arrays(indices, pa.array(entries), safe=False)


FORMS = {
    "alone": lambda array: array,
    "in chunks": lambda array: pa.chunked_array([array[:1], array[1:]]),
    "in a table": lambda array: pa.table([array, array], ["a", "b"]),
    "in a struct": lambda array: pa.StructArray.from_arrays([array], ["a"]),
    "in lists": lambda array: pa.ListArray.from_arrays(range(len(array) + 1), array),
}


@pytest.mark.parametrize("entries", [["", "a", "", "b", "a"], [None, "a", None, "a", "b"]])
@pytest.mark.parametrize("sketch", [ss.ExactCounts, ss.MisraGries])
def test_entries_that_repeat_or_are_null(sketch, entries):
    codes = [*np.random.default_rng(0).integers(0, len(entries), 200).tolist(), None]
    truth = Counter(None if code is None else entries[code] for code in codes)
    filled = sketch().update(coded(codes, entries))
    assert filled.nulls == truth.pop(None)
    assert sorted(pairs(filled.heavy_hitters())) == sorted(truth.items())


@pytest.mark.parametrize("index_type", [pa.int8(), pa.int32(), pa.int64()], ids=str)
@pytest.mark.parametrize("stray", [2, -1])
@pytest.mark.parametrize("form", FORMS)
def test_a_code_without_an_entry_is_refused(form, stray, index_type):
    sketch = ss.CountMin()
    with pytest.raises(ss.ParameterError, match="refers to no entry"):
        sketch.update(FORMS[form](coded([0, stray, None], ["a", "b"], index_type)))
    with pytest.raises(ss.ParameterError, match="refers to no entry"):
        sketch.update(["a", "b"], coded([0, stray], [5, 7], index_type))
    assert sketch.total == 0


def test_a_nulls_slot_may_hold_any_code():
    indices = pa.array(np.array([1, 99], np.int32), mask=np.array([False, True]))
    filled = ss.ExactCounts().update(pa.DictionaryArray.from_arrays(indices, ["a", "b"]))
    assert (pairs(filled.heavy_hitters()), filled.nulls) == ([("b", 1)], 1)
