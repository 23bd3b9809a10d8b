"""Functions of strings. Those that only compare or move bytes take any, as Spark's do."""

from __future__ import annotations

import pyarrow as pa
import pyarrow.compute as pc

from sparksketch import kernels
from sparksketch.expressions.entry import CatalystNode, Function, UnsupportedNode
from sparksketch.expressions.kinds import is_text
from sparksketch.expressions.tree import Expression, Literal, Statistics
from sparksketch.expressions.values import (
    Values,
    from_numpy,
    is_ascii,
    nulls_like,
    require_utf8,
    text_of,
)

_LONGEST = 2**31 - 1


class _OfText(Function):
    takes = is_text


class StringTrim(_OfText):
    """`trim(s)`, `trim(BOTH '/' FROM s)`
    Of constant ASCII characters
    """

    arrow_name = "ascii_trim"

    def configure(self, node: CatalystNode) -> None:
        given = self.options()
        self.characters, self.is_total = given[0] if given else " ", not given
        if not self.characters.isascii():
            raise UnsupportedNode("of characters beyond ASCII")

    def apply(self, text: pa.Array) -> pa.Array:
        if not self.is_total:
            require_utf8(text)
        return getattr(pc, self.arrow_name)(text, self.characters)


StringTrim.register("StringTrimLeft", "`ltrim(s)`", "As `trim`", arrow_name="ascii_ltrim")
StringTrim.register("StringTrimRight", "`rtrim(s)`", "As `trim`", arrow_name="ascii_rtrim")


class OctetLength(_OfText):
    """`octet_length(s)`"""

    is_total = True

    def apply(self, text: pa.Array) -> pa.Array:
        return pc.binary_length(text).cast(self.type)


class Length(_OfText):
    """`length(s)`"""

    def apply(self, text: pa.Array) -> pa.Array:
        require_utf8(text)
        return (pc.binary_length if is_ascii(text) else pc.utf8_length)(text).cast(self.type)


class StaticInvoke(_OfText):
    """A `CHAR(n)` column, which Spark pads as it reads
    No other function that Spark calls in this way
    """

    def operands(self, node: CatalystNode) -> list[Expression]:
        owner, name = node.member("staticObject"), node.member("functionName")
        if not (owner.endswith(".CharVarcharCodegenUtils") and name == "readSidePadding"):
            raise UnsupportedNode(f"of {name}")
        return node.arguments()

    def configure(self, node: CatalystNode) -> None:
        [self.width] = self.options()

    def most_bytes(self, given: int, rows: int) -> int:
        return given + rows * int(self.width)

    def apply(self, text: pa.Array) -> pa.Array:
        require_utf8(text)
        return pc.utf8_rpad(text, self.width)


class Substring(_OfText):
    """`substring(s, 1, 3)`, `left(s, 3)`, `right(s, 3)`
    At constant places
    """

    def configure(self, node: CatalystNode) -> None:
        position, length = self.options()
        self.start = position - 1 if position > 0 else position
        self.stop = self.start + length
        if length <= 0:
            self.start = self.stop = 0
        elif self.start < 0 <= self.stop:
            self.stop = _LONGEST

    def apply(self, text: pa.Array) -> pa.Array:
        require_utf8(text)
        return pc.utf8_slice_codeunits(text, self.start, self.stop)


class Concat(_OfText):
    """`concat(s, t)`, `s || t`
    Of strings
    """

    is_total = True

    def apply(self, *parts: Values) -> pa.Array:
        return pc.binary_join_element_wise(*parts, text_of(""))


class ConcatWs(_OfText):
    """`concat_ws('-', s, t)`
    Of strings, with a constant separator
    """

    is_total, keeps_nulls = True, False

    def configure(self, node: CatalystNode) -> None:
        separator, self.arguments = self.arguments[0], self.arguments[1:]
        if not isinstance(separator, Literal) or separator.one.null_count:
            raise UnsupportedNode("with an argument that is not a constant")
        if not self.arguments or not all(is_text(part.type) for part in self.arguments):
            raise UnsupportedNode("of this type")
        self.separator = separator.one

    def most_bytes(self, given: int, rows: int) -> int:
        return given + rows * (len(self.arguments) - 1) * len(self.separator[0].as_buffer())

    def apply(self, *parts: Values) -> pa.Array:
        separator, nothing = self.separator[0], text_of("")
        joined, *others = parts
        for part in others:  # Arrow's own skipping of nulls loses a row that has nothing else
            joined = pc.coalesce(pc.binary_join_element_wise(joined, part, separator), joined, part)
        return pc.coalesce(joined, nothing)


class StringReplace(_OfText):
    """`replace(s, 'a', 'b')`
    Of constants
    """

    def configure(self, node: CatalystNode) -> None:
        self.old, self.new = self.options()

    def most_bytes(self, given: int, rows: int) -> int:
        return max(given * len(self.new.encode()) // max(len(self.old), 1), given)

    def apply(self, text: pa.Array) -> pa.Array:
        require_utf8(text)
        return pc.replace_substring(text, self.old, self.new) if self.old else text


class _SubstringTest(_OfText):
    is_total = True

    def configure(self, node: CatalystNode) -> None:
        self.sought = self.options()[0].encode()


class StartsWith(_SubstringTest):
    """`startswith(s, 'a')`, `s LIKE 'a%'`
    Of a constant
    """

    def apply(self, text: pa.Array) -> pa.Array:
        return pc.starts_with(text, self.sought)

    def may_be(self, truth: bool, statistics: Statistics) -> bool:
        return not truth or self.arguments[0].bounds(statistics).may_start_with(self.sought)


class EndsWith(_SubstringTest):
    """`endswith(s, 'a')`, `s LIKE '%a'`
    Of a constant
    """

    def apply(self, text: pa.Array) -> pa.Array:
        return pc.ends_with(text, self.sought)


class Contains(_SubstringTest):
    """`contains(s, 'a')`, `s LIKE '%a%'`
    Of a constant
    """

    def apply(self, text: pa.Array) -> pa.Array:
        return nulls_like(text, from_numpy(kernels.contains(text, self.sought), self.type))
