"""Read CSV, TSV, JSON or text files through the steps that they share."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace

from pyspark.sql import DataFrame, SparkSession
from pyspark.sql import functions as F

from sparksketch.cli.reading.bad_rows import cell_names, good_rows
from sparksketch.cli.reading.csv_rows import read_csv
from sparksketch.cli.reading.fetching import find_files, read_heads
from sparksketch.cli.reading.json_rows import read_json
from sparksketch.cli.reading.records import describe
from sparksketch.cli.reading.text_rows import read_text, text_column
from sparksketch.core.errors import InputError
from sparksketch.readers.text import charsets
from sparksketch.readers.text.beginning import Head
from sparksketch.readers.text.files import File
from sparksketch.readers.text.request import Request

Named = tuple[DataFrame, list[str], str | None]  # with the names of its keys and its weight

_READERS = {"csv": read_csv, "tsv": read_csv, "json": read_json, "text": read_text}


def read_text_based(spark: SparkSession, paths: list[str], request: Request) -> Named:
    if request.format == "text" and not request.keys:
        request = replace(request, keys=(text_column(request),))
    heads = read_heads(spark, find_files(spark, paths, request.notify), request)
    rows = _READERS[request.format](spark, _announcing_encodings(heads, request), request)
    if rows is not None:
        return _named(good_rows(rows.frame, request), rows.key_names, request)
    if not request.keys:
        raise InputError("pass --key with the name of a column; the input is empty and names none")
    nothing = [
        F.lit(None).cast("long" if cell == "weight" else "string").alias(cell)
        for cell in cell_names(request)
    ]
    return _named(spark.range(0).select(*nothing), list(request.keys), request)


def _announcing_encodings(heads: Iterable[Head], request: Request) -> Iterator[Head]:
    files_in: dict[str, list[File]] = defaultdict(list)
    for head in heads:
        files_in[head.encoding].append(head.file)
        yield head
    for encoding, files in files_in.items():
        if encoding != (request.flags.encoding or charsets.UTF_8):
            request.notify(f"{describe(files)}: detected {encoding.upper()}")


def _named(cells: DataFrame, key_names: list[str], request: Request) -> Named:
    """Give the cells the files' names. A column may be a key twice, or a key and the weight."""
    cell_of = dict(zip(key_names, cell_names(request), strict=False))
    weight = request.weight
    if weight is not None:
        while weight.lower() in map(str.lower, key_names):
            weight += " (weight)"
        cell_of[weight] = "weight"
    return cells.select(*cell_of.values()).toDF(*cell_of), key_names, weight
