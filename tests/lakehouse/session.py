"""The settings of a Spark that has the connectors, and reaches no store but the given one."""

from tests.lakehouse import jars
from tests.lakehouse.store import KEY, REGION, SECRET


def settings(store, warehouse):
    return {
        "spark.jars": jars.of(),
        "spark.sql.warehouse.dir": str(warehouse),
        **{f"spark.hadoop.{name}": value for name, value in store.hadoop_settings().items()},
        **(_of_tables(store, warehouse) if "delta" in jars.connectors() else {}),
    }


def _of_tables(store, warehouse):
    catalogs = {
        "spark_catalog": "org.apache.spark.sql.delta.catalog.DeltaCatalog",
        **_iceberg("ice", f"{warehouse}/ice"),
        **_iceberg("far", "s3a://lake/ice"),
        **_iceberg("native", "s3a://lake/native"),
        "native.io-impl": "org.apache.iceberg.aws.s3.S3FileIO",
        "native.s3.endpoint": store.endpoint,
        "native.s3.path-style-access": "true",
        "native.s3.access-key-id": KEY,
        "native.s3.secret-access-key": SECRET,
        "native.client.region": REGION,
    }
    return {
        "spark.sql.extensions": "io.delta.sql.DeltaSparkSessionExtension,"
        "org.apache.iceberg.spark.extensions.IcebergSparkSessionExtensions",
        "spark.databricks.delta.snapshotPartitions": "2",
        **{f"spark.sql.catalog.{name}": value for name, value in catalogs.items()},
    }


def of_rest_catalog(name, address, store):
    """It has no keys to the store but those that the catalog gives out."""
    own = {
        "": "org.apache.iceberg.spark.SparkCatalog",
        ".type": "rest",
        ".uri": address,
        ".s3.endpoint": store.endpoint,
        ".s3.path-style-access": "true",
        ".client.region": REGION,
    }
    return {f"spark.sql.catalog.{name}{key}": value for key, value in own.items()}


def _iceberg(name, warehouse):
    return {
        name: "org.apache.iceberg.spark.SparkCatalog",
        f"{name}.type": "hadoop",
        f"{name}.warehouse": warehouse,
    }
