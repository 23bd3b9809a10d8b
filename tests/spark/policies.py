"""A session with a policy on the column `k`, as access control adds one; and an audit listener.

Rules extend Scala's classes, so they are Java, which Spark's own Janino compiles.
"""

import functools
import json
from contextlib import contextmanager

import pytest
from pyspark.sql import SparkSession

from tests.conftest import CONNECT

REFUSAL = "the policy refuses this table"
# What each does to a table that has the bigint column k, and the extension point that it uses.
POLICIES = {
    "analyser masks": "injectPostHocResolutionRule",  # k + 1000, in a frame that is just the table
    "analyser filters": "injectPostHocResolutionRule",  # k > 1
    "optimiser filters": "injectPreCBORule",
    "optimiser refuses": "injectPreCBORule",
    "strategy filters": None,  # an experimental one, since Delta's precedes those injected later
    "columnar filters": "injectColumnar",
    "columnar refuses": "injectColumnar",
    "columnar allows": "injectColumnar",
}

_SOURCE = """
import java.util.*;
import org.apache.spark.sql.catalyst.expressions.*;
import org.apache.spark.sql.catalyst.plans.QueryPlan;
import org.apache.spark.sql.catalyst.plans.logical.*;
import org.apache.spark.sql.catalyst.rules.Rule;
import org.apache.spark.sql.catalyst.trees.TreeNode;
import org.apache.spark.sql.execution.*;
import org.apache.spark.sql.util.QueryExecutionListener;
import scala.collection.JavaConverters;
import scala.collection.immutable.List;
import scala.runtime.AbstractFunction1;

public class Policy extends AbstractFunction1 {
    final String name;

    public Policy(String name) { this.name = name; }

    /** What an extension point asks of it: the rule for a session. */
    public Object apply(Object session) {
        Guard guard = new Guard(name);
        if (name.startsWith("strategy")) return new GuardStrategy(guard);
        return name.startsWith("columnar") ? (Object) new GuardColumnar(guard) : guard.rule();
    }
}

/** From a plan to the same plan with the policy over each of its tables. */
class Guard extends AbstractFunction1 {
    final String name;

    Guard(String name) { this.name = name; }

    Rule rule() {
        final Guard guard = this;
        return new Rule() {
            public TreeNode apply(TreeNode plan) { return (TreeNode) guard.apply(plan); }
        };
    }

    public Object apply(Object node) {
        QueryPlan plan = (QueryPlan) node;
        if (name.startsWith("analyser") && ((LogicalPlan) plan).analyzed()) return plan;
        if (!plan.children().isEmpty()) return ((TreeNode) plan).mapChildren(this);
        if (!isTable(plan) || name.endsWith("allows")) return plan;
        if (name.endsWith("refuses")) throw new SecurityException("REFUSAL");
        ArrayList columns = new ArrayList();
        Expression kept = null;
        for (int i = 0; i < plan.output().size(); i++) {
            Attribute column = (Attribute) plan.output().apply(i);
            if (!column.name().equals("k")) {
                columns.add(column);
                continue;
            }
            kept = new GreaterThan(column, number(1));
            Expression masked = new Add(column, number(1000));
            List none = listOf(new ArrayList());
            ExprId id = NamedExpression$.MODULE$.newExprId();
            columns.add(new Alias(masked, "k", id, none, scala.Option.empty(), none));
        }
        if (kept == null) return plan;
        if (name.endsWith("masks")) return new Project(listOf(columns), (LogicalPlan) plan);
        if (plan instanceof SparkPlan) return new FilterExec(kept, (SparkPlan) plan);
        return new Filter(kept, (LogicalPlan) plan);
    }

    static Expression number(long value) {
        return new Literal(Long.valueOf(value), org.apache.spark.sql.types.DataTypes.LongType);
    }

    static boolean isTable(QueryPlan leaf) {
        String kind = leaf.getClass().getSimpleName();
        return kind.matches("LogicalRelation|DataSourceV2.*Relation|(FileSource|Batch)ScanExec");
    }

    static List listOf(java.util.List values) {
        return ((scala.collection.Iterable) JavaConverters.asScalaBuffer(values)).toList();
    }
}

class GuardColumnar extends ColumnarRule {
    final Guard guard;

    GuardColumnar(Guard guard) { this.guard = guard; }

    public Rule preColumnarTransitions() { return guard.rule(); }
}

/** It has the other strategies plan a guarded scan. */
class GuardStrategy extends SparkStrategy {
    final Guard guard;
    static final ThreadLocal planning = new ThreadLocal();

    GuardStrategy(Guard guard) { this.guard = guard; }

    public SEQ apply(LogicalPlan plan) {
        ArrayList plans = new ArrayList();
        LogicalPlan leaf = plan;
        while (leaf instanceof Project || leaf instanceof Filter) {
            leaf = (LogicalPlan) leaf.children().apply(0);
        }
        if (planning.get() == null && Guard.isTable(leaf)) {
            planning.set(plan);
            try {
                SparkPlanner planner = SESSION.active().sessionState().planner();
                plans.add(planner.plan((LogicalPlan) guard.apply(plan)).next());
            } finally {
                planning.remove();
            }
        }
        return Guard.listOf(plans);
    }
}

public class Audit extends ArrayList implements QueryExecutionListener {
    public void onSuccess(String name, QueryExecution execution, long nanoseconds) {
        add(Arrays.asList(new String[] {name, execution.analyzed().toString(), null}));
    }

    public void onFailure(String name, QueryExecution execution, Exception error) {
        add(Arrays.asList(new String[] {name, execution.analyzed().toString(), "" + error}));
    }
}
"""


