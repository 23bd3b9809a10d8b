"""Decide the format of the inputs from their names, without starting Spark."""

from __future__ import annotations

import argparse
from pathlib import PurePosixPath

from sparksketch.core.errors import InputError
from sparksketch.readers.text.files import COMPRESSION_SUFFIXES, local_files
from sparksketch.readers.text.request import FORMATS, Flags

_FORMAT_OF_SUFFIX = {
    **dict.fromkeys((".parquet", ".parq", ".pq"), "parquet"),
    **dict.fromkeys((".tsv", ".tab"), "tsv"),
    **dict.fromkeys((".json", ".jsonl", ".ndjson"), "json"),
    **dict.fromkeys((".txt", ".text", ".log"), "text"),
    ".csv": "csv",
    ".orc": "orc",
}


def check(paths: list[str], args: argparse.Namespace) -> str:
    """The inputs' format, after refusing missing paths and flags that do not apply to it."""
    flags = Flags.of(args)
    if args.format == "table":
        if len(paths) != 1:
            raise InputError(f"--format table reads one table, but {len(paths)} were named")
        names = paths
    else:
        names = [name for path in paths for name in local_files(path) or [path]]
    format: str = args.format or _common_format(names, "text" if flags.tokens else None)
    flags.refuse_those_foreign_to(format)
    return format


def _common_format(names: list[str], default: str | None) -> str:
    examples = {_format_of(name) or default: name for name in reversed(names)}
    if None in examples:
        advice = f"pass --format {'|'.join(FORMATS)}"
        if len(examples) > 1:
            advice += ", or name only the data files"
        raise InputError(f"cannot tell the format of {examples[None]} from its name; {advice}")
    if len(examples) > 1:
        found = ", ".join(f"{name} is {format}" for format, name in examples.items())
        raise InputError(
            f"the inputs mix formats ({found}); name the files of one format, or pass --format"
        )
    return str(next(iter(examples)))


def _format_of(name: str) -> str | None:
    path = PurePosixPath(name.lower())
    if path.suffix in COMPRESSION_SUFFIXES:
        path = path.with_suffix("")
    return _FORMAT_OF_SUFFIX.get(path.suffix)
