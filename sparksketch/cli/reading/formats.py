"""Decide the format of the inputs from their names, their first bytes, or a table's log."""

from __future__ import annotations

import argparse
import os
import re
import zipfile
from contextlib import suppress
from typing import TYPE_CHECKING

from sparksketch.cli import connectors
from sparksketch.cli.text import unpacking
from sparksketch.cli.text.files import InputFile, local_files
from sparksketch.cli.text.json_layout import looks_like_json
from sparksketch.cli.text.request import Flags
from sparksketch.core.errors import InputError
from sparksketch.core.paths import on_this_machine

if TYPE_CHECKING:
    from pyspark.sql import SparkSession

FORMATS = ("parquet", "csv", "tsv", "json", "orc", "text", "table", "delta", "iceberg")
TABLES = ("table", "delta", "iceberg")
TYPED = ("parquet", "orc", *TABLES)
_DELIMITED = ("csv", "tsv")
_TEXT_BASED = (*_DELIMITED, "json", "text")
_FORMATS_OF_FLAG = {  # the other flags are for delimited files
    "tokens": ("text",),
    **dict.fromkeys(("encoding", "skip_lines", "skip_bad_rows", "type"), _TEXT_BASED),
}
_FORMAT_OF_SUFFIX = {
    **dict.fromkeys(("parquet", "parq", "pq"), "parquet"),
    **dict.fromkeys(("tsv", "tab"), "tsv"),
    **dict.fromkeys(("json", "jsonl", "ndjson"), "json"),
    **dict.fromkeys(("txt", "text", "log"), "text"),
    "csv": "csv",
    "orc": "orc",
}
# After it may stand the number or the date of a rotated log, and the compression.
_SUFFIX = re.compile(
    rf"(?:\.|_(?=log))({'|'.join(_FORMAT_OF_SUFFIX)})(?:[.-]\d[\d._-]*)?"
    rf"(?:\.(?:{'|'.join(unpacking.SUFFIXES)}))?$"
)
_SNIFFED_BYTES = 64 << 10


def format_of(paths: list[str], args: argparse.Namespace, spark: SparkSession | None = None) -> str:
    """The inputs' format, after refusing missing paths and flags that do not apply to it."""
    flags = Flags.of(args)
    format: str | None = args.format or _table_format(paths, spark)
    if format in TABLES:
        if len(paths) != 1:
            raise InputError(f"--format {format} reads one table, but {len(paths)} were named")
        local = on_this_machine(paths[0])
        if format != "table" and local and not os.path.exists(local):
            raise InputError(f"{paths[0]}: no such file or folder")
    else:
        names = [str(file) for path in paths for file in local_files(path) or [InputFile(path)]]
        format = format or _common_format(names, "text" if flags.tokens else None)
    _refuse_foreign(flags, format)
    return format


def first_bytes(path: str) -> bytes:
    """Of a local file, unpacked. There are none if it is damaged; reading it will say why."""
    with suppress(InputError, *unpacking.DAMAGE), open(path, "rb") as file:
        packing = unpacking.packing_of(file.read(16), "")
        file.seek(0)
        start = next(unpacking.unpacked(file, packing), b"")
        return start[:_SNIFFED_BYTES].lstrip(b"\xef\xbb\xbf \t\r\n")
    return b""


def format_of_content(start: bytes) -> str | None:
    if start.startswith(b"PAR1\x15"):
        return "parquet"
    return "json" if looks_like_json(start.decode(errors="replace")) else None


def _refuse_foreign(flags: Flags, format: str) -> None:
    for name, value in vars(flags).items():
        formats = _FORMATS_OF_FLAG.get(name, _DELIMITED)
        if value is not None and format not in formats:
            flag = f"--{'no-' if value is False else ''}{name.replace('_', '-')}"
            raise InputError(
                f"{flag} does not apply to {format} input",
                f"leave it out, or pass --format {'|'.join(formats)}",
            )


def _table_format(paths: list[str], spark: SparkSession | None) -> str | None:
    for path in paths:
        if format := connectors.format_of(path, spark):
            return format
    return None


def _common_format(names: list[str], default: str | None) -> str:
    by_name = {name: _format_of(name) or default for name in names}
    examples: dict[str, str] = {}
    for name in names:
        format = by_name[name] or format_of_content(first_bytes(name))
        if not format:
            advice = f"pass --format {'|'.join(FORMATS)}"
            if examples or any(by_name.values()):
                advice += ", or name only the data files"
            raise InputError(f"cannot tell the format of {name} from its name", advice)
        examples.setdefault(format, name)
    if len(examples) > 1:
        found = ", ".join(f"{name} is {format}" for format, name in examples.items())
        raise InputError(
            f"the inputs mix formats ({found})", "name the files of one format, or pass --format"
        )
    return next(iter(examples))


def _format_of(name: str) -> str | None:
    try:
        if os.path.splitext(name)[1][1:].lower() in unpacking.WORKBOOK_SUFFIXES:
            raise InputError(*unpacking.WORKBOOK)
        if name.lower().endswith(".zip") and zipfile.is_zipfile(name):
            with zipfile.ZipFile(name) as archive:
                name = unpacking.only_member(archive)
    except InputError as error:
        raise InputError(f"{name} {error.cause}", error.remedy) from None
    suffix = _SUFFIX.search(name.lower())
    return _FORMAT_OF_SUFFIX[suffix[1]] if suffix else None
