"""Store a sketch of the input in a file; or with --by, one for each group in a table."""

from __future__ import annotations

import argparse
import inspect
import re
from typing import Any

import sparksketch as ss
from sparksketch.cli import arguments, outputs
from sparksketch.cli.session import Session, notify

_CLASSES = [c for c in vars(ss).values() if isinstance(c, type) and issubclass(c, ss.Sketch)]
_PARAMETERS: dict[str, Any] = {
    **dict.fromkeys(("epsilon", "delta", "phi", "phi_low", "relative_error"), float),
    **dict.fromkeys(("width", "depth", "counters", "bitmaps", "precision"), int),
    **dict.fromkeys(("copies", "capacity", "size", "seed", "groups", "level"), int),
    **dict.fromkeys(("signed", "replace"), bool),
}


def _kind(name: str) -> str:
    return re.sub("[-_]", "", name).lower()


_KINDS = {_kind(cls.__name__): cls for cls in _CLASSES if cls is not ss.Sketch}


def _sketch_class(name: str) -> type[ss.Sketch]:
    if _kind(name) not in _KINDS:
        raise argparse.ArgumentTypeError(f"there is no sketch {name!r}; there are {_kind_names()}")
    return _KINDS[_kind(name)]


def _kind_names() -> str:
    names = (re.sub("(?<=[a-z])(?=[A-Z])", "-", cls.__name__).lower() for cls in _KINDS.values())
    return ", ".join(sorted(names)).replace("hyper-log-log", "hyperloglog")


def _flag(parameter: str) -> str:
    return "--" + parameter.replace("_", "-")


def configure(parser: argparse.ArgumentParser) -> None:
    arguments.add_input(parser)
    add = parser.add_argument
    add("--sketch", type=_sketch_class, required=True, metavar="KIND", help=_kind_names())
    arguments.add_by(parser)
    add("--output", required=True, metavar="PATH")
    add("--overwrite", action="store_true", help="replace the output if it exists")
    add = parser.add_argument_group("the sketch's parameters, as in Python").add_argument
    for name, kind in _PARAMETERS.items():
        if kind is bool:
            add(_flag(name), action="store_const", const=True)
        else:
            add(_flag(name), type=kind, metavar="N" if kind is int else "X")


def run(args: argparse.Namespace, session: Session) -> None:
    template = _template(args)
    if args.by:
        output = outputs.TableOutput(args.output, args.overwrite, session, args.inputs)
        table, by = session.read_groups(args, args.weight)
        output.write(ss.aggregate_by(table.data, by, table.columns, template, table.weight))
        notify(f"wrote a table of {type(template).__name__} sketches to {args.output}")
        return
    file = outputs.FileOutput(args.output, args.overwrite, session, args.inputs)
    table = session.read(args.inputs, args.key, args.weight)
    sketch = ss.aggregate(table.data, table.columns, template, weight=table.weight)
    file.write(sketch.to_bytes())
    notify(f"wrote {sketch!r} to {args.output}")


def _template(args: argparse.Namespace) -> ss.Sketch:
    given = {name: getattr(args, name) for name in _PARAMETERS if getattr(args, name) is not None}
    taken = [name for name in inspect.signature(args.sketch).parameters if name in _PARAMETERS]
    for name in given.keys() - taken:
        flags = ", ".join(map(_flag, taken)) or "no parameters"
        raise ss.ParameterError(f"{args.sketch.__name__} has no {_flag(name)}; it takes {flags}")
    return args.sketch(**given)
