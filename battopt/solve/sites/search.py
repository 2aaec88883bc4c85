"""The site search: Benders decomposition with linked flows, a local search for plans, and one tree for the proof."""

import math
from collections.abc import Sequence

import numpy as np

from battopt.errors import PrecisionError
from battopt.solve.benders.algorithm import Benders
from battopt.solve.benders.trust_region import LARGEST_MARKET
from battopt.solve.concave.branch_and_bound import BranchAndBound, SearchNode
from battopt.solve.concave.chords import ConcaveCosts
from battopt.solve.monitor import Monitor
from battopt.solve.sites.master import PLANTS_AT_SITE, CutFeed, SiteMaster
from battopt.solve.sites.moves import neighbours, plants_usd
from battopt.solve.sites.routing import Routing, routings_of
from battopt.solve.subproblem import Subproblem
from battopt.solve.verified import VerifiedLP
from battopt.solve.workers import Workers, workers_for

# Cuts are taken not at the master's optimum, which jumps about, but on the way from there to a point inside.
INSIDE = 0.1  # that point starts with this share of a plant at every site
RELAXED_STEP = 0.25  # share of the way by which it follows the relaxation's optimum in each pass
NODE_STEP, NODE_MEMORY = 0.7, 0.8  # in the tree: how near to a node the cut is taken, and how slowly the point follows
# Where nothing stands, the duals say little about the first tonne. So a cut is taken with a speck of a plant there.
SPECK_AT_PLAN, SPECK_AT_NODE = 1e-3, 1e-2

# Shares of the tolerance.
RELAXED_GAIN = 0.05  # the relaxation has converged when its last few passes gain less
CUT_SLACK = 0.05  # by which the estimates may miss the cuts
LEAST_PROMISE = 0.02  # by which a plan must seem to beat the incumbent, to be worth a pass

# Until the point inside has come near to the optimum, a bound that stands still says nothing.
FEWEST_RELAXED_PASSES, LAST_FEW_PASSES, MOST_RELAXED_PASSES = 12, 5, 200
NODES_PER_PASS, NODES_PER_PASS_ON_TOTALS = 3, 10  # a pass takes as long as about ten nodes
FIRST_NODES, MOST_NODES = 40, 400  # of the tree in one turn; the turns double in length
MOVES_PER_TURN = 30  # passes of the local search
MOST_SIZINGS = 4  # each is an LP and a pass, and gains less than the one before
MOST_REFINED = 3  # of the plans at which a tree's chords were too coarse, the cheapest few get exact ones


def search_sites(
    benders: Benders, subproblems: Sequence[Subproblem], known_t: Sequence[np.ndarray], threads: int | None
) -> None:
    routings = [routing for each in subproblems for routing in routings_of(each, benders.investment)]
    master = SiteMaster(benders.investment, subproblems, len(routings))
    with workers_for(routings, threads) as workers:
        SiteSearch(benders, master, workers, any(routing.can_fail for routing in routings)).solve(known_t)


