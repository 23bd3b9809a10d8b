"""Tables of numbers around powers of two and ten and halves, and of times around clock changes."""

import datetime as dt
import math
import random
from decimal import Context, Decimal
from zoneinfo import ZoneInfo

import numpy as np
import pyarrow as pa

ROWS = 1500
UTC = dt.timezone.utc
EPOCH, MICRO = dt.datetime(1970, 1, 1, tzinfo=UTC), dt.timedelta(microseconds=1)
_EXACT = Context(prec=100)

# The years whose changes are tried.
ZONES = {
    "America/Havana": (2012, 2020, 2026),  # a month's first midnight, skipped and repeated
    "America/New_York": (1883, 2024, 2090),  # from mean time; and by a yearly rule
    "America/St_Johns": (1988, 2009),  # at 00:01, back into the day and the month before
    "America/Toronto": (1919,),  # from 23:30 to 00:30
    "Africa/Monrovia": (1972,),  # by 44 minutes and a half
    "Asia/Kathmandu": (1985,),  # a year's first quarter of an hour
    "Australia/Lord_Howe": (2024,),  # by half an hour
    "Pacific/Kwajalein": (1969, 1993),  # most of a day repeated, and a whole one skipped
}


def _powers(limit):
    """With the words of all ones, such as 2^64 - 2^32, on which long division is hardest."""
    found = {base**n for base in (2, 10) for n in range(128)}
    found |= {2**high - 2**low for high in (32, 64, 96) for low in (1, 16, 31, 32) if low < high}
    return sorted(n for n in {0, *found} if n <= limit)


def _integers(bits):
    near = {sign * n + step for n in _powers(2**bits) for sign in (1, -1) for step in (-1, 0, 1)}
    return sorted(n for n in near if -(2 ** (bits - 1)) <= n < 2 ** (bits - 1))


def _floats(dtype):
    halves = [n + step for n in _powers(2**65) for step in (-0.5, 0, 0.5)]
    centres = np.array([*halves, 0.1, 0.2, 0.7, 2.0**-30], dtype)
    near = np.concatenate([centres, *(np.nextafter(centres, dtype(end)) for end in (0, math.inf))])
    return np.unique([near, -near]).tolist()


def _decimals(digits, places):
    """A last place below, at and above each power, and each half of one of its places."""
    one = 10**places
    halves = {0, *(one // 2 // 10**n for n in (0, 1, 4, 9))}
    centres = {n * one + side * h for n in _powers(10**digits) for h in halves for side in (1, -1)}
    centres |= set(_powers(10**digits))
    near = {sign * n + step for n in centres for sign in (1, -1) for step in (-1, 0, 1)}
    return [Decimal(n).scaleb(-places, _EXACT) for n in sorted(near) if abs(n) < 10**digits]


def _texts(numbers):
    return [format(Decimal(n).normalize(_EXACT), "f") for n in numbers]


def _table(columns, rows):
    """Each column takes all its values in turn, in an order of its own."""
    rng, arrays = random.Random(0), {"id": pa.array(range(rows))}
    for name, (kind, values) in columns.items():
        arrays[name] = pa.array(rng.sample(values * -(-rows // len(values)), rows), kind)
    return pa.record_batch(list(arrays.values()), list(arrays))


def numbers():
    columns = {
        "b": (pa.bool_(), [True, False]),
        **dict.fromkeys(("i8", "j8"), (pa.int8(), _integers(8))),
        "i16": (pa.int16(), _integers(16)),
        **dict.fromkeys(("i", "j"), (pa.int32(), _integers(32))),
        **dict.fromkeys(("k", "m"), (pa.int64(), _integers(64))),
        **dict.fromkeys(("x", "y"), (pa.float64(), _floats(np.float64))),
        **dict.fromkeys(("f", "g"), (pa.float32(), _floats(np.float32))),
        "p": (pa.decimal128(10, 2), _decimals(10, 2)),
        "q": (pa.decimal128(20, 10), _decimals(20, 10)),
        "w": (pa.decimal128(38, 18), _decimals(38, 18)),
        "v": (pa.decimal128(37, 27), _decimals(37, 27)),
        "whole": (pa.string(), _texts(_integers(64))),
        "numeral": (pa.string(), _texts(_decimals(37, 18))),
    }
    return _table(columns, ROWS)


def _changes(zone, year):
    def offset(second):
        return (EPOCH + dt.timedelta(seconds=second)).astimezone(zone).utcoffset()

    first = int(dt.datetime(year, 1, 1, tzinfo=UTC).timestamp())
    for before in range(first, first + 366 * 86_400, 86_400):
        if offset(before) != offset(after := before + 86_400):
            while after - before > 1:
                middle = (before + after) // 2
                is_past = offset(middle) != offset(before)
                before, after = (before, middle) if is_past else (middle, after)
            yield EPOCH + dt.timedelta(seconds=after)


def times(name):
    zone = ZoneInfo(name)
    changes = [change for year in ZONES[name] for change in _changes(zone, year)]
    assert len(changes) >= len(ZONES[name])
    minutes = 0, 1, 15, 30, 59, 60, 90, 120, 12 * 60, 23 * 60, 24 * 60, 3 * 1440, 14 * 1440
    steps = [dt.timedelta(minutes=sign * n) for n in minutes for sign in (1, -1)]
    centres = [change + step for change in changes for step in steps]
    centres += [EPOCH + sign * n * MICRO for n in _powers(2**55)[::2] for sign in (1, -1)]
    turns = (2, 1, 1), (1582, 10, 10), (1900, 3, 1), (2000, 3, 1), (2021, 1, 4), (9999, 1, 1)
    centres += [dt.datetime(*day, tzinfo=zone).astimezone(UTC) for day in turns]
    instants = [centre + step * MICRO for centre in centres for step in (-1, 0)]
    # By the offsets on both sides of a change, so that the times that it skips are among them.
    offsets = {(c + step * MICRO).astimezone(zone).utcoffset() for c in changes for step in (-1, 0)}
    walls = [(t + offset).replace(tzinfo=None) for t in instants for offset in sorted(offsets)]
    micros = [(t - EPOCH) // MICRO for t in instants]
    columns = {
        "t": (pa.timestamp("us", "UTC"), instants),
        "n": (pa.timestamp("us"), walls),
        **dict.fromkeys("de", (pa.date32(), [wall.date() for wall in walls])),
        "stamp": (pa.string(), [wall.isoformat(" ") for wall in walls]),
        "micros": (pa.int64(), micros),
        "seconds": (pa.int64(), [n // 10**6 for n in micros]),
        "i8": (pa.int8(), _integers(8)),
    }
    return _table(columns, len(walls))
