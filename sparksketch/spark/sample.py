"""Draw whole rows at random, in one pass and without shuffling the data.

Every row rings at random times, at a rate equal to its weight. The first `size` rows to ring are a
sample without replacement, and the first `size` rings are independent draws. Only those first rows
can account for those rings, so Spark finds the rows and the driver plays out their later rings.
"""

from __future__ import annotations

import heapq
import math
import random
import secrets
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F
from pyspark.sql import types as T

from sparksketch.core import checks
from sparksketch.core.errors import WeightError
from sparksketch.spark.columns import collect_arrow, find
from sparksketch.spark.jobs import described
from sparksketch.spark.ship import ship
from sparksketch.spark.sources import as_frame

MAX_SIZE = 10_000_000
_ROWS_PER_BATCH = 10_000
# Ring times are held as logarithms, so that no weight is too large or too small for a double.
_BEFORE_ALL = -math.inf
# Spark's casts, or Arrow, refuse these types in a field that is declared never to be null.
_ALWAYS_NULLABLE = {"void", "variant", "interval"}


def sample(
    data: Any,
    size: int,
    *,
    weight: str | Column | None = None,
    replace: bool = False,
    seed: int | None = None,
) -> DataFrame:
    """Draw `size` whole rows, uniformly or in proportion to `weight`, in the order drawn.

    Without replacement, each draw is among the rows not yet drawn, and the sample is short if they
    run out. With replacement, the draws are independent. A row whose weight is zero or null is
    never drawn, so data with no other rows gives an empty sample.

    The sample is held by the driver: it no longer depends on `data`, and never changes. A `seed`
    repeats it as long as the rows come in the same partitions and the same order.
    """
    size = checks.whole("size", size, 0, MAX_SIZE)
    replace = checks.flag("replace", replace)
    coins = coins_for("sample", seed_or_fresh(seed))
    frame = as_frame(data)
    rate = _rate(frame, weight)

    row = F.struct("*").cast(_cast_target(frame.schema, for_arrow=True))
    usable = (F.col("rate") > 0) & (F.col("rate") < math.inf)
    ring = first_ring(F.monotonically_increasing_id(), F.col("rate"), coins)
    earliest = (
        frame.select(row.alias("row"), rate.alias("rate"))
        .where(F.col("rate") != 0)
        # A bad weight rings first, so the one pass reports it too.
        .withColumn("ring", F.when(usable, ring).otherwise(_BEFORE_ALL))
        .orderBy("ring")
        .limit(size)
    )
    with described(frame.sparkSession, f"sample {size:,} rows"):
        drawn = collect_arrow(earliest)
    if drawn.num_rows == 0:
        return frame.sparkSession.createDataFrame([], frame.schema)

    rings, rates = drawn["ring"].to_pylist(), drawn["rate"].to_pylist()
    if rings[0] == _BEFORE_ALL:
        raise WeightError(f"weights must be finite and not negative, but one is {rates[0]}")
    if replace:
        drawn = drawn.take(independent_draws(rings, rates, size, coins))
    return _as_rows_of(frame, drawn.select(["row"]))


def seed_or_fresh(seed: int | None) -> int:
    return secrets.randbits(63) if seed is None else checks.seed(seed)


def coins_for(purpose: str, seed: int) -> random.Random:
    """A stream of random numbers unrelated to that of any other purpose or seed."""
    # Python promises that `random()` gives the same sequence in every release; NumPy does not.
    return random.Random(f"{purpose} {seed}")


def first_ring(identity: Column, rate: Column, coins: random.Random) -> Column:
    """The logarithm of an exponential waiting time, fixed by `identity` and the coins."""
    salt = F.lit(int(coins.random() * 2**53)).cast("long")
    uniform = (F.shiftrightunsigned(F.xxhash64(salt, identity), 12) + 0.5) / 2.0**52
    return F.log(-F.log(uniform)) - F.log(rate)


def independent_draws(
    first_rings: Sequence[float], rates: Sequence[float], size: int, coins: random.Random
) -> list[int]:
    """Whose the first `size` rings are, as positions among the `size` earliest candidates."""
    upcoming = [(ring, position) for position, ring in enumerate(first_rings)]
    heapq.heapify(upcoming)
    draws = []
    for _ in range(size):
        now, position = upcoming[0]
        draws.append(position)
        wait = math.log(-math.log(coins.random() or 0.5)) - math.log(rates[position])
        heapq.heapreplace(upcoming, (float(np.logaddexp(now, wait)), position))
    return draws


def _rate(frame: DataFrame, weight: str | Column | None) -> Column:
    if weight is None:
        return F.lit(1.0)
    column, name, kind = find(frame, weight)
    if not isinstance(kind, T.NumericType | T.NullType):
        raise WeightError(f"the weight {name!r} must be a number, not {kind.simpleString()}")
    return column.cast("double")


def _cast_target(kind: T.DataType, *, for_arrow: bool) -> T.DataType:
    """The type that Arrow can carry `kind` as, or else the type to cast it back to.

    For Arrow, fields are named by position, since names may repeat, and intervals are plain values.
    """

    def member(inner: T.DataType, nullable: bool) -> tuple[T.DataType, bool]:
        forced = inner.typeName() in _ALWAYS_NULLABLE
        return _cast_target(inner, for_arrow=for_arrow), nullable or forced

    if isinstance(kind, T.StructType):
        struct = T.StructType()
        for position, field in enumerate(kind):
            name = f"_{position}" if for_arrow else field.name
            struct.add(name, *member(field.dataType, field.nullable), field.metadata)
        return struct
    if isinstance(kind, T.ArrayType):
        return T.ArrayType(*member(kind.elementType, kind.containsNull))
    if isinstance(kind, T.MapType):
        key = _cast_target(kind.keyType, for_arrow=for_arrow)
        return T.MapType(key, *member(kind.valueType, kind.valueContainsNull))
    if for_arrow and isinstance(kind, T.YearMonthIntervalType):
        return T.IntegerType()
    if for_arrow and kind.typeName() == "interval":
        return T.StringType()
    return kind


def _as_rows_of(frame: DataFrame, drawn: pa.Table) -> DataFrame:
    # Rows travel as Arrow bytes, because not every value survives being a Python object.
    batches = [(_pack(batch),) for batch in drawn.to_batches(_ROWS_PER_BATCH)]
    carried = T.StructType().add("row", _cast_target(frame.schema, for_arrow=True), nullable=False)
    ship(frame.sparkSession)
    return (
        frame.sparkSession.createDataFrame(batches, "batch binary")
        .mapInArrow(_unpack, carried)
        .select(F.col("row").cast(_cast_target(frame.schema, for_arrow=False)).alias("row"))
        .select("row.*")
    )


def _pack(batch: pa.RecordBatch) -> bytes:
    sink = pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, batch.schema) as writer:
        writer.write_batch(batch)
    return sink.getvalue().to_pybytes()


def _unpack(batches: Iterable[pa.RecordBatch]) -> Iterator[pa.RecordBatch]:
    for packed in batches:
        for batch in packed["batch"].to_pylist():
            yield from pa.ipc.open_stream(batch)
