"""What each kind of table says about its files: plain Parquet, Delta and Iceberg."""

from __future__ import annotations

from sparksketch.core.unsupported import Unsupported
from sparksketch.spark.internals.broadcast_joins import rule_of_adaptive_plans
from sparksketch.spark.internals.jvm import class_of
from sparksketch.spark.internals.physical import FILE_SCAN, PhysicalPlan
from sparksketch.spark.internals.tables.delta import PACKAGE as DELTA
from sparksketch.spark.internals.tables.delta import Delta
from sparksketch.spark.internals.tables.iceberg import PACKAGE as ICEBERG
from sparksketch.spark.internals.tables.iceberg import Iceberg
from sparksketch.spark.internals.tables.parquet_files import ParquetFiles
from sparksketch.spark.internals.tables.table import FileTable, unknown_node
from sparksketch.spark.internals.trees import EXECUTION

_V2_SCAN = EXECUTION + "datasources.v2.BatchScanExec"
_TABLES: dict[str, type[FileTable]] = {  # by the exact class of what reads them
    EXECUTION + "datasources.parquet.ParquetFileFormat": ParquetFiles,
    DELTA + "DeltaParquetFileFormat": Delta,
    ICEBERG + "spark.source.SparkBatchQueryScan": Iceberg,
    ICEBERG + "spark.source.SparkIncrementalAppendScan": Iceberg,
}


def table_under(plan: PhysicalPlan) -> FileTable:
    """Raises `Unsupported`."""
    if plan.leaf_class == EXECUTION + "columnar.InMemoryTableScanExec":
        raise Unsupported("it is cached, and the cache may differ from the files")
    if plan.leaf_class not in (FILE_SCAN, _V2_SCAN):
        raise unknown_node(plan.leaf_class.rpartition(".")[2])
    if not plan.execution.optimizedPlan().subqueriesAll().isEmpty():
        raise Unsupported("it has a subquery")
    if plan.is_adaptive and (not plan.joins or rule_of_adaptive_plans(plan.spark)):
        raise Unsupported("adaptive execution may still change its plan")
    leaf = plan.leaf
    name = class_of(leaf.relation().fileFormat() if plan.leaf_class == FILE_SCAN else leaf.scan())
    if name not in _TABLES:
        raise Unsupported(f"its files are read by {name}, not as Parquet, Delta or Iceberg")
    return _TABLES[name](plan)
