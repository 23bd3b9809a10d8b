"""Fill sketches from distributed data. Nothing here knows any particular sketch."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, TypeVar

from pyspark.sql import Column
from pyspark.sql.types import StructType

from sparksketch import sketch_state
from sparksketch.core.errors import ParameterError
from sparksketch.core.sketch import Sketch
from sparksketch.spark.engine.fold import Job
from sparksketch.spark.questions.argument_types import Data, KeyOf, WeightOf
from sparksketch.spark.sources.opening import open_scan

S = TypeVar("S", bound=Sketch)


def aggregate(data: Data, key: KeyOf, sketch: S, *, weight: WeightOf = None) -> S:
    """A copy of `sketch` that has also seen every row of `data`; `sketch` is left untouched.

    Each partition fills a sketch of its own, and `treeReduce` merges them.

    >>> visits = spark.createDataFrame([("a",), ("b",), ("a",), ("c",), ("a",)], "page string")
    >>> print(ss.aggregate(visits, "page", ss.MisraGries()).estimate("a"))
    3 (exact)
    """
    return aggregate_many(data, {"sketch": (key, sketch, weight)})["sketch"]


def aggregate_many(
    data: Data, sketches: Mapping[str, tuple[KeyOf, Sketch] | tuple[KeyOf, Sketch, WeightOf]]
) -> dict[str, Any]:
    """Several sketches in one scan, each given as (key, sketch) or (key, sketch, weight).

    >>> visits = spark.createDataFrame([("a",), ("b",), ("a",), ("c",), ("a",)], "page string")
    >>> wanted = {"views": ("page", ss.CountMin()), "pages": ("page", ss.HyperLogLog())}
    >>> filled = ss.aggregate_many(visits, wanted)
    >>> filled["views"].estimate("a").value, filled["pages"].estimate().value
    (3, 3)
    """
    if not isinstance(sketches, Mapping) or not sketches:
        raise ParameterError('sketches must be a dict such as {"name": (key, sketch)}')
    selections: dict[Any, tuple[Any, Any]] = {}  # a column that several use is read once
    jobs = []
    for name, entry in sketches.items():
        if not isinstance(entry, tuple | list) or len(entry) not in (2, 3):
            raise ParameterError(f"{name!r} must be (key, sketch) or (key, sketch, weight)")
        key, sketch, weight = entry[0], entry[1], entry[2] if len(entry) == 3 else None
        identity = _identity([key, weight])
        selections.setdefault(identity, (key, weight))
        jobs.append(Job(checked_sketch(sketch), list(selections).index(identity)))
    kinds = ", ".join(type(job.sketch).__name__ for job in jobs)
    scan = open_scan(data, *selections.values())
    filled = scan.fold(jobs, kinds)
    for job, new in zip(jobs, filled, strict=True):
        key_type = scan.selections[job.selection].column_type
        count_type = scan.count_type(job.selection)
        if key_type and count_type:
            schema = StructType().add("key", key_type).add("count", count_type)
            sketch_state.set_spark_schema(new, schema.json())
    return {name: job.sketch + new for name, job, new in zip(sketches, jobs, filled, strict=True)}


def checked_sketch(sketch: Any) -> Sketch:
    if not isinstance(sketch, Sketch):
        raise ParameterError(f"expected a sketch, such as ss.CountMin(), not {sketch!r}")
    return sketch


def _identity(column: str | Column | list[Any] | None) -> Any:
    """Something hashable that is equal for the same choice; `==` on a Column builds a Column."""
    if isinstance(column, list | tuple):
        return tuple(map(_identity, column))
    return column if isinstance(column, str) else id(column)
