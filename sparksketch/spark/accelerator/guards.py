"""Whatever the cut, each guard allows only what it knows, and otherwise raises `Unsupported`."""

from __future__ import annotations

from collections.abc import Iterable

from sparksketch.core.unsupported import Unsupported
from sparksketch.spark.accelerator.cuts import Cut
from sparksketch.spark.internals.inventory import Inventory, is_built_in, parser_requests
from sparksketch.spark.internals.logical import rule_above_input
from sparksketch.spark.internals.operators import KEEP_EVERY_ROW, ONLY_NAMES, Aggregate
from sparksketch.spark.internals.trees import Tree, kind_of
from sparksketch.spark.sources.allow_list import SETTING, SMALL_BYTES

SMALL = (
    f"its input is under {SMALL_BYTES >> 20} MiB, so Spark is as fast unless {SETTING} is always"
)
_FIX_IT = "cache or checkpoint the aggregate's input"
SHUFFLED = (
    "its input is shuffled, and would be computed again for further aggregates or a total; "
    f"broadcast a join's small side, or {_FIX_IT}"
)
_MOVE_IT = f"put it after the cut, or {_FIX_IT}"
# Each gives the same rows at every run, in whatever order it gets them.
_REPEATABLE = {
    *ONLY_NAMES,
    *KEEP_EVERY_ROW,
    *("Filter", "Aggregate", "Distinct", "Deduplicate", "Generate", "Expand"),
    *("Join", "LateralJoin", "Union", "Intersect", "Except"),
}


def require_groups(aggregate: Aggregate) -> None:
    labels = set(aggregate.key_metadata())
    if "spark_grouping_id" in labels:
        raise Unsupported(
            "a ROLLUP, CUBE or GROUPING SETS sums over every group; use a plain GROUP BY"
        )
    if "spark.sessionWindow" in labels:
        raise Unsupported(
            "a session window joins up its groups; group by a session's id, or use a fixed window"
        )
    if not aggregate.keys:
        raise Unsupported("its aggregate has no GROUP BY")


def require_no_subquery(aggregate: Aggregate) -> None:
    """One that stands beside its keys and functions, and takes none of them, stays Spark's."""
    if not aggregate.node.has("PLAN_EXPRESSION"):
        return
    keys, functions, _ = aggregate.parts
    columns = aggregate.node.parts("aggregateExpressions")
    is_inside = any(part.has("PLAN_EXPRESSION") for part in [*keys, *functions])
    if is_inside or any(column.has("OUTER_REFERENCE") for column in columns):
        raise Unsupported(
            "its aggregate has a subquery; select that in a step below the aggregate, or above"
        )


def require_large_input(cut: Cut) -> None:
    if sum(source.size for source in cut.aggregate.input.sources) < SMALL_BYTES:
        raise Unsupported(SMALL)


def require_determinism(cut: Cut) -> None:
    """What lies above the cut gets the same rows, and a column that it drops is never computed."""
    if reason := _what_varies(cut.plan):
        if of_the_aggregate := _what_varies(cut.aggregate.node):
            raise Unsupported(of_the_aggregate)
        if _what_varies(cut.aggregate.written[-1]):
            raise Unsupported(reason)


def _what_varies(plan: Tree) -> str | None:
    used = Inventory(plan.pruned())
    if not used.plan.is_deterministic:
        return f"it has an expression such as rand(), which differs between runs; {_MOVE_IT}"
    if expression := used.varies_unannounced():
        return f"it has {expression}, which differs between runs; {_MOVE_IT}"
    if "CollectMetrics" in used.operators.values():
        return "observe() would see its rows more than once; put it after the cut"
    for name in used.expression_classes:
        if not is_built_in(name):
            return (
                f"it calls a function of the user's ({kind_of(name)}), which would run on other "
                f"rows; {_MOVE_IT}"
            )
    return None


def require_repeatable_input(cut: Cut) -> None:
    below, may_differ = cut.aggregate.input, f"whose rows may differ between runs; {_FIX_IT}"
    for kind in below.operators.values():
        if kind not in _REPEATABLE:
            raise Unsupported(f"its input has a {kind}, {may_differ}")
    for source in below.sources:
        if not source.is_repeatable:
            raise Unsupported(f"it reads {source.name}, {may_differ}")
    if function := below.depends_on_order():
        raise Unsupported(
            f"its input has {function}, which depends on the order of the rows; {_FIX_IT}"
        )


def require_usual_optimiser(cut: Cut) -> None:
    if rule := rule_above_input(cut.aggregate):
        raise Unsupported(f"the session's optimiser rule {rule} changes more of it than its input")


def require_same_parsing(cut: Cut, passes: Iterable[Tree]) -> None:
    """These plans must parse their rows just as the query does."""
    parsing = [plan for plan in passes if any(s.is_parsed for s in Inventory(plan).sources)]
    wanted = parser_requests(cut.aggregate.whole) if parsing else set()
    if not all(parser_requests(plan) <= wanted for plan in parsing):
        raise Unsupported(
            "its passes would parse different columns of CSV, JSON or XML, which changes what a "
            "malformed row gives; cache or checkpoint what is read from those files"
        )
