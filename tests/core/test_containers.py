"""The keys and weights that people have."""

import os
import subprocess
import sys
import uuid
from decimal import Decimal

import numpy as np
import pyarrow as pa
import pytest

import sparksketch as ss
from sparksketch.core.keys import Keys
from tests.collisions import colliding_keys
from tests.streams import pairs


def counted(keys, weights=None):
    return ss.ExactCounts().update(keys, weights)


@pytest.mark.parametrize(
    ("weight", "decimal"),
    [
        (19.99, "19.99"),
        (0.1 + 0.2, "0.3"),
        (100.10 - 100.0, "0.1"),
        (sum([0.01] * 1000), "10"),
        (-0.000001, "-0.000001"),
        (12345678901.23, "12345678901.23"),
        (2.0**53, str(2**53)),
        (2.0**48 + 0.5, f"{2**48}.5"),
        (np.float32(19.99), "19.99"),
    ],
)
def test_a_float_is_the_decimal_that_it_stands_for(weight, decimal):
    assert counted([1], [weight]) == counted([1], [Decimal(decimal)])


@pytest.mark.parametrize(
    "weight",
    [1 / 3, 1e-7, 1e-20, 0.1234567, 1e9 + 1 / 3, 2.0**53 + 2, 1e300, 1 + 1e-9, np.float32(1 / 3)],
)
def test_nothing_is_rounded_away(weight):
    with pytest.raises(ss.WeightError, match=r"F\.round"):
        counted([1, 2], np.array([1, weight], type(weight)))


def test_any_price_is_exact():
    cents = np.random.default_rng(0).integers(10 ** np.arange(1, 13).repeat(500))
    assert counted(cents, cents / 100) == counted(
        cents, [Decimal(n).scaleb(-2) for n in cents.tolist()]
    )
    with pytest.raises(ss.CountOverflowError):
        counted([1, 2], [2.0**52, 0.000001])


def test_unsigned_hashes_are_the_longs_with_their_bits():
    hashes = np.array([2**64 - 1, 5, 2**63, 2**64 - 1], np.uint64)
    assert counted(hashes) == counted(hashes.tolist()) == counted(hashes.view(np.int64))
    assert counted(hashes).estimate(2**64 - 1).value == 2
    assert counted([(2**64 - 1, "a")]) == counted(pa.table({"h": hashes[:1], "s": ["a"]}))


def test_a_uuid_is_its_text():
    ids = [uuid.UUID(int=2**127 + 10), None, uuid.UUID(int=1)]
    assert counted(ids) == counted([key and str(key) for key in ids])
    assert counted(ids).estimate(ids[0]).value == 1
    if hasattr(pa, "uuid"):
        assert counted(
            pa.array([b"0" * 16, *(key and key.bytes for key in ids)], pa.uuid())[1:]
        ) == counted(ids)


def test_anything_with_arrows_c_interface():
    class Foreign:
        def __arrow_c_array__(self, requested_schema=None):
            return pa.array([7, 7, None]).__arrow_c_array__()

    assert counted(Foreign(), Foreign()) == counted([7, 7, None], [7, 7, None])
    reader = pa.table({"a": [1, 1], "b": ["x", "y"]}).to_reader(1)
    assert counted(reader) == counted([(1, "x"), (1, "y")])


@pytest.mark.skipif(int(pa.__version__.partition(".")[0]) < 18, reason="it cannot cast views")
def test_polars():
    import polars

    frame = polars.DataFrame(
        {"s": ["a", None, "b" * 20, "a"], "n": [1, 2, None, 1], "w": [0.5, 1, 2, None]}
    )
    assert counted(frame["s"], frame["w"]) == counted(frame["s"].to_list(), frame["w"].to_list())
    assert (
        counted(frame["s"].cast(polars.Categorical))
        == counted(frame[["s"]])
        == counted(frame["s"].to_list())
    )
    assert counted(frame[["s", "n"]]) == counted(frame[["s", "n"]].rows())
    assert counted(polars.Series([["a"], ["a"]])) == counted([["a"], ["a"]])
    with pytest.raises(ss.KeyTypeError, match="does not fit"):
        counted(polars.Series([1], dtype=polars.Datetime("ns")))


def test_stored_bytes_in_any_buffer():
    sketch = ss.CountMin().add(1)
    buffer = pa.scalar(sketch.to_bytes()).as_buffer()
    spread = np.frombuffer(buffer, np.uint8).repeat(2)[::2]
    assert [ss.from_bytes(data) for data in (buffer, memoryview(buffer), spread)] == [sketch] * 3


def test_numba_turned_off():
    program = "import sparksketch as s; print(s.CountMin().update(['a'] * 1_100_000).total)"
    variables = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    assert subprocess.check_output([sys.executable, "-c", program], env=variables) == b"1100000\n"


@pytest.mark.parametrize("as_key", [int, str])
def test_looking_up_a_few_keys_among_many(as_key):
    keys = [as_key(n) for n in range(0, 20_000, 2)]
    for sketch in (
        counted(keys, range(1, 10_001)),
        ss.ExactCounts(keys).update(keys, range(1, 10_001)),
    ):
        assert [sketch.estimate(keys[n]).value for n in range(0, 10_000, 999)] == list(
            range(1, 10_001, 999)
        )
        assert sketch._counters.keys._sorted is not None
    watched = ss.ExactCounts(keys)
    for _ in range(3):
        watched.update([keys[5], as_key(1), keys[5]])
    assert pairs(watched.heavy_hitters()) == [(keys[5], 6)]


def test_an_index_compares_the_keys_themselves():
    first, second = colliding_keys(2)
    for known, expected in (([first], []), ([first, second], [1])):
        many = Keys.of([*known, *(b"%d" % n for n in range(5000))])
        assert [Keys.of([second]).find_in(many)[1].tolist() for _ in range(3)] == [expected] * 3
