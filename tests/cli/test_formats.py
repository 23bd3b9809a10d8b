"""What is decided without Spark: formats and flags."""

import argparse
import zipfile

import pytest

from sparksketch.cli.arguments import add_reading
from sparksketch.cli.reading.formats import format_of
from sparksketch.core.errors import InputError


def check(folder, names, *flags):
    for name in names:
        (folder / name).touch()
    parser = argparse.ArgumentParser()
    add_reading(parser)
    return format_of([str(folder)], parser.parse_args(flags))


@pytest.mark.parametrize(
    ("names", "flags", "format"),
    [
        (["a.CSV", "b.csv.gz", "_SUCCESS", ".a.crc"], [], "csv"),
        (["part-0.snappy.parquet"], [], "parquet"),
        (["a.csv.xz", "b.csv.lz4", "c.csv.zip", "d.csv.zst"], [], "csv"),
        (["a.log.1", "a.log.2.gz", "a.log-20240301.gz", "access_log"], [], "text"),
        (["a.ndjson", "b.json"], [], "json"),
        (["baskets.dat"], ["--tokens"], "text"),
        (["a.txt"], ["--format", "tsv"], "tsv"),
        (["a.log"], ["--format", "jsonl"], "json"),
    ],
)
def test_format_comes_from_the_names(tmp_path, names, flags, format):
    assert check(tmp_path, names, *flags) == format


@pytest.mark.parametrize(
    ("names", "flags", "cause"),
    [
        (["_SUCCESS"], [], "holds no data files"),
        (["a.csv", "b.json"], [], "mix formats"),
        (["a.xlsx"], ["--tokens"], "save the sheet as CSV"),
        (["a.dat"], [], "cannot tell the format"),
        (["a.csv"], ["--tokens"], "--tokens does not apply to csv"),
        (["a.orc"], ["--no-header"], "--no-header does not apply to orc"),
    ],
)
def test_wrong_calls_are_refused(tmp_path, names, flags, cause):
    with pytest.raises(InputError, match=cause):
        check(tmp_path, names, *flags)


def test_json_is_known_by_its_start_under_an_unknown_name(tmp_path):
    (tmp_path / "events.out").write_text('{"k": 1}')
    assert check(tmp_path, ["more.jsonl"]) == "json"


def test_a_missing_path_is_refused(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        check(tmp_path / "missing", [])


def test_a_zip_has_the_format_of_its_file(tmp_path):
    with zipfile.ZipFile(tmp_path / "export.zip", "w") as archive:
        archive.writestr("rows.tsv", "k")
    assert check(tmp_path, []) == "tsv"
