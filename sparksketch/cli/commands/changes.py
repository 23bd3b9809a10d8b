"""Find the keys that changed most, between two inputs or two stored group-testing sketches."""

from __future__ import annotations

import argparse
from typing import Any

import sparksketch as ss
from sparksketch.cli import answers, arguments, reading, storage
from sparksketch.cli.session import Session


def configure(parser: argparse.ArgumentParser) -> None:
    arguments.add_input(parser, "before", "after")
    parser.add_argument(
        "--phi", type=arguments.share, metavar="P", help="keys with this share of all change"
    )
    answers.Delivery.add_options(parser)


def run(args: argparse.Namespace, session: Session) -> None:
    delivery = answers.Delivery(args, session)
    paths = args.before, args.after
    if not args.key and any(storage.is_stored_sketch(path, session) for path in paths):
        old, new = (storage.read_sketch(path, session) for path in paths)
        changed = _between_sketches(old, new, args.phi)
    else:
        if args.phi is None:
            raise ss.ParameterError("give --phi, the least share of the total absolute change")
        before, after = (_aligned(session.read([path], args.key, args.weight)) for path in paths)
        changed = ss.heavy_changes(
            before.data, after.data, before.columns, args.phi, weight=before.weight
        )
    delivery.send(answers.of_hitters(changed))


def _between_sketches(before: Any, after: Any, phi: Any) -> ss.HeavyHitters:
    if not isinstance(before, ss.GroupTesting | ss.ExactCounts):
        raise ss.ParameterError(
            f"a {type(before).__name__} cannot list changed keys; build with --sketch group-testing"
        )
    return (after - before).heavy_hitters(phi=phi)


def _aligned(table: reading.Table) -> reading.Table:
    """Under the same names on both sides, however each file spells its header."""
    from sparksketch.spark.columns import resolve
    from sparksketch.spark.sources import as_frame

    frame = as_frame(table.data)
    keys = {f"key{i}": name for i, name in enumerate(table.columns, 1)}
    names = {**keys, "weight": table.weight} if table.weight else keys
    selected = frame.select(*(resolve(frame, old).alias(new) for new, old in names.items()))
    return reading.Table(selected, list(keys), table.weight and "weight")
