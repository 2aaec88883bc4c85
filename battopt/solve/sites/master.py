"""The master of the site search: the plan, with cuts on its capacities and on its numbers of plants."""

from collections import defaultdict
from collections.abc import Sequence

import attrs
import numpy as np
from scipy import sparse

from battopt.domain.investment import PLANT_ROUND_OFF
from battopt.errors import PrecisionError
from battopt.model import LinearProgram
from battopt.solve.concave.chords import Entries, with_rows
from battopt.solve.highs import WARM
from battopt.solve.investment_program import Counted, InvestmentProgram
from battopt.solve.sites.cut_pool import NO_OWNER, SiteCuts
from battopt.solve.subproblem import Subproblem
from battopt.solve.verified import VerifiedLP

FIRST_BREAKPOINTS = 0.3, 0.6  # shares of a full plant; with these, the chords are seldom wrong by much
# The search branches on the highest rank that is not whole: first how many plants, then how large, and last where.
TOTAL_PLANTS, TOTAL_SIZES, PLANTS_AT_SITE, SIZE_AT_SITE = 3, 2, 1, 0


class SiteMaster:
    """Its columns are the plan's, and then an estimate of the cost of each routing."""

    def __init__(self, investment: InvestmentProgram, subproblems: Sequence[Subproblem], routings: int) -> None:
        self.investment, plan, decisions = investment, investment.program, len(investment.decisions)
        # The part of the operating cost that no flow changes.
        costs = [(member.probability, each.counted_costs(member)) for each in subproblems for member in each.members]
        self.constant_usd = sum(weight * cost.constant for weight, cost in costs)
        self.capacity_usd_per_t = sum((weight * cost.capacities for weight, cost in costs), np.zeros(decisions))
        cost = plan.cost.copy()
        cost[investment.capacity_columns] += self.capacity_usd_per_t * investment.unit_t / investment.unit_usd
        plan = attrs.evolve(plan, cost=cost, offset=plan.offset + self.constant_usd / investment.unit_usd)
        self._base, self.estimates = plan.with_columns(np.ones(routings)), len(cost) + np.arange(routings)

        self._count_columns = [counted.plants for counted in investment.counted.values()]
        places = (
            np.r_[:decisions, [decisions + each for each in investment.counted]],
            np.r_[:decisions, self._count_columns],
        )
        entries = np.ones(len(places[0])), tuple(each.astype(int) for each in places)
        self._to_point = sparse.csr_array(entries, shape=(2 * decisions, len(self._base.cost)))
        self.cuts = SiteCuts(routings, decisions)
        self._alike: dict[tuple[str, int], list[Counted]] = defaultdict(list)  # by facility and first year
        for column, decision in enumerate(investment.decisions):
            if column in investment.counted:
                self._alike[decision.facility, decision.first_year].append(investment.counted[column])
        for part in investment.costs.parts:
            for share in FIRST_BREAKPOINTS:
                part.refine(share * part.points[-1])

    # Between the master's columns, points and capacities

    def point(self, x: np.ndarray) -> np.ndarray:
        return (self._to_point @ x[: len(self._base.cost)]).clip(min=0)

    def point_of(self, capacity_t: np.ndarray) -> np.ndarray:
        """With the fewest plants. Several plans may stand in rows."""
        plants = np.ceil(capacity_t / self.investment.decisions.plant_sizes_t * (1 - PLANT_ROUND_OFF))
        return np.concatenate([capacity_t / self.investment.unit_t, plants], axis=-1)

    def columns_of(self, capacity_t: np.ndarray) -> np.ndarray:
        """Of a plan whose plants are all counted."""
        x = self._to_point.T @ self.point_of(capacity_t)
        for column, (plants, last) in self.investment.counted.items():
            x[last.column] = last.snapped(x[column] - (x[plants] - 1) * last.points[-1])
        return x

    def tidied(self, x: np.ndarray) -> np.ndarray:
        x = x[: len(self._base.cost)].copy()
        x[self._base.integer] = x[self._base.integer].round()
        for part in self.investment.costs.parts:
            x[part.column] = part.snapped(x[part.column])
        return x

    def operating_usd(self, capacity_t: np.ndarray, routings: np.ndarray | float) -> np.ndarray:
        """From the cost of all routings in the solver's units."""
        return routings * self.investment.unit_usd + self.constant_usd + capacity_t @ self.capacity_usd_per_t

    def least_operating_usd(self, capacities_t: np.ndarray) -> np.ndarray:
        """What the cuts prove of the plan in each row."""
        return self.operating_usd(capacities_t, self.cuts.least_cost(self.point_of(capacities_t)))

    # Programs

    @property
    def gives_bounds(self) -> bool:
        """An estimate stands at 0 until it has a cut, and until then the master proves nothing."""
        return len(self.cuts.firsts) == len(self.estimates)

    def rows(self, chosen: np.ndarray) -> tuple[sparse.csr_array, np.ndarray, np.ndarray]:
        owners = self.cuts.owners[chosen]
        entries = 1.0 * (owners != NO_OWNER), (np.arange(len(chosen)), self.estimates[owners])
        on_estimates = sparse.csr_array(entries, shape=(len(chosen), len(self._base.cost)))
        matrix = on_estimates - self.cuts.slopes[chosen] @ self._to_point
        return matrix, self.cuts.levels[chosen], np.full(len(chosen), np.inf)

    def program(self) -> LinearProgram:
        """With each routing's first cut, which was taken with plenty of all, and so keeps the program bounded."""
        firsts = self.cuts.firsts
        program = self._base.changed(self.estimates[self.cuts.owners[firsts]], lower=np.full(len(firsts), -np.inf))
        return program.with_rows(*self.rows(firsts))

    def mip(self) -> tuple[LinearProgram, np.ndarray]:
        """With the chords, and with totals over all sites to branch on; and each column's rank in branching.

        Sites are nearly alike, so to forbid part of a plant at one only moves it to the next. A total is firm.
        """
        program, costs = self.program(), self.investment.costs
        is_full = dict(zip(costs.parts, costs.is_full_columns(program)))
        sums: dict[tuple[int, object], list[int]] = defaultdict(list)  # by rank, and by what is summed
        for (facility, year), alike in self._alike.items():
            later = [y for name, y in self._alike if name == facility and y > year]
            for plants, last in alike:
                for until in [year, *later] if facility in self.investment.decisions.chain.lasting else [year]:
                    sums[TOTAL_PLANTS, (facility, until)].append(plants)
                for size, column in zip(last.points[1:], is_full[last]):
                    sums[TOTAL_SIZES, (facility, year, size)].append(column)
        program = costs.approximation(program)
        ranks = np.r_[np.full(len(program.cost), SIZE_AT_SITE), [rank for rank, _ in sums]]
        ranks[self._count_columns] = PLANTS_AT_SITE
        totals = enumerate(sums.values(), start=len(program.cost))
        rows: list[Entries] = [(dict.fromkeys(columns, 1.0) | {total: -1.0}, 0.0, 0.0) for total, columns in totals]
        return with_rows(program.with_columns(np.zeros(len(sums)), integer=1), rows), ranks

    def refine(self, x: np.ndarray) -> bool:
        """A size that one site wants is made exact at all that are like it, or the next would want it."""
        changed = False
        for alike in self._alike.values():
            for size in [x[last.column] for _, last in alike if last.refine(x[last.column])]:
                changed = True
                for _, last in alike:
                    last.refine(size)
        return self.investment.costs.refine(x) or changed


