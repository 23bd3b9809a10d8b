"""Keep a DataFrame for several actions."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from pyspark.errors import PySparkException
from pyspark.sql import DataFrame, types
from pyspark.sql import functions as F

from sparksketch.core.errors import InputChangedError
from sparksketch.spark.engine.digest import INPUT_CHANGED
from sparksketch.spark.engine.jobs import LOGGER, described, is_connect


@contextmanager
def cached(frame: DataFrame) -> Iterator[DataFrame]:
    """Keep `frame` for the actions inside the block, and release it however the block ends.

    Put it outside `described`: releasing waits for running jobs, so Ctrl-C must cancel them first.
    """
    if _persisted(frame):
        try:
            yield frame
        finally:
            frame.unpersist(blocking=True)
        return
    before = _checksum(frame)
    yield frame
    if not before.is_like(_checksum(frame)):
        raise InputChangedError(INPUT_CHANGED)


def _persisted(frame: DataFrame) -> bool:
    try:
        frame.persist()
    except PySparkException as refusal:  # as on serverless platforms
        if not is_connect(frame.sparkSession):
            raise
        LOGGER.warning(
            "reading the input again for each step, because the server refuses to cache (%s)",
            type(refusal).__name__,
        )
        return False
    return True


class _Checksum(NamedTuple):
    """Doubles may be sums, whose last digits vary. So they are weighed, not hashed."""

    rows: int
    hashed: int | None
    weighed: float
    mass: float

    def is_like(self, other: _Checksum) -> bool:
        return self[:2] == other[:2] and not abs(self.weighed - other.weighed) > self.mass * 1e-11


def _checksum(frame: DataFrame) -> _Checksum:
    _, *values = frame.schema  # the first column is a key
    doubles = [field.name for field in values if isinstance(field.dataType, types.DoubleType)]
    hashed = F.xxhash64(*(name for name in frame.columns if name not in doubles))
    weighed = sum(map(F.col, doubles), F.lit(0.0)) * (2 + hashed / 2.0**63)
    sums = (F.coalesce(F.sum(column), F.lit(0.0)) for column in (weighed, F.abs(weighed)))
    with described(frame.sparkSession, "checking that the input stays the same"):
        return _Checksum(*frame.agg(F.count("*"), F.bit_xor(hashed), *sums).collect()[0])
