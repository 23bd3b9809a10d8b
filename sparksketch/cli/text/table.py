"""Text files as one table, with the columns and the decimal marks that their heads decide."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Iterator

import pyarrow as pa

from sparksketch.cli.text import amounts, ranges, survey
from sparksketch.cli.text.blocks import TEXT
from sparksketch.cli.text.files import InputFile
from sparksketch.cli.text.findings import Report, in_order
from sparksketch.cli.text.head import Opener
from sparksketch.cli.text.names import missing_column, positions_of
from sparksketch.cli.text.ranges import OutputColumn, Range, RangeReader, ReadPlan
from sparksketch.cli.text.request import Request
from sparksketch.cli.text.sources import detect
from sparksketch.cli.text.survey import GIVEN_TYPES, Family, Marks, Profile, Survey, TextColumn
from sparksketch.parquet_reader import splits
from sparksketch.report.text import distinct_names

SMALL_BYTES = 8 << 20  # the driver reads these before Python workers have started
_SURVEYED_FILES = 8  # of each family


class TextTable:
    """Its `columns` are the request's keys, those that it mentions, and last any weight."""

    def __init__(
        self, files: list[InputFile], opener: Opener, request: Request, seen: Survey
    ) -> None:
        self.opener = opener
        self.sources, self.request = detect(files, opener, request)
        self.size = sum(source.file.size for source in self.sources)
        self.is_local = all(source.file.is_local for source in self.sources)
        self.is_checked = False
        self.columns = list(self._columns(seen))
        self._survey_heads()

    @property
    def all_names(self) -> list[str]:
        """Of the first file's columns, wanted or not."""
        return [name for s in self.sources[:1] for name in (*s.layout.names, *s.file.partitions)]

    @property
    def schema(self) -> pa.Schema:
        return pa.schema((output.name, output.type) for output in self.plan.outputs)

    @property
    def plan(self) -> ReadPlan:
        marks, columns = self._marks(), self.columns
        outputs = [
            OutputColumn(column.name, column.number, column.type(marks)) for column in columns
        ]
        outputs += (
            OutputColumn(column.number_name, column.number, column.number_type(marks))
            for column in columns
            if column.number_name
        )
        return ReadPlan([column.field for column in columns], outputs, marks, self.request.flags)

    def as_numbers(self, column: TextColumn) -> str:
        """The name under which a column of text is from now on read as numbers too."""
        if not column.number_name:
            wanted = f"{column.name} as a number"
            [column.number_name] = distinct_names([wanted], beside=self.schema.names)
        return column.number_name

    def numbers_in(self, family: Family) -> Counter[str]:
        """Those that the heads have shown."""
        profiles = {column.asked: column.profile for column in self.columns if column.has_numbers}
        return sum((profile.cells[family] for profile in profiles.values()), Counter())

    def ranges(self, cores: int, largest_task: int) -> list[list[Range]]:
        """Equal tasks. A file that cannot be divided goes to the one that has its middle."""

        def owned(split: splits.Split) -> Iterator[Range]:
            source, size = self.sources[split.file.partition], split.file.size
            if not source.is_divisible and split.start <= size // 2 < split.stop:
                yield Range(source, 0, size)
            elif source.is_divisible and split.start < size:
                yield Range(source, max(split.start, 0), min(split.stop, size))

        files = [splits.File(s.file.name, s.file.size, s.number) for s in self.sources]
        planned = splits.plan(files, cores, largest_task)
        tasks = ([part for split in task for part in owned(split)] for task in planned)
        return [task for task in tasks if task] or [[]]

    def read(
        self, tell: Callable[[Report], None], parts: Iterable[Range] | None = None
    ) -> Iterator[list[pa.Array]]:
        """On the driver."""
        everything = (Range(source, 0, source.file.size) for source in self.sources)
        return ranges.read(everything if parts is None else parts, self.plan, self.opener, tell)

    def _columns(self, seen: Survey) -> Iterator[TextColumn]:
        request, types = self.request, dict(self.request.flags.type or ())
        names = list(request.columns)
        if self.sources:
            first = self.sources[0]
            names = [at if isinstance(at, str) else first.layout.names[at] for at in first.columns]
            for name in types:
                if not positions_of(name, [*names, *self.all_names]):
                    raise missing_column(name, first.layout.names, first.file)
        for number, name in enumerate(distinct_names(names)):
            asked, is_weight = request.columns[number], number == len(request.keys)
            given = next((GIVEN_TYPES[types[n]] for n in types if positions_of(n, [asked])), None)
            profile = seen.setdefault(asked, Profile())
            may_be_number = asked in request.maybe_numbers
            yield TextColumn(number, asked, name, profile, given, is_weight, may_be_number)

    def _survey_heads(self) -> None:
        for source in self.sources:
            for column, at in zip(self.columns, source.columns, strict=True):
                kinds = {"text"} if isinstance(at, str) else source.layout.kinds_at(at)
                column.profile.kinds |= kinds
        unparsed = [OutputColumn(column.name, column.number, TEXT) for column in self.columns]
        plan, surveyed = self.plan._replace(outputs=unparsed), Counter[Family]()
        for source in self.sources:
            surveyed[source.family] += 1
            if surveyed[source.family] > _SURVEYED_FILES:
                continue
            whole = Range(source, 0, source.file.size)
            reader = RangeReader(whole, plan)
            first_block = next(reader.columns(whole.chunks(self.opener)), [])
            for found in in_order([reader.report]):
                found.raise_if_fault(self.request.flags)
            for column, cells in zip(self.columns, first_block, strict=False):
                if cells.type == TEXT and (column.has_numbers or column.may_be_number):
                    column.profile.cells[source.family] |= amounts.representatives(cells)

    def _marks(self) -> Marks:
        def mark_of(family: Family) -> str | None:
            if not family[0]:  # its delimiter
                return amounts.PLAIN
            favours_point = all(s.layout.favours_point for s in self.sources if s.family == family)
            given = self.request.flags.decimal
            return given or survey.decimal_mark(self.numbers_in(family), favours_point)

        return {family: mark_of(family) for family in {source.family for source in self.sources}}
