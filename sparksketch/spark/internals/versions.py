"""Tell whether the input of a plan has changed, without reading its rows."""

from __future__ import annotations

from sparksketch.spark.internals.inventory import Inventory, PlanSource
from sparksketch.spark.internals.jvm import elements
from sparksketch.spark.internals.trees import Tree
from sparksketch.spark.shims import JavaObject

_DATASOURCES = "org.apache.spark.sql.execution.datasources."


def version_of(plan: Inventory) -> list[object]:
    """It differs after a commit, a change of a file or of a table's listing, or a new cache."""
    versions = [_version(source) for source in plan.sources if not _is_partitioned(source)]
    if len(versions) < len(plan.sources):
        # Only the optimised plan tells which partitions are read. It costs too much for the rest.
        pruned = Inventory(plan.plan.optimised())
        for source in filter(_is_partitioned, pruned.sources):
            versions.append(_files(source, _partition_filters(source, pruned.filter_on(source))))
    return versions


def _version(source: PlanSource) -> object:
    if source.leaf.kind == "InMemoryRelation":
        return source.leaf.java.cacheBuilder().cachedColumnBuffers().id()
    if not source.takes_commits:
        return source.file_index and _files(source, [])
    if source.leaf.kind == "DataSourceV2Relation":  # Iceberg
        return source.table.table().refs().toString()
    return source.table.location().getSnapshot().version()


def _is_partitioned(source: PlanSource) -> bool:
    if source.leaf.kind == "DataSourceV2Relation":  # which the optimiser makes into another leaf
        return False
    return bool(source.file_index and source.file_index.partitionSchema().nonEmpty())


def _partition_filters(source: PlanSource, above: Tree | None) -> list[JavaObject]:
    names = set(source.file_index.partitionSchema().fieldNames())
    found = []
    for condition in elements(above.java.constraints().toList()) if above else ():
        columns = {column.name() for column in elements(condition.references().toList())}
        if columns <= names and not Tree(source.leaf.spark, condition).has("PLAN_EXPRESSION"):
            found.append(condition)
    return found


def _files(source: PlanSource, partition_filters: list[JavaObject]) -> dict[str, object]:
    """The files that Spark would read, each with the size and the time that it has now."""
    jvm, index, nil = source.leaf.jvm, source.file_index, source.leaf.jvm.as_scala([])
    folders = jvm.as_list(index.listFiles(jvm.as_scala(partition_filters), nil))
    paths = jvm.each(jvm.flattened(jvm.each(folders, "files")), "getPath")
    # The folder of a file that was named alone may be huge.
    roots = index.rootPaths()
    if index.partitionSchema().nonEmpty():
        roots = jvm.as_scala(jvm.each(paths, "getParent")).distinct()
    none, no_cache = jvm.singleton("scala.None"), jvm.singleton(_DATASOURCES + "NoopCache")
    options = jvm.singleton("scala.collection.immutable.Map").empty()
    if source.leaf.kind == "LogicalRelation":
        options = source.table.options()  # which may hold the keys to the store
    lister = jvm.named(_DATASOURCES + "InMemoryFileIndex")(
        source.leaf.spark._jsparkSession, nil, options, none, no_cache, none, none
    )
    statuses = jvm.as_list(lister.listLeafFiles(roots))
    names = jvm.fetch_each(statuses, "getPath", "toString")
    sizes, times = (jvm.fetch_each(statuses, m) for m in ("getLen", "getModificationTime"))
    now = dict(zip(names, zip(sizes, times, strict=True), strict=True))
    return {name: now.get(name) for name in jvm.fetch_each(paths, "toString")}
