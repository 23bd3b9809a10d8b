"""What an entry of the registry is, and what it may ask of its node in Spark's plan."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, ClassVar, NamedTuple, Protocol

import pyarrow as pa
import pyarrow.compute as pc

from sparksketch.core.unsupported import Unsupported
from sparksketch.expressions.kinds import is_simple
from sparksketch.expressions.tree import Expression, Literal, RowBatch
from sparksketch.expressions.values import UnsupportedValue, Values, at_codes, plain
from sparksketch.expressions.zones import Zone

REGISTRY: dict[str, Registration] = {}  # by Catalyst's name


class Registration(NamedTuple):
    entry: type[Entry]
    attributes: Mapping[str, Any]  # of its instances
    written: str  # this and the limits are its row in the manual
    limits: str


class UnsupportedNode(Unsupported):
    """Why a node is outside its entry. It never quotes a literal, which may be a secret."""


class CatalystNode(Protocol):
    """One of Catalyst's expressions, on the driver."""

    name: str  # of its class

    @property
    def type(self) -> pa.DataType: ...

    def arguments(self, member: str = "children") -> list[Expression]:
        """The expressions in a member that lists some."""

    def chained(self) -> list[Expression]:
        """The operands of a chain of its own class, such as `a AND b AND c`, however long."""

    def member(self, name: str) -> str:
        """As text."""

    def constants(self, member: str, kind: pa.DataType) -> pa.Array:
        """The values in a member that is a collection."""

    def setting(self, name: str) -> str | None:
        """Of the session, and None unless it is set; or `user.language`, as the JVM has it now."""

    def zone(self) -> Zone:
        """That of an expression on times."""


class Entry(Expression):
    """A public subclass is the entry for the Catalyst class of its name.

    Its docstring is its row in the manual: how it is written, then a line on any limits.
    The constructor raises `UnsupportedNode` for a node outside them.
    """

    takes: ClassVar[Callable[[pa.DataType], bool]] = is_simple  # of its first argument
    is_total: bool = False  # no value makes it `UnsupportedValue`

    def __init_subclass__(cls) -> None:
        if not cls.__name__.startswith("_") and cls.__module__ != __name__:
            written, *limits = inspect.cleandoc(cls.__doc__ or "").splitlines()
            cls.register(cls.__name__, written, " ".join(limits))

    @classmethod
    def register(cls, name: str, written: str, limits: str = "", **attributes: Any) -> None:
        """Let it serve a Catalyst class that needs no code of its own, but only these values."""
        REGISTRY[name] = Registration(cls, attributes, written, limits)

    def __init__(self, node: CatalystNode) -> None:
        self.name = node.name
        vars(self).update(REGISTRY[node.name].attributes)
        self.arguments = tuple(self.operands(node))
        if not self.arguments or not type(self).takes(self.arguments[0].type):
            raise UnsupportedNode("of this type")
        self.type = self.type_of(node)
        self.configure(node)
        self.depth = 1 + max(argument.depth for argument in self.arguments)
        self.may_fail = not self.is_total or any(argument.may_fail for argument in self.arguments)

    def operands(self, node: CatalystNode) -> list[Expression]:
        return node.arguments()

    def type_of(self, node: CatalystNode) -> pa.DataType:
        return node.type

    def configure(self, node: CatalystNode) -> None:
        """Take from the node what evaluating needs. The node does not travel to the executors."""

    def options(self) -> list[Any]:
        """The values of all arguments but the first, which must be constants. They cease to be."""
        self.arguments, others = self.arguments[:1], self.arguments[1:]
        values = [other.one[0].as_py() if isinstance(other, Literal) else None for other in others]
        if None in values:
            raise UnsupportedNode("with an argument that is not a constant")
        return values


class Function(Entry):
    """An entry that needs all its arguments in every row."""

    keeps_nulls: ClassVar[bool] = True  # a null argument gives null
    arrow_name: str  # of Arrow's function, unless `apply` computes it in another way

    def apply(self, *arguments: Any) -> pa.Array:
        """Each is `plain`. Constants are scalars, but one argument at least is an array."""
        return pc.call_function(self.arrow_name, list(arguments))

    def evaluate(self, rows: RowBatch) -> pa.Array:
        varying = [a for a in self.arguments if not isinstance(a, Literal)] or self.arguments[:1]

        def applied(*arrays: pa.Array) -> pa.Array:
            given = iter(map(plain, arrays))
            values: list[Values] = [
                argument.one[0]
                if isinstance(argument, Literal) and argument is not varying[0]
                else next(given)
                for argument in self.arguments
            ]
            return self.apply(*values)

        first, *others = (rows[argument] for argument in varying)
        is_coded = pa.types.is_dictionary(first.type) and len(first.dictionary) <= len(first)
        if is_coded and self.keeps_nulls and not others:
            with suppress(UnsupportedValue):  # perhaps for a value that none of these rows has
                return at_codes(applied(first.dictionary), first.indices)
        try:
            return applied(first, *others)
        except UnsupportedValue as value:
            raise Unsupported(f"its expression {self.name} met {value}") from None
