"""What each numeric and time entry means, in Python's integers, fractions and `zoneinfo`.

A case is SQL on a table of `edges`, the columns in it, and a function of their values. That gives
the exact result, which `as_type` rounds. Decimals come as fractions, and instants in their zone.
"""

import datetime as dt
import math
import operator
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pyarrow as pa

from tests.spark.expressions.edges import EPOCH, MICRO, UTC


def half_up(number, places=0):
    units = math.floor(abs(Fraction(number)) * 10**places + Fraction(1, 2))
    return Fraction(units if number > 0 else -units, 10**places)


def _nearest_single(number):
    """By way of a double, it might be rounded twice."""
    near = np.float32(float(number))
    if isinstance(number, float):
        return float(near)
    around = [near, *(np.nextafter(near, np.float32(end)) for end in (-math.inf, math.inf))]
    return float(min(around, key=lambda single: abs(Fraction(float(single)) - number)))


def as_type(value, kind, wraps):
    """Raises `OverflowError` if it does not fit."""
    if pa.types.is_integer(kind):
        half = 2 ** (kind.bit_width - 1)
        if not (-half <= value < half or wraps):
            raise OverflowError
        return (int(value) + half) % (2 * half) - half
    if pa.types.is_decimal(kind):
        units = int(half_up(value, kind.scale) * 10**kind.scale)
        if abs(units) >= 10**kind.precision:
            raise OverflowError
        return Decimal(f"{units}e-{kind.scale}")
    if pa.types.is_floating(kind):
        return float(value) if kind == pa.float64() else _nearest_single(value)
    if isinstance(value, dt.datetime) and value.tzinfo:
        return value.astimezone(UTC)
    return value


def of(template, function, *operands):
    """A case for each list of columns, such as "i j"."""
    return [(template.format(*names.split()), names.split(), function) for names in operands]


def _quotient(a, b):
    return math.trunc(Fraction(a) / Fraction(b))


def _remainder(a, b):
    rest = Fraction(a) - Fraction(b) * _quotient(a, b)
    return math.copysign(rest, a) if isinstance(a, float) else int(rest)


def _pmod(bits=None, single=False):
    """Spark adds the divisor to a negative remainder in the operands' type, whatever its sign."""

    def pmod(a, b):
        if (rest := _remainder(a, b)) >= 0:
            return rest
        if bits:
            return _remainder(as_type(rest + b, pa.type_for_alias(f"int{bits}"), True), b)
        return _remainder(_nearest_single(rest + b) if single else rest + b, b)

    return pmod


def _casts(function, source, *types):
    return [case for kind in types for case in of(f"cast({{}} AS {kind})", function, source)]


def _same(value):
    return value


_MACHINE = "i8 j8", "i j", "k m", "x y", "f g"
_DECIMALS = "p q", "w p", "q v", "w v", "q i"
_COMPARED = "i k", "x y", "f x", "p q", "q w"

