"""Find the most frequent keys, with exact counts."""

from __future__ import annotations

import argparse

import sparksketch as ss
from sparksketch.cli import answers, arguments
from sparksketch.cli.session import Session

EXAMPLES = [
    "sales.csv --key shop --key product --weight amount --top 20",
    "access.log --key path --where 'status >= 500' --phi 0.01",
    "logs/ --by country --key-expr 'lower(url)' --top 10 --output top.html",
]


def configure(parser: argparse.ArgumentParser) -> None:
    arguments.add_input(parser)
    arguments.add_by(parser)
    goal = parser.add_mutually_exclusive_group(required=True).add_argument
    goal("--phi", type=arguments.share, metavar="P", help="keys with at least this share, as 0.01")
    goal("--top", type=arguments.count, metavar="K", help="the K most frequent keys")
    add = parser.add_argument_group("with --phi").add_argument
    add("--method", choices=("auto", "misra_gries", "count_min"))
    add("--verify", action=argparse.BooleanOptionalAction, help="--no-verify: one pass, intervals")
    add("--signed", action="store_const", const=True, help="weights may be negative")
    add("--norm", type=int, choices=(1, 2), help="2: keys with that share of the sum of squares")
    answers.Delivery.add_options(parser)


def run(args: argparse.Namespace, session: Session) -> None:
    names = ("method", "verify", "signed", "norm")
    options = {name: getattr(args, name) for name in names if getattr(args, name) is not None}
    if args.top and options:
        raise ss.ParameterError(f"--{next(iter(options))} goes with --phi, not with --top")
    if args.by and options:
        raise ss.ParameterError(f"--{next(iter(options))} does not go with --by")
    if args.norm == 2 or args.signed:
        asked = "--norm 2" if args.norm == 2 else "--signed"
        if args.verify is False:
            raise ss.ParameterError(f"{asked} needs --verify: its second pass names the keys")
        if args.method == "misra_gries" or (args.method == "count_min" and args.norm == 2):
            raise ss.ParameterError(f"--method {args.method} cannot answer {asked}", "leave it out")
    delivery = answers.Delivery(args, session, args.inputs)
    data, by, keys, weight = session.read()
    if by:
        if args.top:
            found = ss.top_k_by(data, by, keys, args.top, weight=weight)
        else:
            found = ss.heavy_hitters_by(data, by, keys, args.phi, weight=weight)
        delivery.send(answers.of_groups(found, len(by), {"exact": True}))
        return
    if args.top:
        hot = ss.top_k(data, keys, args.top, weight=weight)
    else:
        hot = ss.heavy_hitters(data, keys, args.phi, weight=weight, **options)
    delivery.send(answers.of_hitters(hot))
