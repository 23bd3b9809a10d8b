"""The grammar of delimited text, as patterns that Python and the JVM read alike."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class Dialect:
    """RFC 4180, plus spaces around a quoted cell and quotes in the midst of an unquoted one."""

    delimiter: str
    quotes: str = "doubled"
    # Java overflows its stack on long cells unless repeats are possessive; Python 3.10 has none.
    repeat: str = "*"

    @property
    def for_jvm(self) -> Dialect:
        return replace(self, repeat="*+")

    @property
    def separator(self) -> str:
        is_punctuation = self.delimiter.isascii() and not self.delimiter.isalnum()
        return "\\" * is_punctuation + self.delimiter

    @property
    def padding(self) -> str:
        return "" if self.delimiter == " " else f" {self.repeat}"

    @property
    def inside_quotes(self) -> str:
        plain, escape = (r'[^"\\]', r"\\[\s\S]") if self.quotes == "backslash" else ('[^"]', '""')
        return f"{plain}{self.repeat}(?:{escape}{plain}{self.repeat}){self.repeat}"

    @property
    def escape(self) -> str:
        """An escape inside quotes; the group is the character that it stands for."""
        return r'\\(["\\])' if self.quotes == "backslash" else '"(")'

    @property
    def cell(self) -> str:
        unquoted = f"[^{self.separator}]{self.repeat}"
        if self.quotes == "none":
            return unquoted
        opening = f'{self.padding}"'
        return f'(?:{opening}{self.inside_quotes}"{self.padding}|(?!{opening}){unquoted})'

    @property
    def leading_cells(self) -> str:
        return f"(?:{self.cell}{self.separator}){self.repeat}"

    @property
    def row(self) -> str:
        return self.leading_cells + self.cell

    @property
    def unfinished_row(self) -> str:
        """A line that ends inside quotes."""
        return f'{self.leading_cells}{self.padding}"{self.inside_quotes}'

    @property
    def empty_row(self) -> str:
        """Nothing but delimiters, blanks and the end-of-file mark of DOS."""
        return rf"[{self.separator} \t\x1a]{self.repeat}"

    def cells(self, record: str) -> list[str] | None:
        """The record's cells as they are written; None if its quotes are misplaced."""
        if '"' not in record:
            return record.split(self.delimiter)
        if not re.fullmatch(self.row, record):
            return None
        return re.findall(f"({self.cell}){self.separator}", record + self.delimiter)

    def text_of(self, cell: str) -> str:
        """What a cell says, without its quotes and the spaces around it."""
        cell = cell.strip()
        if self.quotes == "none" or not cell.startswith('"'):
            return cell
        return re.sub(self.escape, r"\1", cell[1:-1]).strip()