class SiteSearch:
    """`benders` keeps the incumbent and the bound. Where operations `can_fail`, it also has the last word on a plan."""

    def __init__(self, benders: Benders, master: SiteMaster, workers: Workers[Routing], can_fail: bool) -> None:
        self.benders, self.master, self.workers, self.can_fail = benders, master, workers, can_fail
        self.investment, self.unit_usd = benders.investment, benders.investment.unit_usd
        plant_t = self.investment.decisions.plant_sizes_t.clip(max=self.investment.problem.size_t)
        self.inside = INSIDE * np.r_[plant_t / self.investment.unit_t, np.ones(len(plant_t))]
        self._priced: set[bytes] = set()
        self._settled_t: np.ndarray | None = None  # an incumbent that no neighbour can beat

    @property
    def tolerance_usd(self) -> float:
        """That of a plan as good as the bound, since the first plans may save nothing."""
        bound_usd = self.benders.bound_usd
        return self.benders.target.tolerance_usd(bound_usd) if math.isfinite(bound_usd) else 0.0

    @property
    def is_done(self) -> bool:
        """No time limit ends the search before it has a plan."""
        return self.benders.incumbent_t is not None and self.benders.is_done

    def solve(self, known_t: Sequence[np.ndarray]) -> None:
        benders, problem = self.benders, self.investment.problem
        nothing_t = np.zeros(len(problem.decisions))
        plenty_t = nothing_t + LARGEST_MARKET * problem.size_t * len(problem.horizon.years)
        self.cut_near(self.master.point_of(plenty_t))
        for capacity_t in *known_t, nothing_t:
            self.price(capacity_t)
        goes_on = self.relax()
        while goes_on and not self.is_done:
            goes_on = self.branch()
        if benders.incumbent_t is None:
            for capacity_t in nothing_t, plenty_t:  # the last that fails gives the cause
                benders.passes.bound_cost(capacity_t)
            raise benders.infeasible()

    # Passes

    def cut_near(self, point: np.ndarray, speck: float = 0.0) -> float:
        """Returns what the routings cost there, in the solver's units."""
        tangents = self.workers.each(Routing.tangent_at, point + speck * self.inside)
        self.master.cuts.add(tangents)
        return sum(tangent.cost for tangent in tangents)

    def price(self, capacity_t: np.ndarray) -> None:
        """Add a plan's exact cuts, and keep it if it is the best so far."""
        benders, master = self.benders, self.master
        if capacity_t.tobytes() in self._priced or self.investment.broken_limits(capacity_t):
            return
        self._priced.add(capacity_t.tobytes())
        operating_usd = master.operating_usd(capacity_t, self.cut_near(master.point_of(capacity_t)))
        cost_usd = float(operating_usd) + self.investment.cost_usd(capacity_t)
        if self.can_fail and not benders.cost_usd <= cost_usd < math.inf:
            benders.evaluate(capacity_t)  # which nudges a plan that fails by round-off
        elif cost_usd < benders.cost_usd:
            benders.incumbent_t, benders.cost_usd = capacity_t, cost_usd

    def examine(self, capacity_t: np.ndarray) -> None:
        """Take cuts beside a plan, and price it if they leave it a chance."""
        self.cut_near(self.master.point_of(capacity_t), SPECK_AT_PLAN)
        if self.least_usd(capacity_t) < self.benders.cost_usd:
            self.price(capacity_t)

    def least_usd(self, capacity_t: np.ndarray) -> float:
        """What the cuts prove of a plan."""
        return float(self.master.least_operating_usd(capacity_t[None])[0]) + self.investment.cost_usd(capacity_t)

    # The bound

    def relax(self) -> bool:
        """With divisible plants that cost their envelope. False means that no plan is feasible."""
        benders, master, inside = self.benders, self.master, self.inside
        bounds: list[float] = []
        for _ in range(MOST_RELAXED_PASSES):
            if not bounds:  # the program itself changes until each estimate has a cut
                program = master.program()
                feed = CutFeed(master, VerifiedLP(self.investment.costs.envelope(program)), program.divisible().wholes)
            if not feed.solve(RELAXED_GAIN * CUT_SLACK * self.tolerance_usd):
                return False
            if master.gives_bounds:
                bounds.append(feed.lp.answer.bound * self.unit_usd)
                benders.bound_usd = max(benders.bound_usd, bounds[-1])
                benders.after_pass("relaxed")
                if len(bounds) == FEWEST_RELAXED_PASSES:  # by now the cuts can guide a first good plan
                    self.move_plants()
                gain_usd = bounds[-1] - bounds[-LAST_FEW_PASSES] if len(bounds) >= FEWEST_RELAXED_PASSES else math.inf
                if self.is_done or gain_usd <= RELAXED_GAIN * self.tolerance_usd:
                    break
            inside = inside + RELAXED_STEP * (master.point(feed.x) - inside)
            self.cut_near(inside)
        if not bounds:
            raise PrecisionError("no plan is found that can be operated")
        return True

    def branch(self) -> bool:
        """One tree on the present chords, in turns with the local search. False means that another would be no use."""
        benders, tree, nodes = self.benders, SiteTree(self), FIRST_NODES
        while not (self.is_done or tree.is_finished):
            tree.run(Monitor() if benders.incumbent_t is None else benders.monitor, nodes)
            benders.bound_usd = max(benders.bound_usd, min(tree.bound, benders.cost_usd))
            benders.after_pass("integer")
            self.move_plants()
            tree.cutoff, nodes = benders.cutoff_usd, min(2 * nodes, MOST_NODES)
        benders.bound_usd = max(benders.bound_usd, min(tree.bound, benders.cost_usd))
        open_ends = sorted((end for end in tree.ends if end[0] < tree.cutoff), key=lambda end: end[0])
        refined = [self.master.refine(x) for _, x in open_ends[:MOST_REFINED]]
        return any(refined)

    # Better plans

    def promises(self, estimate_usd: float) -> bool:
        return estimate_usd < self.benders.cost_usd - LEAST_PROMISE * self.benders.tolerance_usd and not self.is_done

    def resize(self, x: np.ndarray) -> None:
        """Keep the numbers of plants, and size them anew. On tangents, the sizes also keep within any budget."""
        for _ in range(MOST_SIZINGS):
            program = self.investment.costs.tangents(self.master.program(), x)
            feed = CutFeed(self.master, VerifiedLP(program), np.ones(len(program.cost)))
            if not feed.solve(CUT_SLACK * self.tolerance_usd):
                return
            x = self.master.tidied(feed.x)
            if not self.promises(self.least_usd(capacity_t := self.investment.capacity_t(x))):
                return
            self.examine(capacity_t)

    def move_plants(self) -> None:
        """Try the neighbour of the incumbent that the cuts like best, for as long as one could be better."""
        benders, investment, centre_t = self.benders, self.investment, None
        if benders.incumbent_t is self._settled_t or not 0 < len(investment.counted) == len(investment.decisions):
            return
        for _ in range(MOVES_PER_TURN):
            assert benders.incumbent_t is not None
            if benders.incumbent_t is not centre_t:
                self.resize(self.master.columns_of(benders.incumbent_t))
                centre_t = benders.incumbent_t
                plans_t = neighbours(investment.decisions, centre_t)
                costs_usd = plants_usd(investment, plans_t)
                benders.after_pass("integer")
            hopes_usd = self.master.least_operating_usd(plans_t) + costs_usd
            for best in np.argsort(hopes_usd):
                if not self.promises(hopes_usd[best]):
                    self._settled_t = centre_t
                    return
                costs_usd[best] = math.inf  # each is tried once
                if not investment.broken_limits(plans_t[best]):
                    self.examine(plans_t[best])
                    break


