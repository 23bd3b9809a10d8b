"""Damaged bytes raise CorruptSketchError, naming the cause and the file."""

import os
import pickle
import subprocess
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import sparksketch as ss
from tests.stored.fixtures import FOLDER
from tests.stored.mutate import resealed

GOOD = ss.MisraGries(4).update(["a", "b", "a"]).to_bytes()


@pytest.mark.parametrize(
    ("data", "error", "cause"),
    [
        (b"", ss.CorruptSketchError, "truncated"),
        (GOOD[:-1], ss.CorruptSketchError, "truncated"),
        (GOOD + b"\n", ss.CorruptSketchError, "extra bytes"),
        (GOOD[:-6] + b"\x09" + GOOD[-5:], ss.CorruptSketchError, "checksum"),
        (resealed(GOOD[:4] + b"\2\0" + GOOD[6:]), ss.NewerFormatError, "version 2.*upgrade"),
        (resealed(GOOD.replace(b"Misra", b"Other")), ss.CorruptSketchError, "unknown kind"),
        (pickle.dumps(ss.CountMin(0.5)), ss.CorruptSketchError, "not a sketch"),
    ],
    ids=range(7),
)
def test_the_cause_and_the_file_are_named(tmp_path, data, error, cause):
    (tmp_path / "monday.sketch").write_bytes(data)
    with pytest.raises(error, match=rf"monday\.sketch: .*{cause}"):
        ss.load(tmp_path / "monday.sketch")


def test_every_truncation_and_every_flipped_bit_is_noticed():
    flips = (
        GOOD[:i] + bytes([GOOD[i] ^ 1 << bit]) + GOOD[i + 1 :]
        for i in range(len(GOOD))
        for bit in range(8)
    )
    for data in [*flips, *(GOOD[:length] for length in range(len(GOOD)))]:
        with pytest.raises(ss.CorruptSketchError):
            ss.from_bytes(data)


@settings(derandomize=True, deadline=None, max_examples=500, database=None)
@given(st.integers(10, len(GOOD) - 4), st.binary(max_size=40))
def test_any_tail_with_a_right_checksum_is_refused_or_valid(kept, tail):
    try:
        sketch = ss.from_bytes(resealed(GOOD[:kept] + tail + bytes(4)))
    except ss.CorruptSketchError:
        return
    assert ss.from_bytes(sketch.to_bytes()) == sketch


def test_mutations_under_a_memory_cap():
    command = [sys.executable, "-m", "tests.stored.mutate", "0", "150"]
    portable = os.environ | {"SPARKSKETCH_KERNELS": "portable"}
    printed = subprocess.check_output(command, cwd=FOLDER.parents[1], env=portable)
    valid, refused = map(int, printed.split())
    assert valid > 500  # or the mutations never reached the payloads
    assert refused > valid


def test_saving_is_atomic(tmp_path, monkeypatch):
    path, earlier = tmp_path / "day.sketch", ss.CountMin(0.1).add(1)
    earlier.save(path)

    def disk_full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", disk_full)
    with pytest.raises(OSError, match=r"day\.sketch"):
        ss.CountMin(0.1).add(2).save(path)
    assert (ss.load(path), list(tmp_path.iterdir())) == (earlier, [path])


def test_a_nearly_empty_table_is_stored_sparsely():
    assert len(ss.CountMin().add("a").to_bytes()) < 120
