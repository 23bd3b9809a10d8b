"""Draw whole rows at random, in one pass and without shuffling the data."""

from __future__ import annotations

import math
from typing import Any

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from sparksketch.core import checks
from sparksketch.core.errors import WeightError
from sparksketch.spark.engine.arrow import collect_arrow
from sparksketch.spark.engine.columns import find_weight
from sparksketch.spark.engine.jobs import described
from sparksketch.spark.engine.weighted_draws import coins_for, first_ring, independent_draws
from sparksketch.spark.engine.whole_rows import packed, unpacked
from sparksketch.spark.sources.opening import as_frame

MAX_SIZE = 10_000_000
# Ring times are held as logarithms, so that no weight is too large or too small for a double.
_BEFORE_ALL = -math.inf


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

    The index of a pandas-on-Spark frame follows its columns, under the names of `reset_index`.
    """
    size = checks.whole("size", size, 0, MAX_SIZE)
    replace = checks.flag("replace", replace)
    coins = coins_for("sample", checks.seed_or_fresh(seed))
    frame = as_frame(data, whole_index=True)
    weighing = find_weight(frame, weight)
    rate = weighing.column.cast("double") if weighing else F.lit(1.0)

    usable = (F.col("rate") > 0) & (F.col("rate") < math.inf)
    ring = first_ring(F.monotonically_increasing_id(), F.col("rate"), coins)
    earliest = (
        frame.select(packed(frame).alias("row"), rate.alias("rate"))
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
    return unpacked(frame, drawn.select(["row"]))
