"""The rows that every text-based reader produces, and what happens to the bad ones."""

from __future__ import annotations

from dataclasses import dataclass

from pyspark.sql import Column, DataFrame
from pyspark.sql import functions as F

from sparksketch.cli.reading.sql import computed_once
from sparksketch.readers.text.failures import MARK, excerpt
from sparksketch.readers.text.files import File
from sparksketch.readers.text.request import Request

_REPORTED_BYTES = 2000


@dataclass(frozen=True)
class Rows:
    """`frame` has file, record, problem (null in a good row), key0, key1, ... and any weight."""

    frame: DataFrame
    key_names: list[str]  # as the files spell them


def cell_names(request: Request) -> list[str]:
    """What each of the request's columns is called in `Rows.frame`."""
    keys = [f"key{position}" for position in range(len(request.keys))]
    return keys if request.weight is None else [*keys, "weight"]


def good_rows(frame: DataFrame, request: Request) -> DataFrame:
    """Only the cells. A bad row fails the job that meets it, or is counted now and left out."""
    is_good = F.col("problem").isNull()
    if request.flags.skip_bad_rows:
        _report_skipped(frame.where(~is_good), request)
    else:
        parts = (F.hex(part) for part in (F.col("file"), F.col("problem"), _row_start()))
        failure = F.raise_error(F.concat_ws(":", F.lit(MARK), *parts))
        is_good = F.when(is_good, True).otherwise(failure.isNotNull())
    cells = {name: F.col(name) for name in cell_names(request)}
    return computed_once(frame.where(is_good), **cells)


def _report_skipped(bad: DataFrame, request: Request) -> None:
    example = F.min(F.struct("file", _row_start()))
    kinds = sorted(bad.groupBy("problem").agg(F.count("*"), example).collect())
    for problem, count, (uri, row) in kinds:
        request.notify(
            f"skipped {count:,} bad row{'s' * (count > 1)}; one in {File.of_uri(uri)} "
            f"{problem.partition('; ')[0]}: {excerpt(bytes(row))}"
        )


def _row_start() -> Column:
    return F.substring(F.col("record").cast("binary"), 1, _REPORTED_BYTES)
