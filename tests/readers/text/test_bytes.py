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

from tests.readers.text.support import FILLER, FILLER_KEY, FILLER_ROWS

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
    assert inputs.write(packed[:-9], name).refusal("k").startswith(f"cannot read {name}: ")


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("t", zipped(("[Content_Types].xml", ""), ("xl/a", "")), "save the sheet as CSV"),
        ("t", b"\xd0\xcf\x11\xe0", "save the sheet as CSV"),
        ("t", zipped(("a.csv", "k"), ("b.csv", "k")), "a zip archive of 2 files"),
        ("t", tarred(), "is a tar archive"),
        ("t", b"PAR1\x15", "--format parquet"),
        ("t", bytes(100), "is not UTF-8 text"),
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
        ("utf-32", "😀", {"encoding": "cp1252"}),
    ],
)
def test_encodings(inputs, encoding, key, flags):
    inputs.write(f"count,k\r\n1,{key}\r\n2,plain\r\n".encode(encoding))
    assert inputs.listed("k", **flags) == [key, "plain"]


@pytest.mark.parametrize(
    "key",
    ["Köln", "São Paulo", "€ café", "Größe", "à l’été", "« Ação »", "Jyväskylä", "20 °C", "Ærø"],
)
@pytest.mark.parametrize("above", ["", FILLER], ids=["early", "late"])
def test_excels_plain_csv_is_assumed_to_be_western(inputs, key, above):
    inputs.write(f"k,n\n{above}{key},1\n".replace("\n", "\r\n").encode("cp1252"))
    assert inputs.listed("k")[-1] == key
    assert inputs.said("Windows-1252 is assumed")


@pytest.mark.parametrize(
    ("key", "encoding"),
    [
        *(("Москва", "cp1251"), ("Αθήνα", "cp1253"), ("ירושלים", "cp1255"), ("北京", "gbk")),
        *(("東京", "shift_jis"), ("서울", "euc_kr"), ("Wrocław", "cp1250"), ("Köln", "cp850")),
        ("café", "mac_roman"),
    ],
)
@pytest.mark.parametrize("above", ["", FILLER], ids=["early", "late"])
def test_other_scripts_are_refused(inputs, key, encoding, above):
    assert "--encoding" in inputs.write(f"k,n\n{above}{key},1\n".encode(encoding)).refusal("k")


@pytest.mark.parametrize(("first", "last"), [("utf-8", "cp1252"), ("cp1252", "utf-8")])
def test_a_file_in_two_encodings_is_refused(inputs, first, last):
    inputs.write(f"k,n\nKöln,1\n{FILLER}".encode(first) + "Köln,1\n".encode(last))
    assert "--encoding" in inputs.refusal("k")


def test_a_bad_byte_of_another_encoding_is_shown_as_it_is(inputs):
    message = inputs.write(b"k\na\x81b\n").refusal("k", encoding="cp1252")
    assert r"line 2: this row is not valid CP1252: 'a\x81b'" in message
