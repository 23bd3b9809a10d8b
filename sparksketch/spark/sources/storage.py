"""Reach the files that Spark has listed with pyarrow."""

from __future__ import annotations

from collections.abc import Sequence

from pyarrow import fs

from sparksketch.core.handover import NeedsSparkReader
from sparksketch.core.paths import split_scheme
from sparksketch.readers.parquet.files import Storage
from sparksketch.readers.s3 import Store
from sparksketch.readers.splits import File
from sparksketch.spark.sources.tables.table import Table


def reach(table: Table, files: Sequence[File]) -> Storage:
    """Raises `NeedsSparkReader` for other storage than this machine's and S3."""
    remote = [file.path for file in files if not file.path.startswith("file:/")]
    if not remote:
        return fs.LocalFileSystem()
    uris = {"/".join(path.split("/", 3)[:3]) for path in remote}
    buckets = {split_scheme(uri)[1]: table.bucket(uri) for uri in sorted(uris)}
    if len(remote) < len(files) or len(buckets) < len(uris):
        raise NeedsSparkReader("its files are on several kinds of storage")
    return Store(buckets)


def bare(file: File) -> File:
    """Under the name that pyarrow knows it by."""
    return File(split_scheme(file.path)[1], file.size, file.partition)
