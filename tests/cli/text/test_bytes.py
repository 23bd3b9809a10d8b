"""Compression and encodings."""

import bz2
import gzip
import io
import lzma
import tarfile
import zipfile
import zlib

import pyarrow as pa
import pytest

from tests.cli.text.support import FILLER, FILLER_KEY, FILLER_ROWS

TABLE = f"k,n\n{FILLER}last,1\n".encode()


def zipped(*members):
    with zipfile.ZipFile(out := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members:
            archive.writestr(name, data)
    return out.getvalue()


def tarred():
    with tarfile.open(fileobj=(out := io.BytesIO()), mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("t.csv"))
    return out.getvalue()


def in_two(pack):
    return lambda data: pack(data[:1000]) + pack(data[1000:])


PACKERS = {
    "t.gz": in_two(gzip.compress),
    "misnamed": gzip.compress,
    "t.bz2": in_two(bz2.compress),
    "t.xz": in_two(lzma.compress),
    "t.zst": in_two(lambda data: pa.compress(data, "zstd", asbytes=True)),
    "t.lz4": in_two(lambda data: pa.compress(data, "lz4", asbytes=True)),
    "t.deflate": zlib.compress,
    "t.zip": lambda data: zipped(("in/t.csv", data), ("__MACOSX/._t.csv", "junk")),
}


@pytest.mark.parametrize("name", PACKERS)
def test_compressed_files_are_read_whole_or_not_at_all(inputs, name):
    packed = PACKERS[name](TABLE)
    assert inputs.write(packed, name).rows("k") == {FILLER_KEY: FILLER_ROWS, "last": 1}
    assert inputs.write(packed[:-9], name).refusal("k").count("cannot") == 1


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("t", zipped(("[Content_Types].xml", ""), ("xl/a", "")), "save the sheet as CSV"),
        ("t", b"\xd0\xcf\x11\xe0", "save the sheet as CSV"),
        ("t", zipped(("a.csv", "k"), ("b.csv", "k")), "a zip archive of 2 files"),
        ("t", tarred(), "is a tar archive"),
        ("t", b"PAR1\x15", "--format parquet"),
        ("t", bytes(100), "pass --format or --encoding"),
        ("t.lz4", b"k\na\n", "not Hadoop's lz4"),
        ("t.snappy", b"\0\0\0\x09\0\0\0\x01\0", "cannot read"),
    ],
    ids=range(8),
)
def test_other_files_are_named_for_what_they_are(inputs, name, content, cause):
    assert cause in inputs.write(content, name).refusal("k")


@pytest.mark.parametrize(
    ("encoding", "key", "flags"),
    [
        ("cp1251", "Москва", {"encoding": "cp1251"}),
        ("shift_jis", "表示", {"encoding": "shift_jis"}),
        ("cp500", "ebcdic", {"encoding": "cp500"}),
        ("utf-16-be", "上\u0d0a", {}),
        ("utf-32", "😀", {}),
    ],
)
def test_encodings(inputs, encoding, key, flags):
    inputs.write(f"count,k\r\n1,{key}\r\n2,plain\r\n".encode(encoding))
    assert inputs.listed("k", **flags) == [key, "plain"]


@pytest.mark.parametrize(
    ("key", "encoding"),
    [("Köln", "cp1252"), ("Plzeň", "cp1250"), ("Москва", "cp1251"), ("東京", "shift_jis")],
)
@pytest.mark.parametrize("above", ["", FILLER], ids=["early", "late"])
def test_no_code_page_is_guessed(inputs, key, encoding, above):
    inputs.write(f"k,n\n{above}{key},1\n".encode(encoding))
    for flags in ({}, {"skip_bad_rows": True}):
        message = inputs.refusal("k", **flags)
        assert message.startswith(f"t, line {len(above.splitlines()) + 2:,}: ")
        assert "--encoding" in message
    assert inputs.listed("k", encoding=encoding)[-1] == key


def test_a_name_in_another_encoding_is_not_called_missing(inputs):
    assert "--encoding" in inputs.write("Straße,n\na,1\n".encode("cp1252")).refusal("Straße")


def test_bytes_outside_a_given_encoding_make_a_bad_row(inputs):
    inputs.write(b"k\na\x81b\nc\n")
    for encoding in ("cp1252", "utf-8"):
        assert f"line 2: this row is not valid {encoding.upper()}" in inputs.refusal(
            "k", encoding=encoding
        )
        assert inputs.listed("k", encoding=encoding, skip_bad_rows=True) == ["c"]


def test_half_a_character_at_the_end_is_refused(inputs):
    assert "--encoding" in inputs.write(TABLE.decode().encode("utf-16")[:-1]).refusal("k")
