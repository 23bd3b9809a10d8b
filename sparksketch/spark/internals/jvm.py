"""Look at the driver's JVM objects. Each py4j call is a round trip, so lists cross in bulk."""

from __future__ import annotations

import functools
import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from pyspark.sql import SparkSession

from sparksketch.spark.engine.jobs import unlogged
from sparksketch.spark.shims import JavaObject, is_connect

_CONVERTERS = "scala.collection.JavaConverters"
_COMMONS = "org.apache.commons.collections4"  # which Spark ships
_REFLECT = "org.apache.commons.lang3.reflect"
_INVOKER = f"{_COMMONS}.functors.InvokerTransformer"

_Method = str | tuple[JavaObject, ...]


def class_of(instance: JavaObject) -> str:
    """The exact class: a subclass may read something else."""
    return str(instance.getClass().getName())


def elements(sequence: JavaObject) -> list[JavaObject]:
    """Of a short Scala sequence."""
    return [sequence.apply(position) for position in range(sequence.size())]


class Jvm:
    def __init__(self, gateway: JavaObject) -> None:
        self._gateway = gateway
        self._known: dict[object, JavaObject] = {}  # looking a name up is a round trip too
        self._mapper = self.named("com.fasterxml.jackson.databind.ObjectMapper")()

    def named(self, name: str, member: str | None = None) -> JavaObject:
        """A class, or one of its static methods."""
        if (name, member) not in self._known:
            from py4j.java_gateway import JavaPackage
            from py4j.protocol import Py4JError

            owner = self.named(name) if member else self._gateway.jvm
            found = getattr(owner, member or name)
            if isinstance(found, JavaPackage):  # which py4j takes any unknown name for
                raise Py4JError(f"{name} does not exist in the JVM")
            self._known[name, member] = found
        return self._known[name, member]

    def singleton(self, name: str) -> JavaObject:
        """A Scala object, for the methods that its class does not offer as static ones."""
        return self.named(name + "$", "MODULE$")

    def as_list(self, collection: JavaObject) -> JavaObject:
        """A Scala collection as a Java one."""
        return self.named(_CONVERTERS, "asJavaCollection")(collection)

    def as_scala(self, values: JavaObject) -> JavaObject:
        """A Java or Python list as a Scala one."""
        return self.named(_CONVERTERS, "asScalaBuffer")(values).toList()

    def as_dict(self, mapping: JavaObject) -> dict[str, str]:
        """Of a Scala map of strings."""
        return dict(self.fetch(self.named(_CONVERTERS, "mapAsJavaMap")(mapping)))

    def each(self, objects: JavaObject, *methods: _Method) -> JavaObject:
        """A Java list of `x.first().second()` for each x, in which null stays null.

        A method with arguments is its name, then a (class, value) pair for each. One that a
        class has from a hidden parent is `Interface#name`, and takes no nulls.
        """
        collect = self.named(f"{_COMMONS}.CollectionUtils", "collect")
        for name, *arguments in ((m,) if isinstance(m, str) else m for m in methods):
            if arguments:
                classes = self.array("java.lang.Class", [cls for cls, _ in arguments])
                values = self.array("java.lang.Object", [value for _, value in arguments])
                call = self.named(_INVOKER)(name, classes, values)
            elif "#" in name:
                call = self._transformer(name)
            else:
                call = self.named(_INVOKER, "invokerTransformer")(name)
            objects = collect(objects, call)
        return objects

    def fetch_each(self, objects: JavaObject, *methods: _Method) -> list[Any]:
        """As `each`, where the last method gives strings or numbers: a Python list."""
        return self.fetch(self.each(objects, *methods))

    def flattened(self, sequences: JavaObject) -> JavaObject:
        """From a Java list of Scala sequences, one Java list."""
        return self.as_list(self.as_scala(sequences).flatten(self.identity))

    def joined(self, lists: JavaObject) -> JavaObject:
        """From a Java list of Java lists, one."""
        iterators = self.each(lists, "java.lang.Iterable#iterator")
        chained = self.named(f"{_COMMONS}.iterators.IteratorChain")(iterators)
        return self.named(f"{_COMMONS}.IteratorUtils", "toList")(chained)

    @functools.cached_property
    def identity(self) -> JavaObject:
        """The Scala function."""
        return self.named("scala.Predef", "$conforms")()

    @functools.cached_property
    def does_nothing(self) -> JavaObject:
        """A Scala function without arguments."""
        return self.deferred("", "java.lang.String", "length")

    def some(self, value: JavaObject) -> JavaObject:
        return self.named("scala.Option", "apply")(value)

    def class_names(self, objects: JavaObject) -> list[str]:
        return self.fetch_each(objects, "getClass", "getName")

    def picked(self, objects: JavaObject, positions: list[int]) -> JavaObject:
        """From a Java list, those at these positions, as a Scala list."""
        at = self.as_scala(self.copied(objects)).toVector()  # which is a function of a position
        return self.as_scala(self.send(positions)).iterator().map(at).toList()

    def copied(self, objects: JavaObject) -> JavaObject:
        return self.named("java.util.ArrayList")(objects)

    def call_hidden(self, instance: JavaObject, method: str, *arguments: JavaObject) -> JavaObject:
        """A method that is not public."""
        invoke = self.named(f"{_REFLECT}.MethodUtils", "invokeMethod")
        return invoke(instance, True, method, self.array("java.lang.Object", arguments))

    def read_hidden(self, instance: JavaObject, field: str) -> JavaObject:
        return self.named(f"{_REFLECT}.FieldUtils", "readField")(instance, field, True)

    def fetch(self, values: JavaObject) -> Any:
        """A Java list or map of strings and numbers, as Python's."""
        return json.loads(self._mapper.writeValueAsString(values))

    def send(self, values: dict[str, str] | Sequence[object]) -> JavaObject:
        """As a Java map or list."""
        return self._mapper.readValue(json.dumps(values), self.class_named("java.lang.Object"))

    def class_named(self, name: str) -> JavaObject:
        if name == "int":
            return self.named("java.lang.Integer").TYPE
        if name not in self._known:
            self._known[name] = self.loader.loadClass(name)
        return self._known[name]

    @property
    def loader(self) -> JavaObject:
        return self.named("java.lang.Thread").currentThread().getContextClassLoader()

    def array(self, class_name: str, values: Sequence[object]) -> JavaObject:
        array = self._gateway.new_array(self.named(class_name), len(values))
        for position, value in enumerate(values):
            array[position] = value
        return array

    def deferred(self, instance: JavaObject, interface: str, method: str) -> JavaObject:
        """`instance.method()` as a Scala function, for an argument that is passed by name."""
        return self.as_function("scala.Function0", self.handle(interface, method).bindTo(instance))

    def handle(self, owner: str, name: str, *parameters: str) -> JavaObject:
        """The MethodHandle of a public method, by the names of its class and its parameters'."""
        classes = self.array("java.lang.Class", list(map(self.class_named, parameters)))
        method = self.class_named(owner).getMethod(name, classes)
        return self.named("java.lang.invoke.MethodHandles").publicLookup().unreflect(method)

    def as_function(self, interface: str, handle: JavaObject) -> JavaObject:
        proxy = self.named("java.lang.invoke.MethodHandleProxies", "asInterfaceInstance")
        return proxy(self.class_named(interface), handle)

    def _transformer(self, method: str) -> JavaObject:
        """From `Interface#name`."""
        if method not in self._known:
            handle = self.handle(*method.split("#"))
            self._known[method] = self.as_function(f"{_COMMONS}.Transformer", handle)
        return self._known[method]


_of_gateway = functools.lru_cache(maxsize=1)(Jvm)


def jvm_of(spark: SparkSession) -> Jvm:
    return _of_gateway(spark.sparkContext._gateway)


@contextmanager
def active(spark: SparkSession) -> Iterator[None]:
    """Catalyst's rules and expressions take their settings from the thread's active session."""
    if is_connect(spark):
        yield
        return
    sessions = jvm_of(spark).named(class_of(spark._jsparkSession))
    before = sessions.getActiveSession()
    sessions.setActiveSession(spark._jsparkSession)
    try:
        yield
    finally:
        sessions.clearActiveSession()
        if before.isDefined():
            sessions.setActiveSession(before.get())


def session_settings(spark: SparkSession) -> dict[str, str]:
    """Those that someone has set. They may hold secrets, so no value may reach a message."""
    with unlogged():
        return jvm_of(spark).as_dict(spark._jsparkSession.conf().getAll())
