"""Find the keys that changed most, between two inputs or two stored group-testing sketches."""

from __future__ import annotations

import argparse
from decimal import Decimal
from typing import TYPE_CHECKING

import sparksketch as ss
from sparksketch.cli import answers, arguments, stored
from sparksketch.cli.reading.inputs import OpenedInput, as_frame
from sparksketch.cli.session import Session
from sparksketch.report.changes import EstimatedChanges
from sparksketch.report.text import distinct_names

if TYPE_CHECKING:
    from pyspark.sql import DataFrame

EXAMPLES = [
    "monday/ tuesday/ --key url --top 20",
    "monday.sketch tuesday.sketch --phi 0.01",
]


def configure(parser: argparse.ArgumentParser) -> None:
    arguments.add_input(parser, "before", "after")
    goal = parser.add_mutually_exclusive_group().add_argument
    goal("--phi", type=arguments.share, metavar="P", help="keys with this share of all change")
    goal("--top", type=arguments.count, metavar="K", help="the K keys that moved most; faster")
    answers.Delivery.add_options(parser)


def run(args: argparse.Namespace, session: Session) -> None:
    paths = args.before, args.after
    delivery = answers.Delivery(args, session, paths)
    changed: ss.HeavyHitters
    if not args.key and any(stored.is_sketch(path, session) for path in paths):
        if args.top or args.where:
            raise ss.ParameterError("--top and --where need the rows", "two sketches answer --phi")
        old, new = (stored.read_sketch(path, session) for path in paths)
        changed = _between_sketches(old, new, args.phi)
    else:
        if args.phi is None and not args.top:
            raise ss.ParameterError(
                "give --top, or --phi: the least share of the total absolute change"
            )
        inputs = [session.input([path]) for path in paths]  # both are checked before a JVM starts
        tables = [each.open() for each in inputs]
        names = distinct_names(_used(tables[0]))
        before, after = (_renamed(table, names) for table in tables)
        keys, weight = names[: len(tables[0].keys)], tables[0].weight and names[-1]
        if args.top:
            changed = ss.top_changes(before, after, keys, args.top, weight=weight)
        else:
            changed = ss.heavy_changes(before, after, keys, args.phi, weight=weight)
    delivery.send(answers.of_hitters(changed))


def _between_sketches(before: ss.Sketch, after: ss.Sketch, phi: Decimal | None) -> EstimatedChanges:
    if not (isinstance(before, ss.GroupTesting) and isinstance(after, ss.GroupTesting)):
        raise ss.ParameterError("only two sketches built with --sketch group-testing list changes")
    difference = after - before
    stored.require_nameable(difference)
    hot = difference.heavy_hitters(phi)
    nulls = before.nulls + after.nulls
    return EstimatedChanges(hot.items, hot._whole, nulls, False, hot.confidence, hot._origin)


def _used(table: OpenedInput) -> list[str]:
    return [*table.keys, table.weight] if table.weight else table.keys


def _renamed(table: OpenedInput, names: list[str]) -> DataFrame:
    """Both sides need the same names, however each file spells its header."""
    from sparksketch.spark.engine.columns import find

    pairs = list(zip(_used(table), names, strict=True))
    return as_frame(table.data).transform(
        lambda frame: frame.select(*(find(frame, old).column.alias(new) for old, new in pairs))
    )
