"""Output that other programs can read."""

import csv
import io
import itertools
import json
import os
import shutil
import subprocess
import sys
import tty
from collections import Counter
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import sparksketch as ss
from sparksketch.spark.internals.hadoop import HadoopPath
from tests.cli.conftest import ROWS
from tests.spark.support import setting


def rows_of(text):
    return list(csv.reader(io.StringIO(text)))


def test_each_part_of_a_key_has_its_own_column(run, tmp_path):
    run("heavy-hitters @in.csv --key day --key user --top 99 --output @top.csv")
    header, *rows = rows_of((tmp_path / "top.csv").read_text())
    assert header == ["day", "user", "count"]
    truth = Counter((str(day), user) for day, user, _ in ROWS)
    assert {(day, user): int(count) for day, user, count in rows} == truth


def test_groups_have_their_columns_and_decimals_their_places(run, tmp_path):
    (tmp_path / "t.csv").write_text("=g,count,a,b,w\nx,,p,q,2.5\ny,1,p,,1.25\nz,1,p,q,30\n")
    line = "heavy-hitters @t.csv --by =g --by count --key a --key b --weight w --top 1"
    shown = run(f"{line} --output @top.csv")
    assert [row.split()[-1] for row in shown.splitlines()[2:]] == ["2.50", "1.25", "30.00"]
    assert (tmp_path / "top.csv").read_text().splitlines() == [
        '"\'=g",count_,a,b,count',
        '"x",,"p","q",2.50',
        '"y","1","p",,1.25',
        '"z","1","p","q",30.00',
    ]


def test_nested_fields_are_named_as_they_were_asked_for(run, tmp_path):
    pq.write_table(pa.table({"a": [{"x": 1}], "b": [{"x": "u"}]}), tmp_path / "t.parquet")
    run("heavy-hitters @t.parquet --key a.x --key b.x --top 1 --output @top.csv")
    assert rows_of((tmp_path / "top.csv").read_text()) == [["a.x", "b.x", "count"], ["1", "u", "1"]]


def test_a_stored_sketchs_parts_are_numbered_and_an_array_is_json(call, tmp_path):
    ss.ExactCounts().add(("é", ["ü", None])).save(tmp_path / "s")
    written = call("query @s --output - --output-format csv")
    assert rows_of(written) == [["key_1", "key_2", "count"], ["é", '["ü", null]', "1"]]


