"""Open the inputs, in whichever format, as the table that a command works on."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import sparksketch
from sparksketch.cli import connectors
from sparksketch.cli.reading.formats import TABLES, check
from sparksketch.core.errors import InputError
from sparksketch.core.paths import qualified
from sparksketch.readers.text.column_names import listing
from sparksketch.readers.text.failures import explain
from sparksketch.readers.text.request import Flags, Request

if TYPE_CHECKING:
    from pyspark.sql import SparkSession


@dataclass(frozen=True)
class Table:
    data: Any  # a DataFrame, or the direct source for Parquet
    columns: list[str]  # the requested columns, in order, as `data` names them
    weight: str | None


def read(
    spark: SparkSession,
    paths: list[str],
    args: argparse.Namespace,
    columns: list[str],
    weight: str | None,
    notify: Callable[[str], None],
) -> Table:
    """Open the inputs. A later job may still meet a bad row: pass its error to `explain`."""
    request = Request(check(paths, args, spark), tuple(columns), weight, Flags.of(args), notify)
    try:
        if request.format in ("parquet", "orc", *TABLES):
            return _read_typed(spark, paths, request)
        from sparksketch.cli.reading.text_based import read_text_based  # imports pyspark

        return Table(*read_text_based(spark, paths, request))
    except Exception as error:
        if not isinstance(error, InputError) and (explanation := explain(error)):
            raise explanation from error
        raise


def _read_typed(spark: SparkSession, paths: list[str], request: Request) -> Table:
    data: Any
    uris = list(map(qualified, paths))
    if request.format == "parquet":
        data = sparksketch.parquet(spark, uris) if request.keys else spark.read.parquet(*uris)
    elif request.format == "orc":
        data = spark.read.orc(uris)
    elif request.format == "table":
        data = spark.table(paths[0])
    else:
        data = connectors.read(spark, request.format, paths[0])
    if not request.keys:
        raise InputError(f"pass --key with one of the columns {listing(data.columns)}")
    return Table(data, list(request.keys), request.weight)
