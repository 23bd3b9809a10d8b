"""From a plan to its cuts, and to why its other aggregates have none. No job runs."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from sparksketch.core.unsupported import Unsupported
from sparksketch.spark.accelerator import guards, rules
from sparksketch.spark.accelerator.cuts import Cut
from sparksketch.spark.internals.logical import aggregates_of
from sparksketch.spark.internals.trees import Tree
from sparksketch.spark.internals.unknowns import Unknowns, Values
from sparksketch.spark.sources.allow_list import mode

_NEEDED_WHOLE = "another part of it needs every group of the same aggregate; cache that aggregate"


class Recognised(NamedTuple):
    """The cut has placeholders for the unknowns."""

    cut: Cut
    unknowns: Unknowns

    def assuming(self, values: Values) -> Cut:
        if not self.unknowns:
            return self.cut
        try:
            cut = rules.recognise(self.unknowns.assuming(values))
        except Unsupported:
            cut = None
        if cut is None or _kind_of(cut) != _kind_of(self.cut):
            raise Unsupported("its total or its threshold is null, or is not above zero")
        return cut

    def is_same(self, other: Recognised, values: Values | None = None) -> bool:
        """As for two uses of one CTE. With `values`, whether the rows of one serve for both."""
        if not _are_same([u.plan for u in self.unknowns], [u.plan for u in other.unknowns]):
            return False
        cuts = (each.cut if values is None else each.assuming(values) for each in (self, other))
        # Spark takes a + b for b + a, but the rows hold each function in its place.
        ours, theirs = ([cut.plan, cut.aggregate.in_columns(cut.aggregate.node)] for cut in cuts)
        return _are_same(ours, theirs)


def cuts_of(plan: Tree) -> tuple[list[Recognised], Unsupported]:
    """In the order in which to answer them; and the best reason why there are no more."""
    found, uncut, objections = [], [], [Unsupported(_why_no_aggregate(plan))]
    for aggregate in aggregates_of(plan):
        try:
            guards.require_groups(aggregate)
            guards.require_no_subquery(aggregate)
            unknowns = Unknowns(aggregate)
            assumed = unknowns.assuming([unknown.placeholder for unknown in unknowns])
            found.append(Recognised(rules.recognise(assumed), unknowns))
        except Unsupported as objection:
            uncut.append(aggregate.node)
            if aggregate.keys or len(objections) == 1:
                objections.append(objection)
    allowed = []
    for each in found:
        try:
            _check_input(each.cut, uncut)
            allowed.append(each)
        except Unsupported as objection:
            objections.append(objection)
    # A join under a cut is computed at the call, so any cut on its other side goes first.
    allowed.sort(key=lambda each: each.cut.joined is not None)
    no_limit = (objection for objection in objections if isinstance(objection, rules.NoLimit))
    return allowed, next(no_limit, objections[-1])


def _check_input(cut: Cut, uncut: Sequence[Tree]) -> None:
    """These guards cost most, so they are asked after the rules."""
    node = cut.aggregate.node
    only_if_faster = mode(node.spark) != "always"
    if only_if_faster:
        guards.require_large_input(cut)
    guards.require_determinism(cut)
    guards.require_repeatable_input(cut)
    guards.require_usual_optimiser(cut)
    if only_if_faster and any(map(node.is_same_plan, uncut)):
        raise Unsupported(_NEEDED_WHOLE)


def _are_same(ours: Sequence[Tree], theirs: Sequence[Tree]) -> bool:
    return len(ours) == len(theirs) and all(map(Tree.is_same_plan, ours, theirs))


def _kind_of(cut: Cut) -> tuple[object, ...]:
    """All that the first pass rests on."""
    return cut.measure, cut.partition, cut.ranking and cut.ranking.ties


def _why_no_aggregate(plan: Tree) -> str:
    if any(leaf.kind == "InMemoryRelation" for leaf in plan.parts("collectLeaves")):
        return "it has no GROUP BY, or that is cached"
    if plan.has("OUTER_REFERENCE"):
        return "it has no GROUP BY, or that refers to an outer query; write that as a join"
    return "it has no GROUP BY"
