"""Answer from a stored sketch: its estimate, its heavy keys, or the counts of given keys."""

from __future__ import annotations

import argparse
import base64
import dataclasses
import datetime as dt
import json
from collections.abc import Callable
from decimal import Decimal

import sparksketch as ss
from sparksketch.cli import answers, arguments, stored
from sparksketch.cli.encoders import CommandResult
from sparksketch.cli.session import Session
from sparksketch.core.key_types import KeyType
from sparksketch.report.frames import Origin
from sparksketch.sketch_state import Totals

EXAMPLES = [
    "week.sketch alice bob",
    "urls.sketch --top 10",
]


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("sketch", metavar="SKETCH", help="a file that build or merge wrote")
    add("keys", nargs="*", metavar="KEY", help='keys to look up; a composite one as ["a", 1]')
    add("--key", action="append", default=[], help="the same, for a key such as --key=-x")
    add("--phi", type=arguments.share, metavar="P", help="list the keys that may have this share")
    add("--top", type=arguments.count, metavar="K", help="list the K largest estimates")
    answers.Delivery.add_options(parser)


def run(args: argparse.Namespace, session: Session) -> None:
    delivery = answers.Delivery(args, session, [args.sketch])
    delivery.send(_answer(stored.read_sketch(args.sketch, session), args))


def _answer(sketch: ss.Sketch, args: argparse.Namespace) -> CommandResult:
    name, origin = type(sketch).__name__, Origin(Totals.of(sketch).key_type)
    totals = {"total": sketch.total, "nulls": sketch.nulls}
    if texts := [*args.keys, *args.key]:
        if not hasattr(sketch, "estimate_many"):
            raise ss.ParameterError(f"a {name} does not know how often a key occurs")
        if args.phi or args.top:
            raise ss.ParameterError("give keys to look up, or --phi or --top, but not both")
        keys = [_key(text, origin.key_type) for text in texts]
        rows = [(key, *e) for key, e in zip(keys, sketch.estimate_many(keys), strict=True)]
        return answers.of_keys(
            ("key", "count", "lower", "upper", "confidence"), rows, totals, origin
        )
    if isinstance(sketch, ss.GroupTesting):
        stored.require_nameable(sketch)
    if hasattr(sketch, "heavy_hitters"):
        hot = sketch.heavy_hitters(phi=args.phi)
        return answers.of_hitters(dataclasses.replace(hot, items=hot.items[: args.top]))
    if hasattr(sketch, "estimate_many"):
        raise ss.ParameterError(f"a {name} keeps no keys to list", "name the keys to look up")
    if args.phi or args.top:
        raise ss.ParameterError(f"a {name} has no heavy keys to list")
    if isinstance(sketch, ss.Reservoir):
        return answers.of_keys(("key",), [(key,) for key in sketch.sample()], totals, origin)
    if not hasattr(sketch, "estimate"):
        raise ss.ParameterError(f"a {name} has no estimate to show")
    return answers.of_estimate(sketch.estimate())


def _instant(text: str) -> dt.datetime:
    moment = dt.datetime.fromisoformat(text.replace("Z", "+00:00"))
    return moment if moment.tzinfo else moment.replace(tzinfo=dt.timezone.utc)


_PARSERS: dict[str, Callable[[str], object]] = {
    "integer": int,
    "float": float,
    "decimal": Decimal,
    "boolean": lambda text: {"true": True, "false": False}[text.lower()],
    "date": dt.date.fromisoformat,
    "timestamp": _instant,
    "timestamp_ntz": dt.datetime.fromisoformat,
    "binary": lambda text: base64.b64decode(text, validate=True),
}


def _key(text: str, key_type: KeyType) -> object:
    """A key of this type, from the form that --json gives it; a string needs no quotes."""

    def convert(value: object, wanted: KeyType) -> object:
        if value is None:
            return None
        if not wanted.children:
            return _PARSERS.get(wanted.kind, str)(str(value))
        if not isinstance(value, list):
            raise ValueError
        if wanted.kind == "array":
            return [convert(part, wanted.children[0]) for part in value]
        return tuple(convert(*pair) for pair in zip(value, wanted.children, strict=True))

    try:
        return convert(json.loads(text, parse_float=str) if key_type.children else text, key_type)
    except (ValueError, KeyError, ArithmeticError):
        example = ', written as a JSON list such as ["a", 1]' if key_type.children else ""
        raise ss.KeyTypeError(
            f"{text!r} is not of the sketch's key type, {key_type}{example}"
        ) from None
