"""Look Catalyst's expressions up in the registry. What has no entry, or is outside it, is named."""

from __future__ import annotations

import functools
import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace

import pyarrow as pa

from sparksketch.core.unsupported import Unsupported
from sparksketch.expressions import REGISTRY
from sparksketch.expressions.entry import UnsupportedNode
from sparksketch.expressions.tree import ColumnRef, Expression, Literal
from sparksketch.expressions.zones import Zone
from sparksketch.spark.internals.jvm import Jvm, class_of, elements
from sparksketch.spark.internals.spark_types import arrow_type, arrow_values
from sparksketch.spark.internals.zone_rules import zone_named
from sparksketch.spark.shims import JavaObject

_PACKAGE = "org.apache.spark.sql.catalyst.expressions."
_DEEPEST = 100  # expressions are translated, evaluated and pickled by recursion


@dataclass(frozen=True)
class Scope:
    """What the expressions of one operator can refer to."""

    jvm: Jvm
    settings: Mapping[str, str]
    attributes: Mapping[int, Expression]  # by their ids
    depth: int = 0

    def translated(self, java: JavaObject) -> Expression:
        """Raises `Unsupported`."""
        node = _JvmNode(java, replace(self, depth=self.depth + 1))
        try:
            found = node.translated() if self.depth <= _DEEPEST else None
            if found is None or found.depth > _DEEPEST:
                raise UnsupportedNode(f"nested over {_DEEPEST} deep")
        except UnsupportedNode as limit:
            expression = f"{node.name.rpartition('.')[2]} {limit}".strip()
            raise Unsupported(f"only Spark can compute its expression {expression}") from None
        return found


class _JvmNode:
    """The registry's `CatalystNode`."""

    def __init__(self, java: JavaObject, scope: Scope) -> None:
        self._java, self._scope = java, scope
        self.name = class_of(java).removeprefix(_PACKAGE).removeprefix("objects.")

    def translated(self) -> Expression:
        java, jvm = self._java, self._scope.jvm
        match self.name:
            case "AttributeReference":
                return self._scope.attributes[java.exprId().id()]
            case "Alias":
                return self._scope.translated(java.child())
            case "Literal":
                return Literal(self._values(jvm.each([java], "value"), self.type))
            case "GetStructField":
                whole = self._scope.translated(java.child())
                if not isinstance(whole, ColumnRef):
                    raise UnsupportedNode("of a computed struct")
                return ColumnRef((*whole.path, whole.type[java.ordinal()].name), self.type)
        if self.name not in REGISTRY:
            raise UnsupportedNode
        return REGISTRY[self.name].entry(self)

    @functools.cached_property
    def type(self) -> pa.DataType:
        if (kind := arrow_type(json.loads(self._java.dataType().json()))) is None:
            raise UnsupportedNode("of this type")
        return kind

    def arguments(self, member: str = "children") -> list[Expression]:
        return list(map(self._scope.translated, elements(getattr(self._java, member)())))

    def chained(self) -> list[Expression]:
        operands, waiting = [], [self._java]
        while waiting:
            part = waiting.pop()
            if class_of(part) == _PACKAGE + self.name:
                waiting += part.right(), part.left()
            else:
                operands.append(self._scope.translated(part))
        return operands

    def member(self, name: str) -> str:
        value = getattr(self._java, name)()
        return str(value).lower() if isinstance(value, bool) else str(value)

    def constants(self, member: str, kind: pa.DataType) -> pa.Array:
        return self._values(self._scope.jvm.as_list(getattr(self._java, member)()), kind)

    def setting(self, name: str) -> str | None:
        if name != "user.language":
            return self._scope.settings.get(name)
        options = self._scope.settings.get("spark.executor.extraJavaOptions", "")
        is_local = re.fullmatch(r"local(\[.*\])?", self._scope.settings.get("spark.master", ""))
        of_executors = re.findall(r"-Duser\.language=\W?(\w+)", options)
        if of_executors and not is_local:
            return str(of_executors[-1])
        # The property of that name does not follow `Locale.setDefault`.
        return str(self._scope.jvm.named("java.util.Locale", "getDefault")().getLanguage())

    def zone(self) -> Zone:
        return zone_named(self._scope.jvm, self._java.zoneId().getId())

    def _values(self, listed: JavaObject, kind: pa.DataType) -> pa.Array:
        jvm = self._scope.jvm
        if (array := arrow_values(jvm.fetch_each(listed, "toString"), kind)) is None:
            raise UnsupportedNode("of bytes, or of a nested type")
        return array
