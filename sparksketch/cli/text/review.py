"""Judge a pass by its ranges' reports: it stands, it is to be made again, or the command stops."""

from __future__ import annotations

from collections import defaultdict, deque
from collections.abc import Sequence
from contextlib import suppress

from sparksketch.cli.text import amounts, survey
from sparksketch.cli.text import table as tables
from sparksketch.cli.text.findings import FIRST_GROUPS_TOTAL, Finding, Found, Kind, Report, in_order
from sparksketch.cli.text.names import missing_column
from sparksketch.cli.text.survey import TextColumn
from sparksketch.cli.text.table import TextTable
from sparksketch.core.errors import InputError
from sparksketch.report.text import counted

_SEARCHED_BYTES = 1 << 30  # for a field that is most likely misspelt
_DOUBT = (
    "has a number whose decimal mark the first rows leave in doubt",
    "pass --decimal point or --decimal comma",
)


class ReadAgain(Exception):
    """A range was cut inside quotes, or whole numbers gained a fraction. The table now knows."""


def review(table: TextTable, reports: Sequence[Report]) -> None:
    """Of a pass over everything. It returns only if that gave the right rows."""
    everything = list(in_order(reports))

    def of(*kinds: Kind) -> list[Found]:
        return [found for found in everything if found.finding.kind in kinds]

    if cuts := of(Kind.CUT_IN_QUOTES):
        for found in cuts:
            table.sources[found.report.number].is_divisible = False
        table.request.notify(
            f"{cuts[0].report.file}: a record spans two ranges, so one task reads it"
        )
        raise ReadAgain
    for found in everything:
        found.raise_if_fault(table.request.flags)
        if found.finding.kind is Kind.FRACTION:
            raise _after_fractions(table, of(Kind.FRACTION))
    _refuse_doubtful_subtotals(of(Kind.SUBTOTAL))
    _refuse_mixed_currencies(table, of(Kind.CURRENCY))
    if not table.is_checked:
        _refuse_absent_fields(table, of(Kind.VALUE))
        _tell(table, of(Kind.BAD_ROW, Kind.NOTICE), sum(report.rows for report in reports))
    table.is_checked = True


def check_if_small(table: TextTable) -> None:
    """So that its faults are told without waiting for a JVM."""
    most = _SEARCHED_BYTES if _unseen(table) else tables.SMALL_BYTES
    while table.is_local and table.size <= most and not table.is_checked:
        reports: list[Report] = []
        deque(table.read(reports.append), maxlen=0)
        with suppress(ReadAgain):
            review(table, reports)


def _after_fractions(table: TextTable, fractions: list[Found]) -> Exception:
    """Their blocks stand in for the heads, unless those have left the decimal mark in doubt."""

    def is_in_doubt(found: Found) -> bool:
        family = table.sources[found.report.number].family
        return not table.plan.marks[family] and bool(survey.marked(table.numbers_in(family)))

    before, first = table.plan, fractions[0]
    if is_in_doubt(first):
        return first.error(*_DOUBT)
    for found in fractions:
        number, report = found.finding.column, found.report
        profile = table.columns[number].profile
        if number in report.cells:
            profile.cells[table.sources[report.number].family] |= report.cells[number]
        else:
            profile.kinds.add("fraction")
    if is_in_doubt(first):
        return first.error(*_DOUBT)
    if table.plan != before:
        return ReadAgain()
    name = table.columns[first.finding.column].asked
    return first.error(f"has a fraction in {name!r}", f"pass --type {name}=double or text")


def _refuse_doubtful_subtotals(rows: list[Found]) -> None:
    """A file with subtotals has one for its first group. Without it, `Acme Total` may be a name."""
    with_subtotals = {found.report.number for found in rows if found.finding == FIRST_GROUPS_TOTAL}
    for found in rows:
        if found.report.number not in with_subtotals:
            raise found.error(found.finding.what, found.finding.remedy)


def _refuse_mixed_currencies(table: TextTable, signs: list[Found]) -> None:
    for found in signs:
        sign, profile = found.finding.what, table.columns[found.finding.column].profile
        profile.currency = profile.currency or sign
        if sign != profile.currency:
            raise found.error(f"has another currency than {profile.currency}", "convert them")


def _refuse_absent_fields(table: TextTable, values: list[Found]) -> None:
    shown = {found.finding.column for found in values}
    for column in _unseen(table):
        if column.number not in shown:
            layout, file = table.sources[0].layout, table.sources[0].file
            raise missing_column(column.asked, layout.names[: min(layout.unseen)], file)


def _unseen(table: TextTable) -> list[TextColumn]:
    """The fields of JSON that no head has shown."""
    return [
        column
        for column in table.columns
        if table.sources and all(s.columns[column.number] in s.layout.unseen for s in table.sources)
    ]


def _tell(table: TextTable, remarkable: list[Found], rows: int) -> None:
    alike: dict[Finding, list[Found]] = defaultdict(list)
    for found in remarkable:
        alike[found.finding].append(found)
    for (kind, what, *_), each in alike.items():
        count, place, text = sum(found.times for found in each), each[0].place, each[0].text
        if kind is Kind.NOTICE:
            table.request.notify(f"{counted(count, 'row')} {what}, as in {place}: '{text}'")
            continue
        skipped = f"skipped {counted(count, 'bad row')}; one in {place} {what}: '{text}'"
        if not rows:
            raise InputError(f"no row could be read: {skipped}")
        table.request.notify(skipped)
    if amounts.COMMA in table.plan.marks.values() and not table.request.flags.decimal:
        table.request.notify("numbers are read with a decimal comma")
