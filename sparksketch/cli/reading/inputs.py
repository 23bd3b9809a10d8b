"""Check the inputs as far as can be done without a JVM, and then open them with one."""

from __future__ import annotations

import argparse
import functools
import os
import tempfile
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from typing import IO, TYPE_CHECKING, NamedTuple, cast

import sparksketch
from sparksketch.cli import connectors
from sparksketch.cli.messages import notify
from sparksketch.cli.reading import footers, pipes
from sparksketch.cli.reading.formats import TABLES, TYPED, format_of
from sparksketch.cli.text.files import InputFile, local_files, no_data_files
from sparksketch.cli.text.names import listing
from sparksketch.cli.text.request import Flags, Request, Sql
from sparksketch.cli.text.review import check_if_small
from sparksketch.cli.text.sources import detect
from sparksketch.cli.text.survey import Survey
from sparksketch.cli.text.table import TextTable
from sparksketch.core.errors import InputError, ParameterError
from sparksketch.core.paths import is_hidden, on_this_machine, qualified
from sparksketch.report.text import distinct_names
from sparksketch.spark.internals.hadoop import HadoopPath

if TYPE_CHECKING:
    from pyspark.sql import DataFrame, SparkSession

    from sparksketch.cli.reading.sql import CommandSql
    from sparksketch.cli.text.tasks import Tasks
    from sparksketch.spark.sources.parquet import ParquetSource

_FEW_FILES = 100  # whose heads are read sooner than a JVM starts


class OpenedInput(NamedTuple):
    data: DataFrame | ParquetSource
    by: list[str]  # as `data` names them, like the others
    keys: list[str]
    weight: str | None


