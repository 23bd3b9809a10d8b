"""Parts, truncation and formats of dates and times, in the session's zone."""

from __future__ import annotations

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparksketch.expressions.entry import CatalystNode, Function, UnsupportedNode
from sparksketch.expressions.kinds import is_instant
from sparksketch.expressions.time_formats import TimeFormat
from sparksketch.expressions.tree import Expression
from sparksketch.expressions.values import (
    UnsupportedValue,
    Values,
    from_numpy,
    nulls_like,
    refusals_as,
)
from sparksketch.expressions.zones import DAY, HOUR, MINUTE, SECOND, UTC, as_moments, micros_of

_PERIODS = {
    **dict.fromkeys(("YEAR", "YYYY", "YY"), 12),
    "QUARTER": 3,
    **dict.fromkeys(("MONTH", "MON", "MM"), 1),
    "WEEK": 0,
}  # in months
_UNITS = {"DAY": DAY, "DD": DAY, "HOUR": HOUR, "MINUTE": MINUTE, "SECOND": SECOND}


class _DatePart(Function):
    takes = pa.types.is_date

    def apply(self, dates: pa.Array) -> pa.Array:
        micros_of(dates)  # Arrow's calendar ends sooner than Spark's
        return super().apply(dates).cast(self.type)


_DatePart.register("Year", "`year(d)`", arrow_name="year")
_DatePart.register("Quarter", "`quarter(d)`", arrow_name="quarter")
_DatePart.register("Month", "`month(d)`", arrow_name="month")
_DatePart.register("WeekOfYear", "`weekofyear(d)`", arrow_name="iso_week")
_DatePart.register("DayOfYear", "`dayofyear(d)`", arrow_name="day_of_year")
_DatePart.register("DayOfMonth", "`day(d)`", arrow_name="day")
_DatePart.register("WeekDay", "`weekday(d)`", arrow_name="day_of_week")


class DayOfWeek(_DatePart):
    """`dayofweek(d)`"""

    arrow_name = "day_of_week"

    def apply(self, dates: pa.Array) -> pa.Array:
        return pa.array([2, 3, 4, 5, 6, 7, 1], self.type).take(super().apply(dates))


class _Zoned(Function):
    takes = pa.types.is_timestamp

    def configure(self, node: CatalystNode) -> None:
        self.zone = node.zone() if is_instant(self.arguments[0].type) else UTC


