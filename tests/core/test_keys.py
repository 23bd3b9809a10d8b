"""The same keys give the same sketch, whatever holds them."""

import datetime as dt
import struct
import time
from collections import Counter
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sparksketch as ss
from sparksketch.core.checks import MAX_KEY_BYTES
from tests.streams import pairs


def counted(keys, weights=None):
    return ss.ExactCounts().update(keys, weights)


@pytest.mark.parametrize(
    "keys",
    [
        (-1, 7, 7),
        iter([-1, 7, 7]),
        [np.int8(-1), np.uint64(7), 7],
        np.array([-1, 7, 7], np.int32),
        np.array([-1, 7, 7], ">i8"),
        np.array([-1, 0, 7, 0, 7])[::2],
        np.array([-1, 7, 7], object),
        pd.Series([-1, 7, 7]),
        pd.Series([-1, 7, 7], dtype="Int16"),
        pd.Series([-1, 7, 7], dtype="category"),
        pd.Index([-1, 7, 7]),
        pa.array([0, -1, 7, 7, 0], pa.int32())[1:4],
        pa.chunked_array([[-1], [], [7, 7]], pa.int64()),
    ],
    ids=lambda keys: type(keys).__name__,
)
def test_container_and_width_make_no_difference(keys):
    assert ss.CountMin(0.1).update(keys) == ss.CountMin(0.1).update([-1, 7, 7])


WORDS = ["a", None, "longer than twelve bytes", "", "a", "é\0z"]
LAYOUTS = {
    "sliced": lambda: pa.array(["x", *WORDS, "y"])[1:-1],
    "chunked": lambda: pa.chunked_array([WORDS[:2], WORDS[2:4], WORDS[4:]]),
    "dictionary": lambda: pa.array(["unused", *WORDS]).dictionary_encode()[1:],
    "null in dictionary": lambda: pa.array(WORDS).dictionary_encode("encode"),
    "two dictionaries": lambda: pa.chunked_array(
        [pa.array(part).dictionary_encode() for part in (WORDS[:3], WORDS[3:])]
    ),
    "large": lambda: pa.array(WORDS, pa.large_string()),
    "view": lambda: pa.array(WORDS, pa.string_view()),
    "pandas objects": lambda: pd.Series([np.nan if w is None else w for w in WORDS], dtype=object),
    "pandas strings": lambda: pd.Series(WORDS, dtype="string"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("weights", [None, [1, 2, 3, 0, None, 5], [1, 2, 3, 4, -1, 5]])
def test_arrow_layouts_make_no_difference(layout, weights):
    if layout == "view" and int(pa.__version__.split(".")[0]) < 18:
        pytest.skip("this pyarrow cannot read string views")
    assert counted(LAYOUTS[layout](), weights) == counted(WORDS, weights)


def test_a_nullable_long_never_passes_through_a_float():
    keys = [2**53, 2**53 + 1, None]
    for column in (keys, pd.Series(keys, dtype="Int64"), pa.array(keys), [*keys[:2], pd.NA]):
        assert pairs(counted(column).heavy_hitters()) == [(2**53, 1), (2**53 + 1, 1)]


def test_zeros_and_nans():
    other_nan = struct.unpack("<d", struct.pack("<Q", 0xFFF8000000000001))[0]
    keys = [0.0, -0.0, float("nan"), other_nan, 1.0]
    for column in (keys, np.array(keys, np.float32), pd.Series(keys)):
        estimates = counted(column).estimate_many([-0.0, float("nan"), 1.0])
        assert [estimate.value for estimate in estimates] == [2, 2, 1]


def test_a_table_is_composite_keys():
    keys = [("a", 1), (None, 1), ("a", 1)]
    frame = pd.DataFrame(keys, columns=["x", "y"])
    assert counted(frame) == counted(pa.Table.from_pandas(frame)) == counted(keys)


def test_parts_that_were_only_null_take_their_type_later():
    merged = counted([("a", None)]) + counted([(None, [1])]) + counted([("a", [])])
    assert merged.key_type == "struct<string, array<integer>>"
    assert merged == counted([("a", None), (None, [1]), ("a", [])])


def test_timestamps_are_instants():
    noon = dt.datetime(2024, 1, 1, 12, tzinfo=dt.timezone.utc)
    tokyo = noon.astimezone(dt.timezone(dt.timedelta(hours=9)))
    sketch = counted([noon, tokyo]).update(pd.Series([noon]).dt.tz_convert("America/Lima"))
    assert pairs(sketch.heavy_hitters()) == [(noon, 3)]


def test_dates_beyond_pythons_calendar_still_come_back():
    days = np.array(["12000-01-01", "2000-01-01"], "datetime64[D]")
    assert [item.key for item in counted(days).heavy_hitters()] == [dt.date(2000, 1, 1), days[0]]


scalars = st.sampled_from(
    [
        st.integers(-(2**63), 2**63 - 1),
        st.text(max_size=3),
        st.binary(max_size=3),
        st.booleans(),
        st.dates(),
        st.datetimes(),
        st.floats(allow_nan=False),
        st.decimals(-(10**9), 10**9, places=3),
    ]
).map(lambda values: st.none() | values)
key_strategies = st.recursive(
    scalars,
    lambda inner: (
        st.lists(inner, min_size=1, max_size=3).map(lambda parts: st.tuples(*parts))
        | inner.map(lambda element: st.lists(element, max_size=2))
    ),
    max_leaves=4,
)


def frozen(key):
    return tuple(map(frozen, key)) if isinstance(key, tuple | list) else key


@settings(derandomize=True, deadline=None, max_examples=200, database=None)
@given(key_strategies.flatmap(st.lists))
def test_any_keys_come_back_as_a_counter_has_them(keys):
    stored = ss.from_bytes(counted(keys + keys[:2]).to_bytes())
    expected = Counter(frozen(key) for key in keys + keys[:2] if key is not None)
    assert {frozen(key): n for key, n in pairs(stored.heavy_hitters())} == expected


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ([1, 2.5], "mix float and integer"),
        ([1, True], "mix boolean and integer"),
        ([2**64], "64 bits"),
        ([{"a": 1}], "dict cannot be a key"),
        ([dt.timedelta(1)], "timedelta cannot be a key"),
        ([("a",), ("a", "b")], "one length"),
        ([dt.datetime(2020, 1, 1), dt.datetime.now(dt.timezone.utc)], "time zone"),
        (np.array([1], "datetime64[ns]"), "lose data"),
        ([Decimal("NaN")], "decimal"),
        (["\ud800"], "string"),
        (np.zeros((2, 2)), "one-dimensional"),
        ("word", r"add\(\)"),
        (Counter("ab"), "not a Counter"),
    ],
)
def test_keys_that_would_be_altered_are_refused(keys, cause):
    with pytest.raises(ss.KeyTypeError, match=cause):
        counted(keys)


