"""Read plain text, in which each line or each whitespace-separated token is a key."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from sparksketch.cli.reading.bad_rows import Rows
from sparksketch.cli.reading.records import read_records
from sparksketch.cli.reading.sql import partition_value, union
from sparksketch.core.errors import InputError
from sparksketch.readers.text import charsets
from sparksketch.readers.text.beginning import Head
from sparksketch.readers.text.column_names import missing_column, partition_named, positions_of
from sparksketch.readers.text.decoding import Framing
from sparksketch.readers.text.files import File
from sparksketch.readers.text.request import Request


def text_column(request: Request) -> str:
    return "token" if request.flags.tokens else "line"


def read_text(spark: SparkSession, heads: Iterable[Head], request: Request) -> Rows | None:
    if request.weight is not None:
        raise InputError("text has no column for --weight; for a table, pass --format csv or tsv")
    groups: dict[tuple[Framing, tuple[str | None, ...]], list[File]] = defaultdict(list)
    for head in heads:
        preamble, _ = head.skipping(request.flags.skip_lines or 0)
        partitions = tuple(_partition(key, head.file, request) for key in request.keys)
        groups[Framing(head.encoding, preamble), partitions].append(head.file)

    frames = [
        _parse(read_records(spark, files, framing, request.notify), framing, partitions, request)
        for (framing, partitions), files in groups.items()
    ]
    _, partitions = next(iter(groups))
    return Rows(union(frames), [name or text_column(request) for name in partitions])


def _partition(wanted: str, file: File, request: Request) -> str | None:
    """The partition column that `wanted` names; None if it names the text itself."""
    # Spark calls the lines of a text file "value".
    if positions_of(wanted, [text_column(request), "value"]):
        return None
    if partition := partition_named(wanted, file):
        return partition
    advice = " (it is read as text; for a table, pass --format csv, tsv or json)"
    raise missing_column(wanted, [text_column(request)], file, advice)


def _parse(
    records: DataFrame, framing: Framing, partitions: tuple[str | None, ...], request: Request
) -> DataFrame:
    record, decoded = F.col("record"), F.col("decoded")
    if request.flags.tokens:
        # A bad line stays one row, so that it is counted once.
        tokens = F.array_remove(F.split(record, r"(?U)\s+"), "")
        text = F.explode(F.when(decoded, tokens).otherwise(F.array(record)))
    else:
        text = F.when(record != "", record)
    problem = F.when(~decoded, charsets.undecodable(framing.encoding))
    keys = [
        (partition_value(name) if name else F.col("text")).alias(f"key{position}")
        for position, name in enumerate(partitions)
    ]
    return records.withColumn("text", text).select(
        "file", "record", problem.alias("problem"), *keys
    )
