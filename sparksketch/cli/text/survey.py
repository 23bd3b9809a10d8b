"""What the files' heads show of each column, which decides its type and the decimal mark."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from dataclasses import dataclass, field

import pyarrow as pa

from sparksketch.cli.text import amounts
from sparksketch.cli.text.amounts import BIGINT, COMMA, DOUBLE, EXACT, HUGE, POINT
from sparksketch.cli.text.blocks import TEXT
from sparksketch.cli.text.json_values import type_of
from sparksketch.cli.text.layout import Field
from sparksketch.core.checks import MAX_COUNT

Family = tuple[str, ...]
"""A delimiter and the names of a header. Files that share them write numbers alike."""
Marks = dict[Family, str | None]

GIVEN_TYPES = {"text": TEXT, "bigint": BIGINT, "decimal": HUGE, "double": DOUBLE}
_FEW_PROOFS, _TYPOS = 3, 1 / 50
_PADDED = re.compile(r"\D*0\d+\D*")
_DATE = re.compile(  # other than 2026-01-31 and 09:05
    r"\d\d?([/. -]|\. )(\d\d?|[A-Za-z]{3,9})[/. -]\d\d|[A-Za-z]{3,9}\.? \d\d?,? \d{4}"
    r"|\d{4}[/.-](\d[/.-]|\d\d[/.-]\d\b)|\d:\d\d|.*:\d\d ?[AP]M"
)
_LEADING_NUMBER = re.compile(r"\d+\b")


@dataclass
class Profile:
    """Of one column."""

    kinds: set[str] = field(default_factory=set)  # of JSON's values; in other formats, text
    cells: dict[Family, Counter[str]] = field(default_factory=lambda: defaultdict(Counter))
    """One of each shape, if it may be read as numbers."""
    currency: str = ""  # the first that any row has had

    @property
    def every_cell(self) -> list[str]:
        return [cell for cells in self.cells.values() for cell in cells]

    @property
    def has_only_numbers(self) -> bool:
        """And none with a leading zero, which a number would not keep."""
        cells = self.every_cell
        return amounts.are_numbers(cells) and not any(map(_PADDED.fullmatch, cells))

    @property
    def currencies(self) -> dict[str, str]:
        """A cell for each sign."""
        found = {cell: amounts.amount_of(cell) for cell in self.every_cell}
        return {amount.currency: c for c, amount in found.items() if amount and amount.currency}

    def misordered(self) -> str | None:
        """A cell that does not sort as it reads: a date, or a number among longer ones."""
        cells = self.every_cell
        numbers = {
            len(found[0]): found.string for found in map(_LEADING_NUMBER.match, cells) if found
        }
        return next(filter(_DATE.match, cells), numbers[min(numbers)] if len(numbers) > 1 else None)

    def number_type(self, marks: Marks) -> pa.DataType:
        found = [
            (amount, marks.get(family))
            for family, cells in self.cells.items()
            for amount in filter(None, map(amounts.amount_of, cells))
        ]
        if "fraction" in self.kinds or any(amount.has_fraction(mark) for amount, mark in found):
            return DOUBLE
        values = (value for amount, _ in found for value in amount.values.values())
        return HUGE if any(value.copy_abs() > MAX_COUNT for value in values) else BIGINT


Survey = dict[str, Profile]
"""By the names that the user gave. Both sides of a comparison share one, so that they agree."""


@dataclass
class TextColumn:
    number: int
    asked: str  # its name as the user typed it
    name: str  # as the first file spells it, unless another column has that name
    profile: Profile
    given: pa.DataType | None  # by --type
    is_weight: bool
    may_be_number: bool  # in SQL
    number_name: str | None = None  # if SQL reads it as numbers too

    @property
    def key_type(self) -> pa.DataType:
        return self.given or type_of(self.profile.kinds)

    @property
    def is_open(self) -> bool:
        """Whether it is text that SQL may take for numbers."""
        return self.given is None and self.key_type == TEXT

    @property
    def has_numbers(self) -> bool:
        return self.is_weight or bool(self.number_name) or self.given not in (None, TEXT)

    @property
    def field(self) -> Field:
        """JSON's own numbers are read as they are. All others are parsed from text."""
        stored = type_of(self.profile.kinds)
        if (stored, self.given) == (BIGINT, DOUBLE):
            stored = DOUBLE
        elif self.given not in (None, stored) or (self.is_weight and stored == pa.bool_()):
            stored = TEXT
        is_known = bool(self.profile.kinds or self.given or self.may_be_number)
        return Field(self.number, self.asked, stored, self.is_weight, is_known)

    def type(self, marks: Marks) -> pa.DataType:
        """Under its `name`."""
        if not self.is_weight:
            return self.key_type
        return EXACT if self.number_type(marks) == DOUBLE else BIGINT

    def number_type(self, marks: Marks) -> pa.DataType:
        return self.profile.number_type(marks) if self.given in (None, TEXT) else self.given


def marked(cells: Counter[str]) -> Counter[str]:
    """Those whose meaning depends on the decimal mark."""
    found = {cell: amounts.amount_of(cell) for cell in cells}
    return Counter({c: cells[c] for c, amount in found.items() if amount and amount.needs_mark})


def decimal_mark(cells: Counter[str], favours_point: bool) -> str | None:
    """That of a family's numbers. None if they do not need one, or leave it in doubt."""
    proofs: Counter[str] = Counter()
    doubts: Counter[str] = Counter()  # by the mark under which they are fractions
    for cell, count in marked(cells).items():
        amount = amounts.amount_of(cell)
        fitting = [mark for mark in (POINT, COMMA) if amount and mark in amount.values]
        if len(fitting) == 1:
            proofs[fitting[0]] += count
        else:
            doubts[COMMA if "," in cell else POINT] += count
    if favours_point and {*proofs, *doubts} == {POINT}:
        return POINT
    if len(proofs) != 1:
        return None
    # A proof or two may be slips, which must not move the mark in many other numbers.
    [(mark, count)] = proofs.items()
    at_stake = 0 if favours_point and mark == POINT else doubts.total()
    may_be_slips = count < at_stake and count < max(_FEW_PROOFS, at_stake * _TYPOS)
    return None if may_be_slips else mark
