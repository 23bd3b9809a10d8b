"""Merge stored sketches, from files or tables, into one file; or with --by, into a table."""

from __future__ import annotations

import argparse
import functools
from typing import TYPE_CHECKING

import sparksketch as ss
from sparksketch.cli import storage
from sparksketch.cli.session import Session, notify

if TYPE_CHECKING:
    from pyspark.sql import DataFrame


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("inputs", nargs="+", metavar="SKETCH", help="files or tables that build wrote")
    add("--by", action="append", default=[], metavar="COL", help="a column of the tables to keep")
    add("--column", default="sketch", metavar="COL", help="of the tables (default: sketch)")
    add("--output", required=True, metavar="PATH")
    add("--overwrite", action="store_true", help="replace the output if it exists")


def run(args: argparse.Namespace, session: Session) -> None:
    if args.by:
        output = storage.TableOutput(args.output, args.overwrite, session, raw=[])
        tables = (_table(path, args, session) for path in args.inputs)
        together = functools.reduce(lambda a, b: a.unionByName(b, True), tables)
        output.write(ss.merge_by(together, args.by, args.column))
        notify(f"wrote a table of merged sketches to {args.output}")
        return
    file = storage.FileOutput(args.output, args.overwrite, session)
    first, *others = args.inputs
    merged = _sketch(first, args, session)
    for path in others:
        try:
            merged.merge(_sketch(path, args, session))
        except ss.IncompatibleSketchError as error:
            raise type(error)(f"{first} and {path}: {error}") from None
    file.write(merged.to_bytes())
    notify(f"wrote {merged!r} to {args.output}")


def _sketch(path: str, args: argparse.Namespace, session: Session) -> ss.Sketch:
    if not storage.is_table(path, session):
        return storage.read_sketch(path, session)
    try:
        return ss.collect_sketch(_table(path, args, session), args.column)
    except ss.CorruptSketchError as error:
        raise type(error)(f"{path}: {error}") from None


def _table(path: str, args: argparse.Namespace, session: Session) -> DataFrame:
    from sparksketch.spark.columns import find

    if not storage.is_table(path, session):
        raise ss.InputError(f"{path} is no table of sketches, so it has no columns for --by")
    table = ss.parquet(session.spark, path).to_df()
    for name in (*args.by, args.column):
        find(table, name)  # in a union, a column that one table lacks would pass as null
    return table
