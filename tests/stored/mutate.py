"""Feed the parser damaged fixtures. It runs as its own process, so that memory can be capped."""

import contextlib
import random
import resource
import struct
import sys
import warnings
import zlib

import sparksketch as ss
from tests.stored.fixtures import FOLDER

EXTRA_MEMORY = 512 << 20
CPU_SECONDS = 120  # a parser that hangs is killed; a sound one needs a few seconds
EXTREMES = [
    b"\0",
    b"\x7f",
    b"\x80",
    b"\xff",
    b"\xff" * 8,
    b"\xff" * 9 + b"\1",
    b"\x80" * 3 + b"\x40",
]


def resealed(data):
    """With the length and the checksum made right, so that only the parser can object."""
    body = data[:6] + struct.pack("<I", len(data)) + data[10:-4]
    return body + struct.pack("<I", zlib.crc32(body))


def mutated(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 4])):
        at = rng.randrange(10, max(min(len(data), rng.choice([100, len(data)])), 11))
        data[at : at + rng.choice([0, 1, 1, 1, 8])] = rng.choice(
            [rng.randbytes(1), rng.randbytes(1), b"", rng.choice(EXTREMES)]
        )
    return bytes(data)


def use(sketch):
    """A valid sketch stores, merges and answers, or refuses with one of our errors."""
    assert ss.from_bytes(sketch.to_bytes()) == sketch
    repr(sketch)
    with contextlib.suppress(ss.SketchError):
        sketch + sketch
    with contextlib.suppress(ss.SketchError):
        if hasattr(sketch, "heavy_hitters"):
            str(sketch.heavy_hitters())
        elif hasattr(sketch, "estimate_many"):
            sketch.estimate(5)
        elif hasattr(sketch, "sample"):
            sketch.sample()
        else:
            sketch.estimate()


def cap_resources():
    resource.setrlimit(resource.RLIMIT_CPU, (CPU_SECONDS, CPU_SECONDS))
    if sys.platform == "linux":
        with open("/proc/self/statm") as usage:
            cap = int(usage.read().split()[0]) * resource.getpagesize() + EXTRA_MEMORY
        resource.setrlimit(resource.RLIMIT_AS, (cap, cap))


if __name__ == "__main__":
    rng, rounds = random.Random(int(sys.argv[1])), int(sys.argv[2])
    files = sorted(FOLDER.glob("v*/*.sketch"))
    for file in files:  # so that libraries have reserved their address space before the cap
        use(ss.load(file))
    cap_resources()
    warnings.simplefilter("error")
    valid = refused = 0
    for file in files:
        for _ in range(rounds):
            data = resealed(mutated(file.read_bytes(), rng))
            try:
                try:
                    sketch = ss.from_bytes(data)
                except ss.CorruptSketchError:
                    refused += 1
                    continue
                use(sketch)
                valid += 1
            except BaseException:
                print(file.name, data[:300].hex(), file=sys.stderr)
                raise
    print(valid, refused)
