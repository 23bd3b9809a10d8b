"""A table of the values on which Spark and Arrow are most likely to part."""

import datetime as dt
import random
from decimal import Decimal

import pyarrow as pa

ROWS, ORDINARY_ROWS = 400, 20
NAN, INF = float("nan"), float("inf")
ZONES = "America/New_York", "America/Asuncion", "Australia/Lord_Howe", "Pacific/Apia", "+05:45"
# In UTC: an hour, a month's first midnight, half an hour and a whole day, skipped or repeated.
_CHANGES = [
    *("2024-03-10T07:00", "2024-11-03T06:00", "2090-11-05T06:00", "1883-11-18T17:00"),
    *("2023-10-01T04:00", "2023-03-26T03:00", "2024-04-06T15:00", "2024-10-05T15:30"),
    "2011-12-30T10:00",
]
_FAR = "0001-01-02", "1000-03-01", "1582-10-10", "1899-12-31T23:59", "1970-01-01", "9999-12-30"
_TURNS = "2021-01-01", "2020-02-29T12:00", "2024-12-30", "1969-12-28", "2300-07-01"
_HOUR = 3600 * 10**6


def _micros(text):
    return (dt.datetime.fromisoformat(text) - dt.datetime(1970, 1, 1)) // dt.timedelta(0, 0, 1)


def _edges(bits):
    return [0, -1, -7, 100, 2 ** (bits - 1) - 1, -(2 ** (bits - 1)), 2 ** (bits // 2), None]


_NEAR = (-4 * _HOUR, -_HOUR // 2, -1, 0, _HOUR // 4, _HOUR + 120_000, 11 * _HOUR, -9 * _HOUR // 2)
_MICROS = [_micros(at) + step for at in _CHANGES for step in _NEAR]
_MICROS += [*map(_micros, _FAR + _TURNS), -1, -(2**62), 2**63 - 1, None]
_DAYS = [micros and max(min(micros // (24 * _HOUR), 2**31 - 1), -(2**31)) for micros in _MICROS]
_FLOATS = [
    0.0,
    -0.0,
    0.5,
    -0.5,
    -0.3,
    2.5,
    0.49999999999999994,
    1e10,
    2.0**63,
    INF,
    -INF,
    NAN,
    None,
]
_TEXTS = [
    *("", " ", "  a b  ", "\ta\t", "a\n", "a\r\n", "a\nb", "a\u2028", "a\x0bb", "a\x85b", "\0"),
    *("abab", "ABC", "aaa", "a_b%c", "a\\b", "$1", "/x//y/", "http://www.A.org/Search?q=1", "sea"),
    *(
        "rch",
        "search",
        "Ünï",
        "Straße",
        "İı",
        "ΟΔΟΣ",
        "ὀδός",
        "ǅ",
        "ﬁ",
        "ÿµ",
        "ſ",
        "\u212a",
        "A",
        "Москва",
    ),
    *("Ⴀაꭰ", "日本語", "😀a😀", "a😀", "e\u0301", "١٢", "12 34", None),
]
_NUMERALS = [
    *("", "-", ".", "abc", "NaN", "inf", "-0", "007", "+1", " 1", "1.", "1.5", "-2.555", "1e3"),
    *("1f", "0x10", "128", "99999999999", "9223372036854775808", "0.1234567890123456789", None),
]
_STAMPS = [
    *("", "abc", "2024", "2024-2-3", "2023-02-29", "1500-02-28", "0000-01-01", "2024-03-10T02:30"),
    *("2024-03-10 02:30:00", "2024-11-03 01:30:00.5", "2023-10-01", "2011-12-30 12:00:00", None),
    *("2024-11-03T01:30:00Z", "2024-01-01 24:00:00", "2016-12-31 23:59:60", "2024-01-01 junk"),
]
_PRICES = [Decimal(n) for n in ("0", "-0.5", "2.5", "-2.55", "0.07", "99999999.99")] + [None]
_WIDE = [Decimal(n) for n in ("1e-18", "-0.5", "9" * 19, "0.123456789012345678")] + [None]

# Each column's type, its ordinary values and its awkward ones.
_COLUMNS = {
    "b": (pa.bool_(), [True, False], [None]),
    **dict.fromkeys(("i8", "j8"), (pa.int8(), [1, 2, 5], _edges(8))),
    **dict.fromkeys(("i", "j"), (pa.int32(), [1, 2, 5], _edges(32))),
    **dict.fromkeys(("l", "m"), (pa.int64(), [1, 2, 5], [*_edges(64), 2**53 + 1])),
    **dict.fromkeys(("x", "y"), (pa.float64(), [1.5, 2.0, -7.25], _FLOATS)),
    **dict.fromkeys(("f", "g"), (pa.float32(), [1.5, 0.1], _FLOATS)),
    "p": (pa.decimal128(10, 2), [Decimal("1.25"), Decimal(3)], _PRICES),
    "w": (pa.decimal128(38, 18), [Decimal("1.25")], _WIDE),
    **dict.fromkeys(("s", "z"), (pa.string(), ["a b c", "Ab/c/d"], _TEXTS)),
    "raw": (pa.binary(), [b"ab"], [b"a\xff b ", b"\xc3", b"\xed\xa0\x80a", b"", None]),
    "numeral": (pa.string(), ["12", "-3"], _NUMERALS),
    "stamp": (pa.string(), ["2024-05-06", "2024-05-06 07:08:09"], _STAMPS),
    "micros": (pa.int64(), [_micros("2024-05-06T07:08:09.01")], _MICROS),
    "days": (pa.int32(), [19_000], _DAYS),
    "tags": (pa.list_(pa.string()), [["a", "b"]], [[], [None], ["é", None, ""], None]),
    "marks": (pa.list_(pa.int32()), [[1, 2, 2]], [[], [None, 0], None]),
}
# Not every file gives up its distant dates directly, so those are computed.
_COMPUTED = {
    "t": "timestamp_micros(micros)",
    "d": "date_add(date'1970-01-01', days)",
    "n": "cast(timestamp_micros(micros) AS timestamp_ntz)",
}


def table():
    rng, columns = random.Random(0), {"id": pa.array(range(ROWS))}
    for name, (kind, ordinary, awkward) in _COLUMNS.items():
        later = (ordinary + awkward) * ROWS
        later = rng.sample(later[: ROWS - ORDINARY_ROWS], ROWS - ORDINARY_ROWS)
        columns[name] = pa.array(rng.choices(ordinary, k=ORDINARY_ROWS) + later, kind)
    return pa.table(columns | {"raw": columns["raw"].view(pa.string())})


def frame(spark, path):
    computed = (f"{sql} AS {name}" for name, sql in _COMPUTED.items())
    return spark.read.parquet(str(path)).selectExpr("*", *computed)
