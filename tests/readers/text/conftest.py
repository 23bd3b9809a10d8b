import itertools
import random
from collections import Counter
from contextlib import suppress

import pytest

from sparksketch.core.errors import InputError
from sparksketch.readers.text import table as tables
from sparksketch.readers.text.files import File, local_files
from sparksketch.readers.text.findings import Findings
from sparksketch.readers.text.ranges import Range
from sparksketch.readers.text.request import Flags, Request


class Inputs:
    """Writes files into a folder, and reads them as tasks would: in ranges, cut at random."""

    def __init__(self, folder):
        self.folder, self.notes, self.random = folder, [], random.Random(0)

    def write(self, content, name="t"):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return self

    def table(self, *keys, weight=None, format="csv", mentioned=(), **flags):
        files = [File(name, (self.folder / name).stat().st_size) for name in self._names()]
        request = Request(format, keys, weight, Flags(**flags), self.notes.append, mentioned)
        return tables.TextTable(files, File.open, request)

    def listed(self, *keys, cuts=3, **request):
        table = self.table(*keys, **request)
        for self.passes in range(1, 6):
            parts = [part for source in table.sources for part in self._cut(source, cuts)]
            blocks = list(table.read(findings := Findings(), parts))
            with suppress(tables.ReadAgain):
                table.review(findings)
                self.schema = table.schema
                rows = (zip(*(c.to_pylist() for c in columns), strict=True) for columns in blocks)
                return [row[0] if len(row) == 1 else row for row in itertools.chain(*rows)]
        raise AssertionError("the passes never settle")

    def rows(self, *keys, **request):
        return Counter(self.listed(*keys, **request))

    def refusal(self, *keys, **request):
        with pytest.raises(InputError) as caught:
            self.listed(*keys, **request)
        return str(caught.value).replace(f"{self.folder}/", "")

    def said(self, text):
        return any(text in note for note in self.notes)

    def _names(self):
        return local_files(str(self.folder))

    def _cut(self, source, cuts):
        size = source.file.size
        if source.packing or not source.is_divisible:
            cuts = 0
        edges = sorted({0, size, *(self.random.randrange(size) for _ in range(cuts))})
        return [Range(source, *ends) for ends in itertools.pairwise(edges)]


@pytest.fixture
def inputs(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "SMALL_BYTES", -1)  # or the driver would settle them unaided
    monkeypatch.setattr(tables, "SEARCHED_BYTES", -1)
    return Inputs(tmp_path)
