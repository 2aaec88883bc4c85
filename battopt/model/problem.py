"""Everything that defines the optimisation: a chain, a horizon, a tree, policies, an objective and a start."""

import copy
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple, Self

import attrs
import numpy as np

from battopt.domain import Conditions, Curves, Horizon, Investment, Learning, Plan, Policy, State, SupplyChain
from battopt.domain.adaptive_plan import NOW
from battopt.domain.conditions import QUANTITIES
from battopt.domain.curves import learning_faults
from battopt.errors import InputError
from battopt.machine import memory_limit
from battopt.model.branching import BEFORE_NEWS
from battopt.model.capacity import Capacities, CapacityDecisions
from battopt.model.curve_capacities import CurveCapacities
from battopt.model.disclosure import Disclosure
from battopt.model.objective import ExpectedCost, Objective
from battopt.model.scales import LARGEST_SIZE_T, scale_of
from battopt.model.template import Templates
from battopt.model.tiling import Tiling
from battopt.model.tree_capacities import TreeCapacities
from battopt.uncertainty.node import ScenarioNode
from battopt.uncertainty.scenario_path import ScenarioPath
from battopt.uncertainty.tree import Futures, ScenarioTree, Shape, Tree, TreeSize

# Past any of these a study would not finish, or not fit in memory, so it is refused before its tree is grown.
MOST_SCENARIOS = 1_000_000
MOST_COLUMNS_IN_SUBTREE = 20_000_000
MOST_COLUMNS = 5_000_000_000


class Peaks(NamedTuple):
    """The largest flows of one year, in any scenario and all zones together."""

    needed_t: dict[tuple[str, int], float]  # by facility and planning period: the throughput that would serve all
    supply_t: dict[int, float]  # by planning period
    size_t: float  # the study's own scale, from which the solver's units and tolerances follow


def _told_apart(policies: Sequence[Policy]) -> tuple[Policy, ...]:
    """One object that is given twice is two policies."""
    is_repeat = (any(policy is other for other in policies[:position]) for position, policy in enumerate(policies))
    return tuple(copy.copy(policy) if repeat else policy for policy, repeat in zip(policies, is_repeat))


def _name_faults(nodes: Sequence[ScenarioNode]) -> Iterator[str]:
    """Decisions and scenarios go by the names on the way to them, in tables too."""
    for node in nodes:
        if "/" in node.name or node.name != node.name.strip() or node.name in ("", NOW):
            remedy = "give it a name of its own, with no / and no space at its ends"
            yield f"node {node.name!r} could be mistaken in an adaptive plan or under risk; {remedy}"
        yield from _name_faults(node.children)


def unsuited_to_learning(investment: Investment, objective: Objective | None) -> Iterator[str]:
    if investment.adapts:
        yield "learning: a plan cannot adapt to the market as well; leave out investment.adapts, or the learning"
    if objective and objective.weight:
        yield "learning: it is for the least expected cost; leave out the risk, or the learning"


