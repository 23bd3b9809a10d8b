"""A column that partitions an Iceberg file has the manifest's value, whatever the file holds."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import pyarrow as pa

from sparksketch.parquet_reader.schema import Path
from sparksketch.spark.internals.jvm import Jvm
from sparksketch.spark.internals.spark_types import (
    TypeJson,
    arrow_type,
    arrow_values,
)
from sparksketch.spark.shims import JavaObject

_FILE = "org.apache.iceberg.ContentFile#"


class Constants(NamedTuple):
    values: dict[str, pa.Array]  # for each such column, one for each file
    lacked: list[frozenset[str]]  # for each file, those columns that its own spec does not have
    unknown: set[int]  # the files with a value that is nested, or does not survive as text


def identity_values(
    jvm: Jvm, files: JavaObject, specs: JavaObject, paths: Mapping[int, Path], schema: TypeJson
) -> Constants:
    """For the fields whose `paths` are given by their ids, in this `schema`."""
    spec_ids = jvm.fetch_each(files, _FILE + "specId")
    texts: dict[Path, dict[int, str | None]] = defaultdict(dict)
    for spec_id in set(spec_ids):
        own = [i for i, other in enumerate(spec_ids) if other == spec_id]
        for position, part in enumerate(specs[spec_id].fields()):
            path = paths.get(part.sourceId()) if part.transform().isIdentity() else None
            if path:
                found = _texts(jvm, jvm.as_list(jvm.picked(files, own)), position)
                texts[path].update(zip(own, found, strict=True))

    kinds = {field["name"]: arrow_type(field["type"]) for field in schema["fields"]}
    values, unknown = {}, set[int]()
    for path, given in texts.items():
        # A float's text depends on whether its column has since been widened.
        kind = kinds[path[0]] if len(path) == 1 else None
        is_plain = kind is not None and not pa.types.is_floating(kind)
        every = [given.get(i) for i in range(len(spec_ids))]
        array = arrow_values(every, kind) if is_plain else None
        if array is not None:
            values[path[0]] = array
        else:
            unknown.update(given)
    lacked = (frozenset(n for n in values if i not in texts[n,]) for i in range(len(spec_ids)))
    return Constants(values, list(lacked), unknown)


def _texts(jvm: Jvm, files: JavaObject, position: int) -> list[str | None]:
    anything = jvm.class_named("java.lang.Class"), jvm.class_named("java.lang.Object")
    get = "get", (jvm.class_named("int"), position), anything
    return jvm.fetch_each(files, _FILE + "partition", get, "toString")
