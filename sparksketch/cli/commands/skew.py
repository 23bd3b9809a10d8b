"""Report a key's nulls, distinct values and hot keys, and how uneven a shuffle would be."""

from __future__ import annotations

import argparse

import sparksketch as ss
from sparksketch.cli import answers, arguments
from sparksketch.cli.session import Session

EXAMPLES = [
    "orders --format table --key customer --partitions 2000 --output skew.html",
]


def configure(parser: argparse.ArgumentParser) -> None:
    arguments.add_input(parser, weighted=False)
    add = parser.add_argument
    add("--phi", type=arguments.share, default=0.001, metavar="P", help="a hot key's least share")
    add("--partitions", type=arguments.count, metavar="N", help="of the shuffle")
    answers.Delivery.add_options(parser)


def run(args: argparse.Namespace, session: Session) -> None:
    delivery = answers.Delivery(args, session, args.inputs)
    table = session.read()
    report = ss.skew_report(table.data, table.keys, phi=args.phi, partitions=args.partitions)
    delivery.send(answers.of_skew(report))