NUMBERS = {
    "EqualTo": of("{} = {}", operator.eq, "i8 j8", *_COMPARED),
    "LessThan": of("{} < {}", operator.lt, *_COMPARED),
    "Greatest": of("greatest({}, {})", max, "k m", "x y", "q w"),
    "Least": of("least({}, {})", min, "k m", "f g", "q w"),
    "Add": of("{} + {}", operator.add, *_MACHINE, *_DECIMALS),
    "Subtract": of("{} - {}", operator.sub, *_MACHINE, *_DECIMALS),
    "Multiply": of("{} * {}", operator.mul, "i8 i16", "i16 i", "i k", "x y", "f g", *_DECIMALS),
    "UnaryMinus": of("-{}", operator.neg, "i8", "k", "x"),
    "Abs": of("abs({})", abs, "i8", "k", "f"),
    "Divide": of("{} / {}", lambda a, b: float(a) / float(b), "i j", "k m", "x y", "f g"),
    "IntegralDivide": of("{} div {}", _quotient, "i8 j8", "i j", "k m"),
    "Remainder": of("{} % {}", _remainder, *_MACHINE),
    "Pmod": [
        *of("pmod({}, {})", _pmod(32), "i8 j8", "i j"),
        *of("pmod({}, {})", _pmod(64), "k m"),
        *of("pmod({}, {})", _pmod(), "x y"),
        *of("pmod({}, {})", _pmod(single=True), "f g"),
    ],
    "Floor": of("floor({})", math.floor, *"kxfpqwv"),
    "Ceil": of("ceil({})", math.ceil, *"kxfpqwv"),
    "Round": [
        *of("round({})", half_up, *"kxfpqwv"),
        *of("round({}, 1)", lambda a: half_up(a, 1), *"ipwv"),
        *of("round({}, 4)", lambda a: half_up(a, 4), *"pqw"),
        *of("round({}, 9)", lambda a: half_up(a, 9), *"wv"),
    ],
    "BitwiseAnd": of("{} & {}", operator.and_, "i8 j8", "k m"),
    "BitwiseOr": of("{} | {}", operator.or_, "i8 j8", "k m"),
    "BitwiseNot": of("~{}", operator.invert, "i8", "k"),
    "Cast": [
        *_casts(_same, "i", "smallint", "bigint", "float", "decimal(38,28)"),
        *_casts(_same, "k", "int", "float", "double", "decimal(18,2)"),
        *_casts(math.trunc, "x", "int", "bigint"),
        *_casts(math.trunc, "f", "int", "bigint"),
        *_casts(_same, "x", "float"),
        *_casts(_same, "f", "double"),
        *_casts(math.trunc, "q", "int", "bigint"),
        *_casts(math.trunc, "w", "bigint"),
        *_casts(math.trunc, "v", "int"),
        *of("try_cast({} AS bigint)", math.trunc, "w", "x"),
        *_casts(_same, "p", "double", "decimal(9,1)", "decimal(38,30)"),
        *_casts(_same, "w", "double", "decimal(38,4)", "decimal(18,0)", "decimal(38,27)"),
        *_casts(_same, "v", "double", "decimal(12,1)", "decimal(20,9)"),
        *_casts(int, "b", "int"),
        *_casts(bool, "k", "boolean"),
        *_casts(str, "k", "string"),
        *_casts(int, "whole", "int", "bigint", "decimal(38,4)"),
        *_casts(Fraction, "numeral", "float", "double", "decimal(38,4)", "decimal(19,0)"),
    ],
}


