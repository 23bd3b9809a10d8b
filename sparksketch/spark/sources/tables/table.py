"""What the direct route needs to know of the scan at the foot of a plan."""

from __future__ import annotations

import abc
import functools
import re
from collections.abc import Collection
from typing import Any, ClassVar, NamedTuple

import pyarrow as pa
from pyspark.sql import DataFrame

from sparksketch.readers.parquet.binding import Naming
from sparksketch.readers.s3 import Bucket
from sparksketch.readers.splits import File
from sparksketch.spark.sources import s3_settings
from sparksketch.spark.sources.plans import Plan


class Listing(NamedTuple):
    """The files that are left when Spark has pruned them, with its own partition values."""

    files: list[File]
    partitions: dict[str, pa.Array | None]  # None where the values did not survive as text
    for_spark: frozenset[str] = frozenset()  # those that are not all that they seem, if read raw


class Table(abc.ABC):
    """Parts are looked up when asked. Any may raise `NeedsSparkReader`, with the reason."""

    usual_options: ClassVar[re.Pattern[str]]
    """The reader options that act on the listing or the schema, which are Spark's own."""
    can_share: ClassVar[bool] = False
    """Whether it has `frame_of`, so that Spark can read some files while we read the others."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.jvm = plan, plan.jvm

    @abc.abstractmethod
    def objection(self) -> str | None:
        """A reason against the direct route that only this kind of table can have."""

    @functools.cached_property
    @abc.abstractmethod
    def options(self) -> dict[str, str]: ...

    @functools.cached_property
    @abc.abstractmethod
    def stored(self) -> Any:
        """The parsed JSON of the columns that are read from the files."""

    @functools.cached_property
    @abc.abstractmethod
    def naming(self) -> Naming: ...

    @functools.cached_property
    @abc.abstractmethod
    def listing(self) -> Listing: ...

    @functools.cached_property
    @abc.abstractmethod
    def hadoop(self) -> Any:
        """The `Configuration` that the scan's tasks would have."""

    @property
    def settings(self) -> list[tuple[str, str]]:
        """All that may bear on the scan. A name comes once for each session that sets it."""
        return list(self.plan.settings.items())

    def bucket(self, uri: str) -> Bucket:
        """How Spark's tasks would reach this `scheme://bucket`."""
        return s3_settings.through_hadoop(self.jvm, self.hadoop, uri)

    def frame_of(self, paths: Collection[str]) -> DataFrame:
        """The plan's rows from just these files, through Spark. Call it in `described`."""
        raise NotImplementedError