class _TimePart(_Zoned):
    unit: int
    within: int

    def apply(self, times: pa.Array) -> pa.Array:
        wall_clock = self.zone.wall_clock(micros_of(times))
        units, cycles = ((wall_clock // n).astype(np.int32) for n in (self.unit, self.within))
        units -= cycles * np.int32(self.within // self.unit)  # % is slow, and overflows cancel
        return nulls_like(times, from_numpy(units, self.type))


_TimePart.register("Hour", "`hour(t)`", unit=HOUR, within=DAY)
_TimePart.register("Minute", "`minute(t)`", unit=MINUTE, within=HOUR)
_TimePart.register("Second", "`second(t)`", unit=SECOND, within=MINUTE)


def _period_starts(wall_clock: np.ndarray, months: int) -> np.ndarray:
    days = wall_clock // DAY
    if not months:
        return (days - (days + 3) % 7) * DAY  # 1970 began on a Thursday
    firsts = days.view("M8[D]").astype("M8[M]").view(np.int64) // months * months
    return firsts.view("M8[M]").astype("M8[D]").view(np.int64) * DAY


class TruncDate(Function):
    """`trunc(d, 'month')`"""

    takes = pa.types.is_date

    def configure(self, node: CatalystNode) -> None:
        [period] = self.options()
        if period.upper() not in _PERIODS:
            raise UnsupportedNode("to this unit")
        self.months = _PERIODS[period.upper()]

    def apply(self, dates: pa.Array) -> pa.Array:
        return as_moments(_period_starts(micros_of(dates), self.months), self.type, dates)


class TruncTimestamp(_Zoned):
    """`date_trunc('hour', t)`
    To a second or more
    """

    def operands(self, node: CatalystNode) -> list[Expression]:
        return node.arguments()[::-1]

    def configure(self, node: CatalystNode) -> None:
        super().configure(node)
        self.unit = self.options()[0].upper()
        if self.unit not in _PERIODS | _UNITS:
            raise UnsupportedNode("to this unit")

    def apply(self, times: pa.Array) -> pa.Array:
        zone, instants = self.zone, micros_of(times)
        offsets = zone.offset_at(instants)
        if self.unit in _PERIODS:
            midnights = _period_starts(instants + offsets, _PERIODS[self.unit])
            starts = zone.day_starts(midnights)
            # Spark 3.5 takes the first of two midnights, and 4.3 the one with the time's offset.
            own = midnights - offsets
            if (own > starts).any() and ((own > starts) & (zone.offset_at(own) == offsets)).any():
                raise UnsupportedValue("a period that begins at a repeated midnight")
        else:
            wall_clock = (instants + offsets) // _UNITS[self.unit] * _UNITS[self.unit]
            starts = wall_clock - offsets  # in a repeated hour, a time keeps its own offset
            has_changed = zone.offset_at(starts) != offsets
            if has_changed.any():
                starts = np.where(has_changed, zone.instants(wall_clock), starts)
        return as_moments(starts, self.type, times)


class DateFormatClass(_Zoned):
    """`date_format(t, 'yyyy-MM')`
    The fields `yy`, `yyyy`, `M` to `MMMM`, `d`, `E`, `H`, `h`, `a`, `m`, `s`, `SSS` and `SSSSSS`
    """

    def configure(self, node: CatalystNode) -> None:
        super().configure(node)
        self.format = TimeFormat(self.options()[0], node)

    def apply(self, times: pa.Array) -> pa.Array:
        return self.format.printed(self.zone.wall_clock(micros_of(times)), times)


def from_epoch(counts: pa.Array, unit: int) -> pa.Array:
    with refusals_as("an overflow"):
        return pc.multiply_checked(counts.cast(pa.int64()), unit).view(pa.timestamp("us", "UTC"))


def epoch_seconds(times: pa.Array) -> pa.Array:
    """Rounded down."""
    return nulls_like(times, from_numpy(micros_of(times) // SECOND, pa.int64()))


class FromUnixTime(DateFormatClass):
    """`from_unixtime(n)`
    As `date_format`
    """

    takes = pa.types.is_integer

    def configure(self, node: CatalystNode) -> None:
        super().configure(node)
        self.zone = node.zone()

    def apply(self, seconds: pa.Array) -> pa.Array:
        return super().apply(from_epoch(seconds, SECOND))


class SecondsToTimestamp(Function):
    """`timestamp_seconds(n)`
    Of integers
    """

    takes = pa.types.is_integer
    unit = SECOND

    def apply(self, counts: pa.Array) -> pa.Array:
        return from_epoch(counts, self.unit)


SecondsToTimestamp.register("MillisToTimestamp", "`timestamp_millis(n)`", unit=1000)
SecondsToTimestamp.register("MicrosToTimestamp", "`timestamp_micros(n)`", unit=1)


class PreciseTimestampConversion(Function):
    """`window(t, '1 hour')`
    Windows that do not overlap
    """

    is_total = True

    def apply(self, times: pa.Array) -> pa.Array:
        return times.view(self.type)


class _OfDays(Function):
    takes = pa.types.is_date

    def apply(self, *values: Values) -> pa.Array:
        days = [value.cast(pa.int32()) for value in values]
        with refusals_as("an overflow"):
            return super().apply(*days).view(self.type)


_OfDays.register("DateAdd", "`date_add(d, n)`", arrow_name="add_checked")
_OfDays.register("DateSub", "`date_sub(d, n)`", arrow_name="subtract_checked")
_OfDays.register("DateDiff", "`datediff(d, e)`", arrow_name="subtract_checked")