class SiteTree(BranchAndBound):
    """Branch and bound on the master's chords, which takes cuts as it goes.

    `ends` has the solutions at which it could go no further, each after its bound. There the chords are too coarse.
    """

    def __init__(self, search: SiteSearch) -> None:
        program, ranks = search.master.mip()
        super().__init__(program, ConcaveCosts([]), self._examine, search.benders.cutoff_usd, search.unit_usd)
        self.search, self.master, self.ranks = search, search.master, ranks[self.columns]
        self.feed = CutFeed(self.master, self.lp, self._all_wholes)
        self.ends: list[tuple[float, np.ndarray]] = []
        self._branched, self._recent = 0, search.inside

    def _is_cut_off(self) -> bool:
        return self.feed.add_missed(CUT_SLACK * self.search.tolerance_usd)

    def _examine(self, x: np.ndarray, estimate_usd: float) -> float:
        search, benders, x = self.search, self.search.benders, self.master.tidied(x)
        slack_usd = CUT_SLACK * search.tolerance_usd
        search.examine(search.investment.capacity_t(x))
        if not self.feed.add_missed(slack_usd):
            search.cut_near(self.master.point(x))
            search.price(search.investment.capacity_t(x))
            if not self.feed.add_missed(slack_usd):
                self.ends.append((estimate_usd, x))
                search.resize(x)
        return benders.cutoff_usd

    def _branch(self, node: SearchNode, at: np.ndarray, fractions: np.ndarray, errors: np.ndarray) -> list[SearchNode]:
        rank, point = self.ranks[fractions > 0].max(), self.master.point(self.feed.x)
        self._recent = point + NODE_MEMORY * (self._recent - point) if self._branched else point
        self._branched += 1
        if self._branched % (NODES_PER_PASS if rank <= PLANTS_AT_SITE else NODES_PER_PASS_ON_TOTALS) == 0:
            self.search.cut_near(self._recent + NODE_STEP * (point - self._recent), SPECK_AT_NODE)
        return super()._branch(node, at, fractions * (self.ranks == rank), errors)