class CutFeed:
    """Hands an LP of the master the cuts that its solutions miss. `wholes` are the sizes of its columns' units."""

    def __init__(self, master: SiteMaster, lp: VerifiedLP, wholes: np.ndarray) -> None:
        self.master, self.lp, self.wholes = master, lp, wholes
        self._taken = master.cuts.firsts
        lp.highs.set(simplex_dual_edge_weight_strategy=WARM["simplex_dual_edge_weight_strategy"])

    @property
    def x(self) -> np.ndarray:
        return self.lp.answer.x / self.wholes

    def add_missed(self, slack_usd: float) -> bool:
        """Whether there were any. All of the estimates together may stay short by `slack_usd`."""
        master, x = self.master, self.x
        shortfalls = master.cuts.shortfalls(master.point(x), x[master.estimates])
        # The LP may miss its own rows by round-off. A cut that it misses by no more than those would not move it.
        is_estimate = master.cuts.owners != NO_OWNER
        shortfalls[is_estimate] -= shortfalls[self._taken].max(initial=0.0)
        shortfalls[self._taken] = -np.inf
        missed = master.cuts.worst(shortfalls, slack_usd / master.investment.unit_usd / len(master.estimates))
        if len(missed):
            matrix, lower, upper = master.rows(missed)
            matrix.resize((len(missed), len(self.wholes)))
            self.lp.add_rows(matrix @ sparse.diags_array(1 / self.wholes), lower, upper)
            self._taken = np.r_[self._taken, missed]
        return bool(len(missed))

    def solve(self, slack_usd: float) -> bool:
        """Until it misses no cut. False means infeasible."""
        while (status := self.lp.run()) == "optimal":
            if not self.add_missed(slack_usd):
                return True
        if status != "infeasible":
            raise PrecisionError("the cuts do not show where capacity stops paying")
        return False
