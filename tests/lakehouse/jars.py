"""The pinned servers, and connectors for this PySpark, fetched with `mvn` into `.jars`."""

import subprocess
import tempfile
import zlib
from importlib.metadata import version
from pathlib import Path

FOLDER = Path(__file__).parents[2] / ".jars"
S3PROXY = "org.gaul:s3proxy:3.0.0:jar:jar-with-dependencies"
# hadoop-aws must be of the Hadoop that PySpark ships, and the SDK the one that it was built with.
# Iceberg needs a later SDK, so its own comes first.
CONNECTORS = {
    "3.5": {
        "delta": ["io.delta:delta-spark_2.12:3.3.3", "io.delta:delta-storage:3.3.3"],
        "iceberg": ["org.apache.iceberg:iceberg-spark-runtime-3.5_2.12:1.12.0"],
        "s3": [
            "org.apache.iceberg:iceberg-aws-bundle:1.12.0",
            "org.apache.hadoop:hadoop-aws:3.3.4",
            "com.amazonaws:aws-java-sdk-bundle:1.12.262",
        ],
    },
    "4.1": {
        "delta": [
            "io.delta:delta-spark_4.1_2.13:4.4.1",
            "io.delta:delta-storage:4.4.1",
            "io.delta:delta-kernel-api:4.4.1",
        ],
        "iceberg": ["org.apache.iceberg:iceberg-spark-runtime-4.1_2.13:1.12.0"],
        "s3": [
            "org.apache.iceberg:iceberg-aws-bundle:1.12.0",
            "org.apache.hadoop:hadoop-aws:3.4.2",
            "software.amazon.awssdk:bundle:2.29.52",
        ],
    },
    # No table format is built for it yet. It borrows the SDKs above, to save 650 MB.
    "4.3": {
        "s3": [
            "software.amazon.s3.analyticsaccelerator:analyticsaccelerator-s3:1.3.1",
            "org.apache.iceberg:iceberg-aws-bundle:1.12.0",
            "org.apache.hadoop:hadoop-aws:3.5.0",
            "software.amazon.awssdk:bundle:2.29.52",
        ],
    },
}
# Releases whose classes differ most from those above. They run on Spark 3.5.
OLDEST = [
    "io.delta:delta-spark_2.12:3.1.0",
    "io.delta:delta-storage:3.1.0",
    "org.apache.iceberg:iceberg-spark-runtime-3.5_2.12:1.4.3",
]
# These come with all that they depend on.
SERVERS = {
    "hdfs": [
        "org.apache.hadoop:hadoop-client-minicluster:3.4.2",
        "junit:junit:4.13.2",
    ],
    "rest": [
        "org.apache.iceberg:iceberg-open-api:1.10.0:test-fixtures",
        "org.apache.iceberg:iceberg-core:1.10.0",
        "org.apache.iceberg:iceberg-core:1.10.0:tests",
        "org.apache.hadoop:hadoop-client-runtime:3.4.2",
        "org.eclipse.jetty:jetty-servlet:11.0.26",
    ],
}
_PLUGIN = "org.apache.maven.plugins:maven-dependency-plugin:2.8"


def _maven(goal, *options):
    subprocess.run(["mvn", "--quiet", "--batch-mode", f"{_PLUGIN}:{goal}", *options], check=True)


def fetched(artifact):
    _, name, release, *kind = artifact.split(":")
    jar = FOLDER / f"{'-'.join([name, release, *kind[1:]])}.jar"
    if not jar.exists():
        _maven("copy", f"-Dartifact={artifact}", f"-DoutputDirectory={FOLDER}")
    return str(jar)


def connectors():
    return CONNECTORS[version("pyspark").rpartition(".")[0]]


def of(*names):
    """As `spark.jars` takes them, so that no executor copies them. Without a choice, all."""
    pinned = connectors()
    return ",".join(f"local:{fetched(a)}" for name in names or pinned for a in pinned[name])


def class_path(server):
    """Of one of the `SERVERS`."""
    artifacts = SERVERS[server]
    folder = FOLDER / f"{server}-{zlib.crc32(repr(artifacts).encode()):08x}"
    if not folder.exists():
        FOLDER.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=FOLDER) as draft:
            needs = "".join(f"<dependency>{_coordinates(a)}</dependency>" for a in artifacts)
            own = f"<modelVersion>4.0.0</modelVersion>{_coordinates('tests:server:1')}"
            (pom := Path(draft, "pom.xml")).write_text(
                f"<project>{own}<dependencies>{needs}</dependencies></project>"
            )
            _maven("copy-dependencies", "--file", str(pom), f"-DoutputDirectory={draft}/jars")
            Path(draft, "jars").rename(folder)
    return f"{folder}/*"


def _coordinates(artifact):
    parts = zip(
        ("groupId", "artifactId", "version", "classifier"), artifact.split(":"), strict=False
    )
    return "".join(f"<{tag}>{part}</{tag}>" for tag, part in parts)


if __name__ == "__main__":
    for artifact in (S3PROXY, *OLDEST):
        fetched(artifact)
    for server in SERVERS:
        class_path(server)
    of()
