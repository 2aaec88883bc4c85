"""An adaptive plan laid over the scenarios of a tree."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple, Self

import attrs
import numpy as np

from battopt.domain import AdaptivePlan, Plan, Slot
from battopt.domain.plan import addition_faults, falling, slot_faults
from battopt.errors import refuse
from battopt.model.capacity import CapacityDecisions
from battopt.model.varying import VaryingCapacities
from battopt.uncertainty.tree import Futures
from battopt.words import some

ANOTHER_TREE = "the adaptive plan is for another tree"
REMEDY = "give the study the tree that the plan was solved on, or solve this one"


class DecidingNode(NamedTuple):
    name: str  # of each node on the way to it; before any news it has none
    depth: int
    scenarios: range  # those below it
    probability: float


def nodes_of(futures: Futures, depths: Sequence[int]) -> list[DecidingNode]:
    """The top, and then the nodes at these depths."""
    nodes = [DecidingNode("", 0, range(len(futures.routes)), 1.0)]
    for depth in sorted(set(depths) - {0}):
        firsts = {route[:depth]: position for position, route in reversed(list(enumerate(futures.routes)))}
        starts = sorted(firsts.values())
        for start, stop in zip(starts, [*starts[1:], len(futures.routes)]):
            name, probability = futures.name_of(futures.routes[start][:depth]), futures.probabilities[start:stop].sum()
            nodes.append(DecidingNode(name, depth, range(start, stop), float(probability)))
    return nodes


@attrs.frozen(eq=False)
class TreeCapacities(VaryingCapacities):
    """Its futures are the scenarios, and `nodes` are those that decide something."""

    nodes: Sequence[DecidingNode] = attrs.field(kw_only=True)

    @classmethod
    def on(
        cls,
        decisions: CapacityDecisions,
        order_years: Sequence[int | None],
        futures: Futures,
        by_scenario_t: np.ndarray,
    ) -> Self:
        """All scenarios below a node get the tonnes of the first, from which they differ at most by round-off."""
        depths = np.array([decisions.horizon.stages_begun(year) for year in order_years])
        nodes, table, weights = nodes_of(futures, depths.tolist()), by_scenario_t.copy(), futures.probabilities
        for node in nodes:
            table[node.scenarios.start : node.scenarios.stop, depths == node.depth] = table[
                node.scenarios.start, depths == node.depth
            ]
        table = decisions.never_falling(table)
        return cls.over(decisions, table, weights, order_years, nodes=nodes)

    @cached_property
    def depths(self) -> np.ndarray:
        return np.array([self.decisions.horizon.stages_begun(year) for year in self.order_years], dtype=int)

    def columns_at(self, node: DecidingNode) -> np.ndarray:
        """The decisions that it makes on what is ever built, or else any one, so that a table still lists the node."""
        return self._columns_by_depth[node.depth]

    @cached_property
    def _columns_by_depth(self) -> dict[int, np.ndarray]:
        is_built = self.totals_t.max(axis=0) > 0
        made = {depth: np.flatnonzero(self.depths == depth) for depth in {node.depth for node in self.nodes}}
        return {
            depth: each[is_built[each]] if is_built[each].any() or not depth else each[:1]
            for depth, each in made.items()
        }

    def decided_at(self, node: DecidingNode) -> dict[Slot, float]:
        totals_t, listed = self.totals_t[node.scenarios.start].tolist(), list(self.decisions)
        return {listed[column].slot: totals_t[column] for column in self.columns_at(node)}

    @cached_property
    def as_given(self) -> AdaptivePlan:
        top, *others = self.nodes
        return AdaptivePlan(Plan(self.decided_at(top)), {node.name: self.decided_at(node) for node in others})

    @classmethod
    def of_plan(
        cls, plan: AdaptivePlan, decisions: CapacityDecisions, order_years: Sequence[int | None], futures: Futures
    ) -> Self:
        refuse(_tree_faults(plan, futures))
        refuse(f"plan: {fault}" for fault in _order_faults(plan, decisions, order_years, futures))
        table, faults = [], list[tuple[Slot, str, str]]()
        for name in futures.names:
            totals_t = plan.totals_along(name)
            faults += ((slot, fault, name) for slot, fault in falling(totals_t))
            table.append(decisions.read_totals(totals_t))
        first = {(slot, fault): name for slot, fault, name in reversed(faults)}
        refuse(f"plan: on the way to {name!r}, {fault}" for (_, fault), name in first.items())
        return cls.on(decisions, order_years, futures, np.array(table))


def _tree_faults(plan: AdaptivePlan, futures: Futures) -> Iterator[str]:
    """In each stage in which the plan has a node, it must have just those of the tree."""
    nodes = nodes_of(futures, range(len(futures.horizon.stages) + 1))[1:]
    depths = {node.name: node.depth for node in nodes}
    if strange := [repr(name) for name in plan.by_node if name not in depths]:
        yield f"{ANOTHER_TREE}: this one has no node {some(strange, 3)}; check the spelling, {REMEDY}"
    deciding = {depths.get(name) for name in plan.by_node}
    if missing := [repr(node.name) for node in nodes if node.depth in deciding and node.name not in plan.by_node]:
        yield f"{ANOTHER_TREE}: it does not say what to do at {some(missing, 3)}; {REMEDY}"


def _order_faults(
    plan: AdaptivePlan, decisions: CapacityDecisions, order_years: Sequence[int | None], futures: Futures
) -> Iterator[str]:
    chain, horizon = decisions.chain, decisions.horizon
    depths = {node.name: node.depth for node in nodes_of(futures, range(len(horizon.stages) + 1))}
    latest = {decision.slot: year for decision, year in zip(decisions, order_years)}
    by_node = {"": plan.now.capacity_t_per_year, **plan.by_node}
    for slot, depth in dict.fromkeys(
        (slot, depths[name]) for name, totals in by_node.items() for slot in totals if totals[slot]
    ):
        what = "{1} in {0} for {2}".format(*slot)
        if faults := list(slot_faults(slot, chain, horizon)) or list(addition_faults(slot, chain, horizon)):
            yield from faults
        elif slot not in latest:
            yield f"it has {what}, when no planning period starts; give the study the plan's horizon.period_years"
        elif depth > horizon.stages_begun(latest[slot]):
            when = f"in {latest[slot]}" if latest[slot] else "before any news"
            fault = (
                f"it decides {what} on the news of {horizon.stages[depth - 1].start}, but this study orders that {when}"
            )
            yield f"{fault}; give the study the plan's investment.lead_years and adapts_from"