def _first_day(day, unit):
    if unit == "week":
        return day - dt.timedelta(day.weekday())
    months = {"year": 12, "quarter": 3, "month": 1}[unit]
    return dt.date(day.year, (day.month - 1) // months * months + 1, 1)


def _in_full(time):
    return time.replace(tzinfo=None).isoformat(" ", "microseconds")


def _printed(time):
    return _in_full(time).rstrip("0").rstrip(".")


def _window_start(time):
    hour, offset = dt.timedelta(hours=1), dt.timedelta(minutes=5)
    return time.astimezone(UTC) - (time - EPOCH - offset) % hour


def times(zone):
    def day_start(day):
        """Its first instant, though midnight be skipped."""
        start = dt.datetime.combine(day, dt.time(), zone).astimezone(UTC)
        while (start - MICRO).astimezone(zone).date() >= day:
            start -= dt.timedelta(minutes=1)
        return start

    def truncated(*fields):
        """A time that was repeated keeps its offset if it can."""

        def start(time):
            wall = time.replace(**dict.fromkeys(fields, 0))
            first, second = (wall.replace(fold=fold) for fold in (0, 1))
            is_repeated = first.utcoffset() > second.utcoffset()
            return second if is_repeated and second.utcoffset() == time.utcoffset() else first

        return start

    def after(unit):
        return lambda count: EPOCH + count * dt.timedelta(**{unit: 1})

    periods, clock = ("year", "quarter", "month", "week"), ("hour", "minute", "second")
    fields = (*clock, "microsecond")
    return {
        "Year": of("year({})", lambda d: d.year, "d", "t"),
        "Quarter": of("quarter({})", lambda d: (d.month + 2) // 3, "d"),
        "Month": of("month({})", lambda d: d.month, "d"),
        "WeekOfYear": of("weekofyear({})", lambda d: d.isocalendar().week, "d"),
        "DayOfYear": of("dayofyear({})", lambda d: d.timetuple().tm_yday, "d"),
        "DayOfMonth": of("day({})", lambda d: d.day, "d"),
        "WeekDay": of("weekday({})", lambda d: d.weekday(), "d"),
        "DayOfWeek": of("dayofweek({})", lambda d: d.isoweekday() % 7 + 1, "d"),
        **{unit.title(): of(unit + "({})", operator.attrgetter(unit), "t", "n") for unit in clock},
        "TruncDate": [
            (f"trunc(d, '{unit}')", "d", lambda d, unit=unit: _first_day(d, unit))
            for unit in periods
        ],
        "TruncTimestamp": [
            *(
                (f"date_trunc('{u}', t)", "t", lambda t, u=u: day_start(_first_day(t.date(), u)))
                for u in periods
            ),
            *(
                (f"date_trunc('{unit}', t)", "t", truncated(*fields[i:]))
                for i, unit in enumerate(("day", *clock))
            ),
        ],
        "DateFormatClass": [
            *of("date_format({}, 'yyyy-MM-dd HH:mm:ss.SSSSSS')", _in_full, "t"),
            *of("date_format({}, 'E MMMM yy hh a')", lambda t: f"{t:%a %B %y %I %p}", "t"),
        ],
        "FromUnixTime": of(
            "from_unixtime({})", lambda n: _printed(after("seconds")(n).astimezone(zone)), "seconds"
        ),
        "SecondsToTimestamp": of("timestamp_seconds({})", after("seconds"), "seconds"),
        "MillisToTimestamp": of("timestamp_millis({})", after("milliseconds"), "seconds"),
        "MicrosToTimestamp": of("timestamp_micros({})", after("microseconds"), "micros"),
        "PreciseTimestampConversion": of(
            "window({}, '1 hour', '1 hour', '5 minutes').start", _window_start, "t"
        ),
        "DateAdd": of("date_add({}, {})", lambda d, n: d + dt.timedelta(n), "d i8"),
        "DateSub": of("date_sub({}, {})", lambda d, n: d - dt.timedelta(n), "d i8"),
        "DateDiff": of("datediff({}, {})", lambda d, e: (d - e).days, "d e"),
        "Cast": [
            *_casts(lambda t: t.date(), "t", "date"),
            *_casts(lambda t: t.replace(tzinfo=None), "t", "timestamp_ntz"),
            *_casts(_printed, "t", "string"),
            *_casts(lambda t: (t - EPOCH) // dt.timedelta(seconds=1), "t", "bigint"),
            *_casts(lambda n: n.replace(tzinfo=zone), "n", "timestamp"),
            *_casts(lambda n: n.date(), "n", "date"),
            *_casts(_printed, "n", "string"),
            *_casts(day_start, "d", "timestamp"),
            *_casts(lambda d: dt.datetime.combine(d, dt.time()), "d", "timestamp_ntz"),
            *_casts(dt.date.isoformat, "d", "string"),
            *_casts(after("seconds"), "seconds", "timestamp"),
            *_casts(
                lambda s: dt.datetime.fromisoformat(s).replace(tzinfo=zone), "stamp", "timestamp"
            ),
            *_casts(dt.datetime.fromisoformat, "stamp", "timestamp_ntz"),
            *_casts(lambda s: dt.datetime.fromisoformat(s).date(), "stamp", "date"),
        ],
    }
