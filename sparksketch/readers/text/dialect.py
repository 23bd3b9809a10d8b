"""The grammar of delimited text: RFC 4180, with spaces around quotes and quotes within bare cells.

Python's `csv` cannot stand in for it. It does not say which cells were quoted, on which null and
trimming depend; and it takes `"a" ,` only in a mode that also makes `ab` of `"a"b`.
"""

from __future__ import annotations

import re
import sys
from collections.abc import Iterator

from sparksketch.readers.text.blocks import LINE, LONGEST_RECORD

BLANKS = " \t\x1a"  # the last ends a file in DOS
_MANY = "*+" if sys.version_info >= (3, 11, 5) else "*"  # possessive, it needs no memory


class Dialect:
    def __init__(self, delimiter: str, quotes: str = "doubled") -> None:
        self.delimiter, self.quotes = delimiter, quotes
        plain, escape = (r'[^"\\]', r"\\[\s\S]") if quotes == "backslash" else ('[^"]', '""')
        padding, separator = " *" * (delimiter != " "), re.escape(delimiter)
        opened = f'{padding}"{plain}*(?:{escape}{plain}*){_MANY}'
        bare = rf'(?!{padding}")[^{separator}\r\n]*'
        self._cell = re.compile(rf'({opened}"{padding}|{bare})({separator}|\r\n?|\n|\Z)')
        self._opened = re.compile(opened)
        self._escape = re.compile(r'\\(["\\])' if quotes == "backslash" else '"(")')

    def records(self, text: str, is_last: bool) -> Iterator[tuple[str, list[str] | None]]:
        """Each record's text, and its cells as written; or None, if its quotes are misplaced.

        A quote that never closes properly spoils only its own line, so no rows vanish into it.
        """
        start = doomed = 0
        while line := LINE.match(text, start):
            first, end = start + line[0].startswith("\ufeff"), line.end()
            if self.quotes == "none" or '"' not in line[0]:
                cells: list[str] | None = text[first:end].rstrip("\r\n").split(self.delimiter)
            else:
                # Any quote that stays open above the last fault would run into that fault too.
                cells, reached = self._cells(text, first, end if end <= doomed else len(text))
                if cells is not None:
                    end = reached
                elif reached == len(text) and not is_last and reached - start <= LONGEST_RECORD:
                    return
                else:
                    doomed = max(doomed, reached)
            yield text[start:end], cells
            start = end

    def value(self, cell: str, trim: bool) -> str | None:
        """An empty cell is null, and a quoted empty one is the empty string."""
        trimmed = cell.strip(" ")
        if self.quotes != "none" and trimmed.startswith('"'):
            return self._escape.sub(r"\1", trimmed[1:-1])
        return (trimmed if trim else cell) or None

    def is_blank(self, record: str) -> bool:
        return not record.strip(f"{BLANKS}{self.delimiter}\r\n\ufeff")

    def _cells(self, text: str, at: int, stop: int) -> tuple[list[str] | None, int]:
        """One record's cells and its end; or None and the place of the fault."""
        cells = []
        while cell := self._cell.match(text, at, stop):
            cells.append(cell[1])
            at = cell.end()
            if cell[2] != self.delimiter:
                return cells, at
        opened = self._opened.match(text, at, stop)
        return None, opened.end() if opened else at
