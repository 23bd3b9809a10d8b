"""Parquet files, without Spark."""

import datetime as dt
import os
from collections import Counter
from decimal import Decimal
from unittest import mock

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from pyarrow import fs

from sparksketch.readers import splits
from sparksketch.readers.parquet import batches, pruning
from sparksketch.readers.parquet.expressions import Call, Column, Constants
from sparksketch.readers.splits import File, Split
from tests.readers.files import write


@pytest.mark.parametrize("largest_task", [1000, 70_000, 2**30])
def test_every_row_group_has_exactly_one_task(tmp_path, largest_task):
    paths = [write(tmp_path / f"{n}.parquet", 3, key=range(n)) for n in (1, 10, 100)]
    files = [File(path, 1 + 50_000 * i) for i, path in enumerate(paths)]
    owned = Counter(
        (split.file.path, group)
        for task in splits.plan(files, 3, largest_task)
        for split in task
        for group in split.row_groups(pq.read_metadata(split.file.path))
    )
    assert (len(owned), set(owned.values())) == (1 + 4 + 34, {1})


def kept_groups(path, condition):
    """How many row groups are decoded, of a file whose groups are smaller than a batch."""
    reader = batches.Reader(
        fs.LocalFileSystem(), {"key0": Column(("x",), condition.arguments[0].type)}, condition, {}
    )
    with mock.patch.object(batches, "selected", lambda *decoded: decoded[-1]):
        return sum(reader.read([Split(File(path, os.path.getsize(path)), 0, 2**40)])) // 2


DAYS = [dt.date(2024, 1, day) for day in range(1, 7)]
NAN = float("nan")


@pytest.mark.parametrize(
    ("values", "function", "constants", "kept"),
    [
        ([1, 2, 3, 4, 5, 6], "equal", [3], 1),
        ([1, 2, 3, 4, 5, 6], "less", [3], 1),
        ([1, 2, 3, 4, 5, 6], "less_equal", [3], 2),
        ([1, 2, 3, 4, 5, 6], "greater", [6], 0),
        ([1, 2, 3, 4, 5, 6], "in", [0, 2, 5], 2),
        ([1, 2, None, 4, None, None], "is_null", None, 2),
        ([1, 2, None, 4, None, None], "is_valid", None, 2),
        ([1, 2, None, 4, None, None], "greater", [0], 2),
        (DAYS, "greater_equal", DAYS[4:5], 1),
        ([dt.date(1000, 1, 1), dt.date(1000, 1, 2)], "is_null", None, 0),
        (["a", "b", "ca", "cb", "é", "😀"], "starts_with", ["c"], 1),
        (["a", "b", "ca", "cb", "é", "😀"], "greater", ["z"], 1),
        (["a", "b", "c", "d"], "equal", ["bb"], 1),  # the maximum b may have been cut short
        ([1.0, 2.0, 3.0, NAN], "less", [1.5], 1),
        ([1.0, 2.0, 3.0, NAN], "greater", [9.0], 2),  # statistics do not tell of a NaN
        ([1.0, 2.0, 3.0, NAN], "equal", [NAN], 2),
        ([Decimal(n) for n in "1234"], "equal", [Decimal(1)], 2),  # stored as bytes
    ],
)
def test_statistics_skip_only_row_groups_that_cannot_pass(
    tmp_path, values, function, constants, kept
):
    array = pa.array(values)
    given = [Constants(pa.array(constants, array.type))] if constants else []
    condition = Call(function, (Column(("x",), array.type), *given), pa.bool_())
    assert kept_groups(write(tmp_path / "x.parquet", 2, x=array), condition) == kept


def test_a_negated_filter_skips_groups_in_which_it_always_holds():
    column, three = Column(("x",), pa.int64()), Constants(pa.array([3]))
    differs = Call("not", (Call("equal", (three, column), pa.bool_()),), pa.bool_())
    assert not pruning.may_be(True, differs, lambda _: pruning.Bounds(low=3, high=3))
    assert pruning.may_be(True, differs, lambda _: pruning.Bounds(low=3, high=4))