def test_a_query_of_another_type_is_an_error_and_not_a_zero():
    for sketch in (ss.CountMin(0.1).add(7), ss.MisraGries().add(7)):
        with pytest.raises(TypeError, match="integer, not string"):
            sketch.estimate("7")
        with pytest.raises(ss.ParameterError, match="nulls"):
            sketch.estimate(None)


def test_the_limit_on_a_keys_length():
    assert counted(["x" * MAX_KEY_BYTES]).total == 1
    with pytest.raises(ss.LimitError, match="sha2"):
        counted(["x" * (MAX_KEY_BYTES + 1)])


@pytest.mark.parametrize(
    ("weights", "total"),
    [
        (pa.array([Decimal("100.5"), None], pa.decimal128(38, 18)), Decimal("100.5")),
        (pa.array([Decimal("-1.10"), Decimal(9), Decimal("0.01")])[::2], Decimal("-1.09")),
        (pd.Series([3, None], dtype="Int8"), 3),
        (np.array([2.0, 2.0**53]), 2**53 + 2),
        ([Decimal("1E+3"), np.int8(1)], 1001),
    ],
)
def test_weights_are_summed_exactly(weights, total):
    assert counted([1, 1], weights).estimate(1).value == total


def test_a_finer_scale_that_would_overflow_changes_nothing():
    sketch = counted([1], [10**18])
    with pytest.raises(OverflowError):
        sketch.add(2, Decimal("0.01"))
    assert sketch == counted([1], [10**18])


def test_weights_without_an_order_are_refused():
    for weights in ({10: 1, 20: 2}, {1, 2}):
        with pytest.raises(ss.WeightError, match="in order"):
            counted([10, 20], weights)


def test_naive_datetimes_find_instants_as_pyspark_means_them(monkeypatch):
    seconds = [1730611800, 1730615400]  # both are half past one in New York
    instants = [dt.datetime.fromtimestamp(s, dt.timezone.utc) for s in seconds]
    sketch = counted([("a", instant) for instant in instants], [1, 3])
    try:
        with monkeypatch.context() as patch:
            patch.setenv("TZ", "America/New_York")
            time.tzset()
            found = sketch.estimate_many([("a", dt.datetime.fromtimestamp(s)) for s in seconds])
    finally:
        time.tzset()
    assert [estimate.value for estimate in found] == [1, 3]
    with pytest.raises(ss.KeyTypeError, match="timestamp_ntz"):  # NumPy's would mean UTC
        counted(instants).estimate_many(np.array(seconds, "datetime64[s]"))
