"""Describe what a program can call: `python -m tests.released.surface > tests/released/X.json`.

A description is written once, when its version is released, and never again.
"""

import argparse
import inspect
import json
from pathlib import Path

import sparksketch as ss
from sparksketch.cli.entry import parser

JOBS = Path(ss.__file__).parents[1] / "jobs"
OPERATORS = {f"__{name}__" for name in ["add", "sub", "matmul", "len", "iter", "float", "eq"]}
# What docs/architecture.md promises to a user's own sketch.
HOOKS = {"_absorb", "_combine", "_write", "_read", "_rescale", "_peak", "_for_partition"}
# Programs name these and use what they offer, but only the library makes them.
RESULTS = {
    *("Change", "Contribution", "DistinctCount", "Explanation", "HeavyChanges", "JoinSize"),
    *("ParquetSource", "Route", "SkewReport", "SparseApproximation", "TopChanges"),
}


def describe():
    """{name: description}, where a description is a list of parameters or a dict of facts."""
    surface = {f"job {job.name}": {} for job in JOBS.glob("*.py")}
    for name, value in public_objects().items():
        if name in RESULTS:
            surface[name], name = {}, f"result {name}"
        surface |= _of_class(name, value) if inspect.isclass(value) else {name: _of(value)}
    commands = next(a for a in parser()._actions if isinstance(a, argparse._SubParsersAction))
    for command, arguments in {"": parser(), **commands.choices}.items():
        surface |= _of_command(f"sparksketch {command}".strip(), arguments)
    return dict(sorted(surface.items()))


def breaks(released, current):
    """Each way in which a program that was written for `released` could fail on `current`."""
    for name, old in released.items():
        if name not in current:
            yield f"{name} is gone"
        elif not _extends(old, current[name]):
            yield f"{name} was {old}, and is {current[name]}"


def _extends(old, new):
    if isinstance(old, list) and isinstance(new, list):
        new = [bare if (bare := p.partition("=")[0]) in old else p for p in new]  # gained a default
        in_order, new_in_order = ([p for p in ps if not p.startswith("*, ")] for ps in (old, new))
        is_optional = all("=" in parameter for parameter in set(new) - set(old))
        return new_in_order[: len(in_order)] == in_order and set(old) <= set(new) and is_optional
    if isinstance(old, dict) and isinstance(new, dict):
        return all(
            set(value) <= set(new.get(fact) or ())
            if isinstance(value, list)
            else value == new.get(fact)
            for fact, value in old.items()
        )
    return False


def public_objects():
    return {
        **{name: getattr(ss, name) for name in ss.__all__},
        **{f"functions.{name}": getattr(ss.functions, name) for name in ss.functions.__all__},
        **{f"matrix.{name}": getattr(ss.matrix, name) for name in ss.matrix.__all__},
    }


def _of_class(name, cls):
    if issubclass(cls, Exception):
        return {name: {"bases": [base.__name__ for base in cls.__mro__]}}
    if cls is ss.Batch:  # its methods are internal
        return {name: {}}
    surface = {name: {} if name.startswith("result") else _of(cls)}
    if hasattr(cls, "_fields"):
        surface[f"{name} unpacked"] = {"into": ", ".join(cls._fields)}
    fields = [field for base in cls.__mro__ for field in inspect.get_annotations(base)]
    for member in {*dir(cls), *fields}:
        value = getattr(cls, member, None)
        is_promised = member in OPERATORS or (cls is ss.Sketch and member in HOOKS)
        if (is_promised or not member.startswith("_")) and not inspect.ismethoddescriptor(value):
            surface[f"{name}.{member}"] = _of(value)
    if issubclass(cls, ss.Sketch) and not inspect.isabstract(cls):
        required = [10 for parameter in _of(cls) if "=" not in parameter]
        surface |= {f"{name}.{part}": {} for part in vars(cls(*required)) if part[0] != "_"}
    return surface


def _of(value):
    """A function's parameters in order, with their defaults. `*, ` marks the keyword-only."""
    if not (inspect.isfunction(value) or inspect.isclass(value)):
        return {}
    return [
        "*, " * (p.kind is p.KEYWORD_ONLY) + str(p.replace(annotation=p.empty))
        for p in inspect.signature(value).parameters.values()
        if not p.name.startswith("_")
    ]


def _of_command(command, arguments):
    actions = [a for a in arguments._actions if not isinstance(a, argparse._SubParsersAction)]
    # As a list of parameters, so that a new flag or argument must be optional.
    surface = {
        command: [
            f"*, {a.option_strings[0]}" if a.option_strings else f"{a.dest}[{a.nargs or 1}]"
            for a in actions
            if a.required or not a.option_strings
        ]
    }
    for action in actions:
        for flag in action.option_strings:
            surface[f"{command} {flag}"] = {
                "action": type(action).__name__.strip("_"),
                "default": repr(action.default),
                **({"choices": list(action.choices)} if action.choices else {}),
            }
    return surface


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(facts)}" for name, facts in describe().items())
    print("{", ",\n".join(lines), "}", sep="\n")