def compiled(spark, source):
    """Janino's compiler, which has the classes of this source."""
    jvm = spark.sparkContext._jvm
    compiler = jvm.org.codehaus.janino.SimpleCompiler()
    compiler.setParentClassLoader(jvm.java.lang.Thread.currentThread().getContextClassLoader())
    compiler.cook(source)
    return compiler


@functools.cache
def _classes(spark):
    sequence = "scala.collection.Seq" if spark.version < "4" else "scala.collection.immutable.Seq"
    source = _SOURCE.replace("SEQ", sequence).replace("SESSION", _session_class(spark))
    return compiled(spark, source.replace("REFUSAL", REFUSAL)).getClassLoader()


def _session_class(spark):
    return spark._jsparkSession.getClass().getName()


def _new(spark, name, *arguments):
    context = spark.sparkContext
    array = context._gateway.new_array(context._jvm.java.lang.Object, len(arguments))
    for position, argument in enumerate(arguments):
        array[position] = argument
    return _classes(spark).loadClass(name).getConstructors()[0].newInstance(array)


def session_with(spark, policy):
    """Another session of the same context, with a catalog of its own."""
    if CONNECT:
        pytest.skip("a Connect server's own plans make every read")
    context = spark.sparkContext
    java = getattr(context._jvm, _session_class(spark))(context._jsc.sc())
    rule_for = _new(spark, "Policy", policy)
    if POLICIES[policy]:
        getattr(java.extensions(), POLICIES[policy])(rule_for)
    else:
        strategies = context._jvm.PythonUtils.toSeq([rule_for.apply(java)])
        getattr(java.experimental(), "extraStrategies_$eq")(strategies)
    return SparkSession(context, java)


@contextmanager
def auditing(spark):
    """A list that has, after the block, the name, the plan and any error of each execution."""
    if CONNECT:
        pytest.skip("a Connect server's own plans make every read")
    context, heard, listener = spark.sparkContext, [], _new(spark, "Audit")
    bus, listeners = context._jsc.sc().listenerBus(), spark._jsparkSession.listenerManager()
    bus.waitUntilEmpty()
    listeners.register(listener)
    try:
        yield heard
    finally:
        bus.waitUntilEmpty()
        listeners.unregister(listener)
        mapper = context._jvm.com.fasterxml.jackson.databind.ObjectMapper()
        heard += json.loads(mapper.writeValueAsString(listener))
