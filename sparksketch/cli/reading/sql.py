"""Small pieces of Spark SQL that the readers share."""

from __future__ import annotations

from collections.abc import Sequence

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F


def computed_once(frame: DataFrame, *kept: str, **columns: Column) -> DataFrame:
    """Select behind a generator, which the optimiser neither looks into nor moves filters past.

    Otherwise it repeats a costly expression at each use, and a later filter on the key can drop a
    bad row before the check sees it.
    """
    fields = [column.alias(name) for name, column in columns.items()]
    return frame.select(*kept, F.inline(F.array(F.struct(*fields))))


def matches(text: Column, pattern: str) -> Column:
    return text.rlike(rf"\A(?:{pattern})\z")


def first_problem(*checks: tuple[Column, str | Column]) -> Column:
    """The problem that goes with the first condition that holds; null if none does."""
    return F.coalesce(*(F.when(condition, problem) for condition, problem in checks))


def partition_value(name: str) -> Column:
    """The text of `name=value` in the folders above a row's file, so that 007 stays 007."""
    escaped = F.regexp_extract(_unescape(F.col("file")), rf".*/\Q{name}\E=([^/]*)/", 1)
    return F.when(~escaped.isin("", "__HIVE_DEFAULT_PARTITION__"), _unescape(escaped))


def _unescape(text: Column) -> Column:
    """Undo percent escapes. Spark's function alone rejects a lone % and turns + into a space."""
    guarded = F.regexp_replace(text, "%(?![0-9A-Fa-f]{2})", "%25")
    return F.url_decode(F.replace(guarded, F.lit("+"), F.lit("%2B")))


def union(frames: Sequence[DataFrame]) -> DataFrame:
    """Pairwise, so that planning many frames takes neither deep recursion nor quadratic time."""
    if len(frames) == 1:
        return frames[0]
    middle = len(frames) // 2
    return union(frames[:middle]).unionByName(union(frames[middle:]))
