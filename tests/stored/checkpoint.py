"""Write the fixture of a stream's checkpoint: `python -m tests.stored.checkpoint`, on Spark 3.5.

Like every released fixture, it is never made again.
"""

import shutil
import tempfile
from pathlib import Path

from pyspark.sql import SparkSession

import sparksketch as ss
from tests.conftest import SETTINGS
from tests.spark import streams

FOLDER = Path(__file__).parent / "checkpoint-v1"
TEMPLATE, TRIGGERS = ss.CountMin(width=20, depth=2), 3


def main():
    if FOLDER.exists():
        raise SystemExit(f"{FOLDER} exists")
    spark = SparkSession.builder.master("local[2]").config(map=SETTINGS).getOrCreate()
    with tempfile.TemporaryDirectory() as place:
        files, checkpoint = Path(place, "files"), Path(place, "checkpoint")
        for trigger in range(TRIGGERS):
            streams.deliver(files, trigger)
        streams.run(streams.sketched(spark, files, TEMPLATE), checkpoint)
        shutil.copytree(checkpoint, FOLDER, ignore=shutil.ignore_patterns(".*"))
        # The log of files that have been read names them in full, and nothing else depends on it.
        for log in (FOLDER / "sources" / "0").iterdir():
            log.write_text(log.read_text().replace(files.as_uri(), "file:///files"))


if __name__ == "__main__":
    main()
