"""Read files as a DataFrame of (file, record, decoded), in the JVM wherever a line is a record."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from pyspark.sql import Column, DataFrame, SparkSession
from pyspark.sql import functions as F

from sparksketch.cli.reading.sql import computed_once, matches, union
from sparksketch.readers.text import charsets
from sparksketch.readers.text.decoding import Framing, records_of
from sparksketch.readers.text.files import File

_BYTE_ORDER_MARK = "\ufeff"


def read_records(
    spark: SparkSession, files: list[File], framing: Framing, notify: Callable[[str], None]
) -> DataFrame:
    """The records below the preamble. `decoded` is false where bytes do not fit the encoding."""
    if framing.is_json_stream or not charsets.is_splittable(framing.encoding):
        in_order = files
    else:
        in_order = _files_that_need_order(spark, files, framing, notify)
    parts = []
    if in_order:
        parts.append(_streamed(spark, in_order, framing))
    if splittable := sorted(set(files) - set(in_order), key=str):
        lines = _lines(spark, splittable, framing.encoding)
        parts.append(lines.where(~_is_preamble(framing)))
    # Files that were joined end to end have byte-order marks in their midst.
    record = F.col("record")
    unmarked = F.when(record.startswith(_BYTE_ORDER_MARK), F.expr("substring(record, 2)"))
    return union(parts).withColumn("record", unmarked.otherwise(record))


def describe(files: list[File]) -> str:
    return f"{files[0]} and {len(files) - 1:,} more" if len(files) > 1 else str(files[0])


def _files_that_need_order(
    spark: SparkSession, files: list[File], framing: Framing, notify: Callable[[str], None]
) -> list[File]:
    """Scan for the files in which a line's meaning depends on its place.

    A task knows neither its lines' numbers nor whether it starts inside quotes. That is harmless
    unless a line ends inside quotes or a line of data equals one of the preamble.
    """
    dialect = framing.dialect if framing.dialect and framing.dialect.quotes != "none" else None
    if not dialect and not framing.preamble:
        return []
    record, is_preamble = F.col("record"), _is_preamble(framing)
    is_unfinished = F.lit(False)
    if dialect:
        is_unfinished = record.contains('"') & matches(record, dialect.for_jvm.unfinished_row)
    # An empty line is a row only in plain text; elsewhere it does not matter which is dropped.
    counted = [line for line in framing.preamble if line or not framing.dialect]
    census = (
        _lines(spark, files, framing.encoding)
        .where(is_preamble | is_unfinished)
        .groupBy("file")
        .agg(F.count_if(record.isin(counted)), F.max(is_unfinished))
        .collect()
    )
    found = {File.of_uri(uri): (count, unfinished) for uri, count, unfinished in census}
    if not found.keys() <= set(files):
        return files  # The file system reports other names than it listed.
    if spanning := [file for file, (_, unfinished) in found.items() if unfinished]:
        notify(f"{describe(spanning)}: quotes run past a line's end, so each is read by one task")
    return [file for file in files if found.get(file, (0, False)) != (len(counted), False)]


def _is_preamble(framing: Framing) -> Column:
    return F.col("record").isin(list(framing.preamble))


def _lines(spark: SparkSession, files: list[File], encoding: str) -> DataFrame:
    """Spark's text reader leaves a line's bytes as they are, so they can be checked and decoded."""
    lines = _text(spark, files, None).select(F.col("_metadata.file_path").alias("file"), "value")
    raw = F.col("value").cast("binary")
    characters = charsets.code_page(encoding)
    if characters is None:
        record = F.col("value")
        if spark.version.startswith("3."):
            decoded = F.encode(F.decode(raw, "UTF-8"), "UTF-8") == raw
        else:
            decoded = F.expr("is_valid_utf8(value)")
        return lines.select("file", record.alias("record"), decoded.alias("decoded"))

    # Spark 4 decodes few charsets, but Latin-1 keeps every byte's value for translating.
    latin = F.decode(raw, "ISO-8859-1")
    is_ascii = F.octet_length(latin) == F.octet_length(raw)
    translated = F.translate(latin, "".join(map(chr, characters)), "".join(characters.values()))
    defined = rf"[\x00-\x7f{''.join(map(chr, characters))}]*+"
    return computed_once(
        lines,
        "file",
        record=F.when(is_ascii, latin).otherwise(translated),
        decoded=is_ascii | matches(latin, defined),
    )


def _streamed(spark: SparkSession, files: list[File], framing: Framing) -> DataFrame:
    """Bring each file's pieces to one task, in order. Spark still opens and unpacks the files."""
    pieces = _text(spark, files, framing.piece_separator).select(
        F.col("_metadata.file_path").alias("file"),
        F.col("_metadata.file_block_start").alias("block"),
        F.monotonically_increasing_id().alias("position"),
        F.col("value").cast("binary").alias("piece"),
    )
    return (
        pieces.repartition("file")
        .sortWithinPartitions("file", "block", "position")
        .select("file", "piece")
        .mapInArrow(
            partial(records_of, framing=framing), "file string, record string, decoded boolean"
        )
    )


def _text(spark: SparkSession, files: list[File], separator: str | None) -> DataFrame:
    paths = [file.spark_path for file in files]
    return spark.read.text(paths, lineSep=separator, recursiveFileLookup=True)
