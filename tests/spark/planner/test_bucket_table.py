"""A table of buckets bounds every key, however it was cut up, narrowed and sent."""

import pickle

import numpy as np
import pyarrow as pa
import pytest

import sparksketch as ss
from sparksketch.core.arrays import struct
from sparksketch.core.key_columns import KeyColumns
from sparksketch.kernels import families
from sparksketch.spark.planner.bucket_table import BucketTable


def filled(table, groups, keys, weights):
    rows = struct([pa.array(groups), pa.array(keys)])
    table.add(rows, KeyColumns.of_keys(rows), np.asarray(weights))
    return pickle.loads(pickle.dumps(table))


@pytest.mark.parametrize("kernels", ["portable", "compiled"])
def test_tables_of_other_widths_merge_into_the_table_of_all_rows(monkeypatch, kernels):
    monkeypatch.setenv("SPARKSKETCH_KERNELS", kernels)
    rng = np.random.default_rng(0)
    groups, keys, weights = np.sort(rng.integers(13, size=9000)), *rng.integers(-9, 99, (2, 9000))
    parts = (slice(100), slice(100, 7000), slice(7000, None))
    merged, *others = (
        filled(BucketTable(1, 4096, 8192), groups[part], keys[part], weights[part])
        for part in parts[::-1]
    )
    assert len({table.sums.shape[1] for table in (merged, *others)}) == 3
    for other in others:
        merged.merge(other)

    assert merged.sums.shape == (13, 512)
    expected = np.zeros((13, 512), np.int64)
    buckets = families.scale_down(KeyColumns([groups, keys]).hashes, 512).astype(int)
    np.add.at(expected, (groups, buckets), np.maximum(weights, 0))
    slots = [label for (label,) in merged.labels.to_python()]
    assert (merged.sums == expected[slots]).all()
    assert merged.rows.tolist() == np.bincount(groups)[slots].tolist()


@pytest.mark.parametrize("bits", [8, 16, 32, 62])
def test_buckets_travel_narrow_and_never_wrap(bits):
    one, other = (filled(BucketTable(0, 256, 256), [0], [0], [2**bits - 1]) for _ in range(2))
    assert one.sums.itemsize == -(-bits // 8)
    one.merge(other)
    assert int(one.sums.max()) == 2 * (2**bits - 1)


def test_too_many_groups():
    with pytest.raises(ss.LimitError, match="too many groups"):
        filled(BucketTable(1, 256, 1024), range(5), range(5), [1] * 5)
