"""The pinned connectors for this environment's PySpark, fetched with `mvn` into `.jars`."""

import subprocess
from importlib.metadata import version
from pathlib import Path

FOLDER = Path(__file__).parents[2] / ".jars"
S3PROXY = "org.gaul:s3proxy:3.0.0:jar:jar-with-dependencies"
# hadoop-aws must be of the Hadoop that PySpark ships, and the SDK the one that it was built with.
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
        "s3": ["org.apache.hadoop:hadoop-aws:3.4.2", "software.amazon.awssdk:bundle:2.29.52"],
    },
}


def fetched(artifact):
    _, name, release, *kind = artifact.split(":")
    jar = FOLDER / f"{'-'.join([name, release, *kind[1:]])}.jar"
    if not jar.exists():
        goal = "org.apache.maven.plugins:maven-dependency-plugin:2.8:copy"
        options = f"-Dartifact={artifact}", f"-DoutputDirectory={FOLDER}"
        subprocess.run(["mvn", "--quiet", "--batch-mode", goal, *options], check=True)
    return str(jar)


def of(*connectors):
    """As `spark.jars` takes them. Without a choice, all."""
    pinned = CONNECTORS[version("pyspark").rpartition(".")[0]]
    return ",".join(fetched(a) for name in connectors or pinned for a in pinned[name])


if __name__ == "__main__":
    fetched(S3PROXY)
    of()
