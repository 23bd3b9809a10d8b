"""The command, in a process of its own, given nothing but the connectors' jars."""

import json
import sys

from sparksketch.cli import main
from tests.conftest import JVM_OPTIONS
from tests.deployment.support import counts_in, run
from tests.lakehouse import jars
from tests.lakehouse.support import create
from tests.spark.support import true_counts


def test_delta_is_set_up_from_its_jars_alone(spark, name, tmp_path):
    create(
        spark, name, "delta", {"delta.enableDeletionVectors": "true"}, f"location '{tmp_path}/t'"
    )
    spark.sql(f"delete from {name} where id % 3 = 0")
    output = run(
        *(
            sys.executable,
            "-m",
            "sparksketch",
            "heavy-hitters",
            "t",
            "--key",
            "user",
            "--top",
            "99",
        ),
        *("--json", "--conf", f"spark.jars={jars.of('delta')}"),
        *("--conf", f"spark.driver.extraJavaOptions={JVM_OPTIONS}"),
        *("--conf", "spark.databricks.delta.snapshotPartitions=2"),
        cwd=tmp_path,
    )
    assert counts_in(output) == dict(true_counts(spark.table(name), "user"))


def test_tables_are_known_by_their_logs(spark, name, capsys):
    create(spark, name, "delta", clauses=f"location 's3a://lake/{name}'")
    create(spark, f"ice.db.{name}", "iceberg")
    create(spark, f"far.db.{name}", "iceberg")
    local = f"{spark.conf.get('spark.sql.catalog.ice.warehouse')}/db/{name}"
    for source in (
        [f"s3a://lake/{name}"],
        [f"s3a://lake/ice/db/{name}"],
        [local],
        [f"{local}/metadata/v2.metadata.json"],
        [f"ice.db.{name}", "--format", "table"],
    ):
        assert main(["distinct", *source, "--key", "id", "--json"]) == 0, capsys.readouterr().err
        assert json.loads(capsys.readouterr().out)["value"] == 400