@attrs.frozen(eq=False, repr=False, slots=False)
class Problem:
    chain: SupplyChain
    horizon: Horizon
    tree: Tree
    policies: Sequence[Policy] = attrs.field(default=(), converter=_told_apart)
    objective: Objective = ExpectedCost()
    start: State = attrs.Factory(lambda self: State(self.horizon.first_year), takes_self=True)
    study_horizon: Horizon | None = None  # where `horizon` has been cut for a finer plan
    investment: Investment = Investment()
    learning: Sequence[Learning] = ()
    _path_tilings: dict[int, Tiling] = attrs.field(init=False, factory=dict)

    def faults(self) -> Iterator[str]:
        if self.start.year != self.horizon.first_year:
            yield f"it starts from the state of {self.start.year}; make that the horizon's first year"
        yield from self.chain.faults_in(self.horizon)
        yield from (f"investment: {fault}" for fault in self.investment.faults_in(self.chain, self.horizon))
        yield from (tree_faults := list(self.tree.faults_in(self.chain, self.horizon)))
        for policy in self.policies:
            yield from (f"{policy!r}: {fault}" for fault in policy.faults_in(self.chain, self.horizon))
        yield from (curve_faults := list(learning_faults(self.learning, self.chain)))
        yield from unsuited_to_learning(self.investment, self.objective) if self.learning else ()
        if tree_faults or curve_faults:  # then it may have no size
            return
        in_subtree = self.size.node_years_in_largest_subtree * self.columns_per_year
        for found, most, what in (
            (self.size.scenarios * (len(self.curves) if self.learning else 1), MOST_SCENARIOS, "scenarios"),
            (in_subtree, MOST_COLUMNS_IN_SUBTREE, "variables in one subtree"),
            (self.operating_columns, MOST_COLUMNS, "variables"),
        ):
            if found > most:
                remedy = "use fewer branches, stages or zones, and test the plan on more futures with `simulate`"
                yield f"it has {found:,} {what} and the limit is {most:,}; {remedy}"
                return
        if self.investment.adapts or self.is_risk_averse:
            yield from _name_faults(self.futures.roots)

    @cached_property
    def size(self) -> TreeSize:
        return self.tree.size(self.horizon)

    @cached_property
    def columns_per_year(self) -> int:
        """The chain's decisions in one node and year, counted without building them. Policies may add some."""
        chain, columns = self.chain, 0
        for trades in map(chain.trades, chain.zones):
            feeds = (chain.recyclers[f.name].yields if f.name in chain.recyclers else [f] for f in trades.facilities)
            sold_or_reused = sum((name in trades.recovered) + (name in chain.powders) for name in trades.stocked)
            columns += len(chain.chemistries) + len(trades.stocked) + sold_or_reused
            columns += sum(map(len, feeds)) + len(trades.conversions)
        return columns + sum(len(lane.cargoes(chain)) for lane in chain.lanes)

    @property
    def operating_columns(self) -> int:
        return self.size.node_years * self.columns_per_year

    @property
    def works_unbuilt(self) -> bool:
        """Whether there may be anything to decide even when nothing is built."""
        return bool(self.policies or self.start.stocks_t or self.chain.works_unbuilt)

    def require_memory(self, bytes_per_column: int) -> None:
        """For the extensive form."""
        columns, (limit, holder) = self.operating_columns, memory_limit()
        if (needed := columns * bytes_per_column) > limit:
            need = f"the extensive form has {columns:,} variables and needs about {needed / 1e9:,.1f} GB of memory"
            remedy = "solve by Benders, or use fewer branches"
            raise InputError(f"{need}, but {holder} has {limit / 1e9:,.1f} GB; {remedy}")

    @cached_property
    def futures(self) -> Futures:
        return self.tree.over(self.chain, self.horizon)

    def adjusted(self, conditions: Conditions) -> Conditions:
        """With the scrap that demand brings, and as the policies leave them."""
        conditions = conditions.with_scrap()
        for position, policy in enumerate(self.policies, start=1):
            conditions = policy.adjust_before(self.policies[position:], conditions)
        return conditions

    def figures(self, conditions: Conditions) -> np.ndarray:
        """What the tiled model takes for some conditions."""
        return self.templates.layout.figures(self.adjusted(conditions))

    @cached_property
    def decisions(self) -> CapacityDecisions:
        return CapacityDecisions(self.chain, self.horizon)

    @cached_property
    def order_years(self) -> list[int | None]:
        """For each decision, the last year in which it can be made. None is before any news."""
        return [self.investment.order_year(self.chain, self.horizon, d.facility, d.first_year) for d in self.decisions]

    @cached_property
    def order_depths(self) -> np.ndarray:
        """For each decision, how many nodes deep the tree is known by then."""
        return np.array([self.horizon.stages_begun(year) for year in self.order_years], dtype=int)

    @cached_property
    def order_rows(self) -> np.ndarray:
        """For each decision, the position of the year whose nodes make it."""
        years = self.order_years if self.investment.adapts else [None] * len(self.decisions)
        return np.array([BEFORE_NEWS if year is None else year - self.horizon.first_year for year in years], dtype=int)

    @property
    def adapts(self) -> bool:
        return self.investment.adapts and bool((self.order_rows != BEFORE_NEWS).any())

    @property
    def is_risk_averse(self) -> bool:
        return self.objective.weight > 0

    @cached_property
    def curves(self) -> Curves:
        return Curves(self.learning)

    @cached_property
    def disclosure(self) -> Disclosure:
        return Disclosure(self.curves, self.decisions, self.order_years)

    @cached_property
    def templates(self) -> Templates:
        return Templates(self.decisions, self.policies)

    def path_tiling(self, first_year: int | None = None) -> Tiling:
        """The tiling of a single path from some year on, by default the first. Each is built once."""
        years = range(self.horizon.first_year if first_year is None else first_year, self.horizon.last_year + 1)
        if years.start not in self._path_tilings:
            self._path_tilings[years.start] = Tiling(self.templates, Shape.path(years))
        return self._path_tilings[years.start]

    def on_tree(self, tree: Tree) -> Self:
        """The same equations and units, under other futures."""
        return self._sharing_equations(tree=tree)

    def _sharing_equations(self, **changes: Any) -> Self:
        other = attrs.evolve(self, **changes)
        shared = ["decisions", "templates", "_path_tilings", "peaks", *["futures"] * (other.tree is self.tree)]
        vars(other).update({name: getattr(self, name) for name in shared})
        return other

    @cached_property
    def fixed(self) -> Self:
        """With one plan for all futures."""
        return self._sharing_equations(investment=attrs.evolve(self.investment, adapts=False)) if self.adapts else self

    @cached_property
    def plain(self) -> Self:
        """With one plan for all futures, no regard to risk, and no premiums."""
        if not (self.is_risk_averse or self.learning):
            return self.fixed
        return self._sharing_equations(objective=ExpectedCost(), investment=self.fixed.investment, learning=())

    @cached_property
    def without_plants(self) -> Self:
        """Without the existing ones, for the cost of no recycling."""
        return attrs.evolve(self, chain=attrs.evolve(self.chain, existing_plants=()))

    def on_paths(self, paths: Sequence[ScenarioPath]) -> Self:
        return self.plain.on_tree(ScenarioTree.apart(paths, self.horizon))

    def capacities(self, by_scenario_t: np.ndarray) -> Capacities:
        """From a table of scenarios by decisions, or under learning of curves by decisions."""
        if self.learning:
            return CurveCapacities.on(self.disclosure, self.futures.probabilities, by_scenario_t)
        if not self.adapts:
            return Capacities(self.decisions, self.decisions.never_falling(by_scenario_t[0]))
        return TreeCapacities.on(self.decisions, self.order_years, self.futures, by_scenario_t)

    def fixed_capacities(self, plan: Plan) -> Capacities:
        """Of a plan that is the same in every future."""
        fixed = Capacities.of(plan, self.decisions)
        if not self.learning:
            return fixed
        finer = self.suited_to(fixed)
        under_curves = finer.capacities(np.tile(fixed.t_per_year, (len(self.curves), 1)))
        return attrs.evolve(under_curves, existing=fixed.existing, mid_period_years=fixed.mid_period_years)

    def suited_to(self, capacities: Capacities) -> Self:
        """A given plan may be fixed where this problem adapts, and finer than its planning periods."""
        problem = self if capacities.varies else self.fixed
        if not capacities.mid_period_years:
            return problem
        finer, own = capacities.decisions.horizon, self.study_horizon or self.horizon
        return attrs.evolve(
            problem, horizon=finer, study_horizon=own, investment=attrs.evolve(self.investment, adapts=False)
        )

    @cached_property
    def peaks(self) -> Peaks:
        """Policies can raise these but not lower them."""
        starts = self.horizon.period_starts
        needed, supply = {name: np.zeros(len(starts)) for name in self.chain.facility_names}, np.zeros(len(starts))
        extremes = []
        for subtree in self.futures.subtrees:
            raw = subtree.conditions()
            for conditions in {raw, self.adjusted(raw)}:
                rows = np.searchsorted(conditions.years, starts)
                for facility in self.chain.facilities:
                    by_period = np.maximum.reduceat(facility.process.most_needed_t(conditions), rows)
                    needed[facility.name] = np.maximum(needed[facility.name], by_period)
                supply = np.maximum(supply, np.maximum.reduceat(conditions.supply_t.sum(axis=(1, 2)), rows))
                for tonnes in (figure.of(conditions) for figure in QUANTITIES):
                    sizes = np.r_[tonnes.sum(axis=(1, 2)), tonnes.max(axis=0).ravel()]
                    extremes += [sizes.max(), sizes[sizes > 0].min(initial=sizes.max())]
        needed_t = {(name, year): tonnes for name in needed for year, tonnes in zip(starts, needed[name].tolist())}
        size_t = scale_of(np.r_[extremes, self.decisions.plant_sizes_t], min(max(extremes), LARGEST_SIZE_T))
        return Peaks(needed_t, dict(zip(starts, supply.tolist())), size_t)

    @property
    def size_t(self) -> float:
        return self.peaks.size_t
