"""Store a sketch of the input in a file; or with --by, one for each group in a table."""

from __future__ import annotations

import argparse
import inspect
import re

import sparksketch as ss
from sparksketch.cli import arguments, outputs
from sparksketch.cli.messages import notify
from sparksketch.cli.session import Session

EXAMPLES = [
    "monday/ --key user --sketch count-min --epsilon 0.0001 --output monday.sketch",
    "logs/ --by day --key user --sketch hyperloglog --output daily/",
    "logs/ --by day --key user --sketch theta --lg-k 14 --output daily/",
    "ids.csv --key-expr 'cast(id AS bigint)' --sketch group-testing --output ids.sketch",
]
_PUBLIC = [*vars(ss).values(), *vars(ss.datasketches).values()]
_CLASSES = [c for c in _PUBLIC if isinstance(c, type) and issubclass(c, ss.Sketch)]
_PARAMETERS: dict[str, tuple[type, str]] = {
    "epsilon": (float, "the error allowed, as a share"),
    "delta": (float, "the chance of a larger error"),
    "phi": (float, "the least share of a heavy key"),
    "phi_low": (float, "no key below this share is listed"),
    "relative_error": (float, "the standard error of a distinct count"),
    "width": (int, "counters in each row of the table, instead of --epsilon"),
    "depth": (int, "rows of the table, instead of --delta"),
    "counters": (int, "how many to keep"),
    "bitmaps": (int, "how many to keep, instead of --relative-error"),
    "precision": (int, "keep 2 to this power of registers"),
    "lg_k": (int, "keep 2 to this power of registers or hashes"),
    "copies": (int, "independent estimators"),
    "groups": (int, "take the median of so many groups of copies"),
    "capacity": (int, "the most keys to keep"),
    "level": (int, "keep one key in 2 to this power"),
    "size": (int, "rows in the sample"),
    "seed": (int, "of the hashes or the coins; sketches that are to merge need the same hashes"),
    "signed": (bool, "take negative weights"),
    "replace": (bool, "sample with replacement"),
}


def _kind(name: str) -> str:
    return re.sub("[-_]", "", name).lower()


def _name(cls: type) -> str:
    words = re.sub("(?<=[a-z])(?=[A-Z])", "-", cls.__name__).lower()
    return words.replace("hyper-log-log", "hyperloglog")


_NAMED = {_name(cls): cls for cls in sorted(_CLASSES, key=_name) if cls is not ss.Sketch}


def _sketch_class(name: str) -> type[ss.Sketch]:
    for known, cls in _NAMED.items():
        if _kind(known) == _kind(name):
            return cls
    raise argparse.ArgumentTypeError(f"there is no sketch {name!r}; there are {', '.join(_NAMED)}")


def _taken(cls: type) -> list[str]:
    return [name for name in inspect.signature(cls).parameters if name in _PARAMETERS]


def _flag(parameter: str) -> str:
    return "--" + parameter.replace("_", "-")


def configure(parser: argparse.ArgumentParser) -> None:
    arguments.add_input(parser)
    add = parser.add_argument
    add("--sketch", type=_sketch_class, required=True, metavar="KIND", help="one of those below")
    arguments.add_by(parser)
    add("--output", required=True, metavar="PATH", help="a file; with --by, a folder")
    add("--overwrite", action="store_true", help="replace the output if it exists")
    lines = (f"{name:<19}{' '.join(map(_flag, _taken(cls)))}" for name, cls in _NAMED.items())
    add = parser.add_argument_group("each sketch's parameters", "\n".join(lines)).add_argument
    for name, (kind, meaning) in _PARAMETERS.items():
        if kind is bool:
            add(_flag(name), action="store_const", const=True, help=meaning)
        else:
            add(_flag(name), type=kind, metavar="N" if kind is int else "X", help=meaning)


def run(args: argparse.Namespace, session: Session) -> None:
    template = _template(args)
    if args.by:
        session.input(args.inputs)  # checks it before the output starts a JVM
        output = outputs.TableOutput(args.output, args.overwrite, session, args.inputs)
        table = session.read()
        output.write(ss.aggregate_by(table.data, table.by, table.keys, template, table.weight))
        notify(f"wrote a table of {type(template).__name__} sketches to {args.output}")
        return
    file = outputs.FileOutput(args.output, args.overwrite, session, args.inputs)
    table = session.read()
    sketch = ss.aggregate(table.data, table.keys, template, weight=table.weight)
    session.confirm_inputs()
    file.write(sketch.to_bytes())
    notify(f"wrote {sketch!r} to {args.output}")


def _template(args: argparse.Namespace) -> ss.Sketch:
    given = {name: getattr(args, name) for name in _PARAMETERS if getattr(args, name) is not None}
    taken = _taken(args.sketch)
    if foreign := [name for name in given if name not in taken]:
        flags = ", ".join(map(_flag, taken)) or "no parameters"
        raise ss.ParameterError(
            f"{args.sketch.__name__} has no {_flag(foreign[0])}; it takes {flags}"
        )
    return args.sketch(**given)