class Input:
    def __init__(
        self,
        paths: Sequence[str],
        args: argparse.Namespace,
        spark: Callable[[], SparkSession],
        survey: Survey,
        cleanup: ExitStack,
    ) -> None:
        self._args, self._spark, self._cleanup = args, spark, cleanup
        self._by, self._weight = getattr(args, "by", []), getattr(args, "weight", None)
        if self._by and not args.key:
            raise ParameterError("--by needs a --key to sketch within each group")
        self._labels: dict[str, str] = {}  # of the paths that stand in for others
        self._paths = [self._instead_of(path) if pipes.is_pipe(path) else path for path in paths]
        is_local = all(map(on_this_machine, self._paths))
        self._format = format_of(self._paths, args, None if is_local else spark())
        self._keys = args.key
        if self._format == "text" and not args.key:
            self._keys = ["token" if args.tokens else "line"]
        self._expressions = [str(c) for c in (*args.key, self._weight) if isinstance(c, Sql)]
        self._has_sql = bool(args.where or self._expressions)
        self._text: TextTable | None = None
        self._tasks: Tasks | None = None
        keys = tuple(name for name in (*self._by, *self._keys) if not isinstance(name, Sql))
        weight = None if isinstance(self._weight, Sql) else self._weight
        request = Request(self._format, keys, weight, Flags.of(args), notify)
        if self._format not in TYPED:
            self._text = self._detected(request, survey)
        elif self._format not in TABLES:
            self._paths = [self._instead_of(p) if _is_hidden(p) else p for p in self._paths]
            footers.require_columns(self._paths, self._format, request.columns)

    def open(self) -> OpenedInput:
        spark = self._spark()
        if self._labels and not str(spark.sparkContext.master).startswith("local"):
            label = next(iter(self._labels.values()))
            raise InputError(f"a cluster cannot read {label}", "save it under an ordinary name")
        table = self._of_text(spark, self._text) if self._text else self._typed(spark)
        return self._computed(table) if self._has_sql else table

    def confirm(self) -> None:
        """Raises if the text that was read gave wrong rows. Call it before any output."""
        if self._tasks:
            self._tasks.confirm()

    @functools.cached_property
    def _sql(self) -> CommandSql:
        from sparksketch.cli.reading.sql import CommandSql

        return CommandSql(self._spark(), self._keys, self._weight, self._args.where)

    def _detected(self, request: Request, survey: Survey) -> TextTable:
        files = self._files()
        if self._keys and self._has_sql:
            if request.keys and len(files) <= _FEW_FILES:  # a wrong key needs no JVM to refuse it
                detect(files, self._open, replace(request, notify=lambda _: None))
            table = TextTable(files, self._open, self._sql.add_to(request), survey)
            self._sql.bind(table)
        else:
            table = TextTable(files, self._open, request, survey)
        check_if_small(table)
        return table

    def _computed(self, table: OpenedInput) -> OpenedInput:
        """An expression's result is named by its SQL, unless a column has that name."""
        frame = as_frame(table.data)
        if not self._text:
            self._sql.refuse_quoted(frame.columns)
        names = distinct_names(self._expressions, beside=frame.columns)
        data, results = frame.transform(lambda rows: self._sql.apply(rows, names)), iter(names)
        keys = [next(results) if isinstance(key, Sql) else key for key in table.keys]
        return OpenedInput(data, table.by, keys, weight=next(results, table.weight))

    def _typed(self, spark: SparkSession) -> OpenedInput:
        data: DataFrame | ParquetSource
        uris = list(map(qualified, self._paths))
        if self._format == "parquet":
            data = sparksketch.parquet(spark, uris)
        elif self._format == "orc":
            data = spark.read.orc(uris)
        elif self._format == "table":
            data = spark.table(self._paths[0])
        else:
            data = connectors.read(spark, self._format, self._paths[0])
        if not self._keys:
            names = listing(as_frame(data).columns)
            raise InputError(f"pass --key with one of the columns {names}")
        return OpenedInput(data, self._by, self._keys, self._weight)

    def _of_text(self, spark: SparkSession, text: TextTable) -> OpenedInput:
        from sparksketch.cli.text.scan import TextSource  # here, as they load pyspark
        from sparksketch.cli.text.tasks import Tasks

        self._tasks, spelled = Tasks(spark, text), (column.name for column in text.columns)
        by = [next(spelled) for _ in self._by]
        keys = [key if isinstance(key, Sql) else next(spelled) for key in self._keys]
        weight = text.columns[-1].name if text.request.weight else self._weight
        # Every question takes it in a DataFrame's place, though their public types do not say so.
        return OpenedInput(cast("DataFrame", TextSource(self._tasks)), by, keys, weight)

    def _files(self) -> list[InputFile]:
        found: list[InputFile] = []
        for path in self._paths:
            local = local_files(path)
            # Of a streaming job's output, only the files in its log count, and Spark reads that.
            if local is None or os.path.isdir(os.path.join(path, "_spark_metadata")):
                found += self._listed_by_spark(path)
            else:
                label = self._labels.get(path, "")
                found += (replace(file, label=label) for file in local)
        files = list(dict.fromkeys(found))
        if len(files) < len(found):
            notify("some files are named more than once; each is read once")
        return files

    def _open(self, file: InputFile) -> IO[bytes]:
        return file.open() if file.is_local else HadoopPath(file.name, self._spark()).open()

    def _listed_by_spark(self, path: str) -> list[InputFile]:
        files = self._spark().read.load(qualified(path), "binaryFile", recursiveFileLookup=True)
        if not files.inputFiles():
            raise no_data_files(path)
        rows = files.select("_metadata.file_path", "length").collect()
        return [InputFile.of_uri(*row) for row in sorted(rows)]

    def _instead_of(self, path: str) -> str:
        """A copy of a pipe, which tasks can read again; or a link to a file that Spark hides."""
        name = os.path.join(self._cleanup.enter_context(tempfile.TemporaryDirectory()), "input")
        if pipes.is_pipe(path):
            name = pipes.copied(path, name, self._args)
        else:
            os.symlink(os.path.abspath(path), name)
        self._labels[name] = "standard input" if path == "-" else path
        return name


def as_frame(data: DataFrame | ParquetSource) -> DataFrame:
    """A filtered DataFrame over Parquet takes the direct route by itself."""
    return data.to_df() if isinstance(data, sparksketch.ParquetSource) else data


def _is_hidden(path: str) -> bool:
    return os.path.isfile(path) and is_hidden(os.path.basename(path))