def test_a_dash_is_standard_output(call, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ss.ExactCounts().add("a").save("s")
    assert json.loads(call("query s --output -"))["items"] == [{"key": "a", "count": 1}]
    assert "must name one" in call("merge in.parquet --by day --column size --output -", code=2)
    assert "goes with --output" in call("query s --output-format csv", code=2)
    assert not (tmp_path / "-").exists()


@pytest.mark.parametrize("name", ["x.xlsx", "x.ODS", "x.csv.gz"])
def test_an_ending_that_cannot_be_honoured_is_refused(call, tmp_path, name):
    assert "end --output in .csv" in call(f"distinct @in.csv --key user --output @{name}", code=2)
    assert not (tmp_path / name).exists()


SKETCH = ss.ExactCounts().add("a")


@pytest.mark.parametrize("name", ["pipe", "link"])
def test_a_pipe_is_written_through_by_save_and_refused_by_a_command(call, tmp_path, name):
    os.mkfifo(pipe := tmp_path / "pipe")
    (tmp_path / "link").symlink_to("pipe")
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        SKETCH.save(tmp_path / name)
        assert reader.read() == SKETCH.to_bytes()
    SKETCH.save(tmp_path / "s")
    assert "is no file" in call(f"merge @s --output @{name} --overwrite", code=2)
    assert pipe.is_fifo()
    assert (tmp_path / "link").is_symlink()


def test_a_device_is_written_through():
    reader, terminal = os.openpty()
    with open(reader, "rb") as shown, open(terminal, "wb"):
        tty.setraw(terminal)
        SKETCH.save(os.ttyname(terminal))
        assert shown.read(len(SKETCH.to_bytes())) == SKETCH.to_bytes()


def test_standard_output_that_is_a_file_keeps_what_else_it_is_given(tmp_path):
    program = (
        "import os, sparksketch as ss; os.write(1, b'<'); "
        "ss.ExactCounts().add('a').save('/dev/stdout'); os.write(1, b'>')"
    )
    with (tmp_path / "log").open("wb") as log:
        subprocess.run([sys.executable, "-c", program], stdout=log, check=True)
    assert (tmp_path / "log").read_bytes() == b"<" + SKETCH.to_bytes() + b">"


def test_a_link_to_a_file_or_to_nothing_or_to_itself_stays_a_link(tmp_path):
    (link := tmp_path / "link").symlink_to("target")
    for sketch in (ss.CountMin(), SKETCH):
        sketch.save(link)
        assert ss.load(tmp_path / "target") == sketch
    (loop := tmp_path / "loop").symlink_to("loop")
    with pytest.raises(OSError, match="symbolic links"):
        SKETCH.save(loop)
    assert link.is_symlink()
    assert loop.is_symlink()


def write_table(folder, day):
    folder.mkdir(parents=True)
    pq.write_table(
        pa.table({"day": [day], "sketch": [SKETCH.to_bytes()]}), folder / "part-0.parquet"
    )


def days_in(folder):
    return sorted(pq.read_table(folder)["day"].to_pylist())


@pytest.mark.every_spark
def test_a_table_is_replaced_behind_its_link(run, tmp_path):
    write_table(tmp_path / "disk" / "table", 1)
    write_table(tmp_path / "new", 2)
    (tmp_path / "link").symlink_to("disk/table")
    assert "link exists" in run("merge @new --by day --output @link", code=2)
    run("merge @new --by day --output @link --overwrite")
    assert (tmp_path / "link").is_symlink()
    assert days_in(tmp_path / "disk" / "table") == [2]
    assert os.listdir(tmp_path / "disk") == ["table"]


@pytest.fixture
def killed(tmp_path, monkeypatch):
    """After each rename, a copy of the folder `live`: what a kill at that moment would leave."""
    copies, rename = [], HadoopPath._rename

    def rename_and_copy(*arguments):
        rename(*arguments)
        copies.append(shutil.copytree(tmp_path / "live", tmp_path / f"killed{len(copies)}"))

    monkeypatch.setattr(HadoopPath, "_rename", rename_and_copy)
    return copies


def test_the_next_run_restores_a_table_that_a_kill_left_aside(run, tmp_path, killed):
    write_table(tmp_path / "live" / "table", 1)
    write_table(tmp_path / "new", 2)
    run("merge @new --by day --output @live/table --overwrite")
    between, after = killed
    assert not (between / "table").exists()
    shutil.copytree(between, tmp_path / "again")

    assert "pass --overwrite" in run("merge @new --by day --output @killed0/table", code=2)
    assert days_in(between / "table") == [1]
    run("merge @again/table @new --by day --output @again/table --overwrite")
    assert days_in(tmp_path / "again" / "table") == [1, 2]

    assert days_in(after / "table") == [2]
    shutil.rmtree(after / ".table.renaming")  # as if it was killed a moment later
    shutil.rmtree(after / "table")  # what was replaced does not come back
    run("merge @new --by day --output @killed1/table")
    assert os.listdir(after) == ["table"]


@pytest.mark.parametrize("failing", [1, 2], ids=["set aside", "put in"])
def test_no_file_is_lost_if_a_rename_by_copying_stops_halfway(run, tmp_path, monkeypatch, failing):
    table, earlier = tmp_path / "table", tmp_path / ".table.old"
    write_table(table, 1)
    write_table(tmp_path / "new", 2)
    rename, calls, files = HadoopPath._rename, itertools.count(1), set(os.listdir(table))

    def halfway(self, *paths):
        if next(calls) != failing:
            return rename(self, *paths)
        source, target = (Path(path.toUri().getPath()) for path in paths)
        target.mkdir()
        shutil.move(next(source.glob("*.parquet")), target)
        raise OSError("the store is gone")

    monkeypatch.setattr(HadoopPath, "_rename", halfway)
    for _ in range(2):
        assert str(earlier) in run("merge @table @new --by day --output @table --overwrite", code=2)
        assert files <= {*os.listdir(table), *os.listdir(earlier)}
    shutil.rmtree(table)
    earlier.rename(table)
    run("merge @table @new --by day --output @table --overwrite")
    assert days_in(table) == [1, 2]


def test_a_remote_sketch_that_a_kill_left_aside_still_loads(spark, context, tmp_path, killed):
    (tmp_path / "live").mkdir()
    SKETCH.save(tmp_path / "live" / "s")
    with setting(spark, "fs.viewfs.mounttable.killed.link./at", f"file:{tmp_path}"):
        ss.CountMin().save("viewfs://killed/at/live/s")
        assert not (killed[0] / "s").exists()
        assert ss.load("viewfs://killed/at/killed0/s") == SKETCH
        assert ss.load("viewfs://killed/at/killed1/s") == ss.CountMin()
