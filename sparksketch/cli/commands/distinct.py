"""Estimate the number of distinct keys."""

from __future__ import annotations

import argparse

import sparksketch as ss
from sparksketch.cli import answers, arguments
from sparksketch.cli.session import Session

EXAMPLES = [
    "'logs/day=*/' --key user",
    "events.jsonl --by country --key user.id --json",
]


def configure(parser: argparse.ArgumentParser) -> None:
    arguments.add_input(parser, weighted=False)
    arguments.add_by(parser)
    add = parser.add_argument
    add(
        "--relative-error",
        type=arguments.probability,
        default=0.01,
        metavar="E",
        help="default: 0.01",
    )
    add("--confidence", type=arguments.probability, default=0.99, metavar="C", help="default: 0.99")
    answers.Delivery.add_options(parser)


def run(args: argparse.Namespace, session: Session) -> None:
    delivery = answers.Delivery(args, session, args.inputs)
    accuracy = {"relative_error": args.relative_error, "confidence": args.confidence}
    table = session.read()
    if args.by:
        found = ss.count_distinct_by(table.data, table.by, table.keys, **accuracy)
        delivery.send(answers.of_groups(found, len(args.by), {"confidence": args.confidence}))
    else:
        delivery.send(answers.of_estimate(ss.count_distinct(table.data, table.keys, **accuracy)))
