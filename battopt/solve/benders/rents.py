"""For many zones: a plan and a bound from a rough optimum of the whole relaxation.

With a thousand capacities the usual cuts would need hundreds of passes to hem the optimum in. But the rough optimum's
duals put a rent on capacity in each node and year. Operations that may rent any capacity at those rates cost no more
than under any plan, once the plan is paid the rent on its own. So one exact solve gives a cut, however rough the
rents are, and if they are nearly right it is nearly flat at the optimum's cost.
"""

import functools
import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from battopt.errors import PrecisionError, UnboundedError
from battopt.model import Problem
from battopt.solve.bands import Band
from battopt.solve.benders.algorithm import Benders
from battopt.solve.benders.cuts import CostBounds
from battopt.solve.extensive_form import extensive_program
from battopt.solve.first_order import FirstOrder, PrimalDual
from battopt.solve.investment_program import InvestmentProgram
from battopt.solve.operations_lp import OperationsLP
from battopt.solve.subproblem import Subproblem
from battopt.solve.verified import ABSOLUTE

MANY_CAPACITIES = 400  # from about here on the usual passes are the slower way
FEWEST_COLUMNS, MOST_COLUMNS = 50_000, 3_000_000  # operating decisions; the whole relaxation must fit in memory
ROUNDS = 1500, 4000, 6000  # steps in each. The first gives a good plan, and the others give bounds too
SMALLEST_LIKELY = 1e-3  # of the mean size, for a year with next to no market or weight
MOST_MENDED = 0.05  # share by which a rent may be raised, or be lowered where a limit on capacity may explain it
SPECK = 0.01  # of a plant: a smaller addition is the rough optimum's noise
SPARE_PLANTS = 0.0, 0.5, 1.5  # tried in turn, where a rule needs so much capacity that rounding down breaks it

Rents = Mapping[int, np.ndarray]  # by subtree: the dual of each row, which is 0 unless capacity limits that row


def is_wide(problem: Problem) -> bool:
    return len(problem.decisions) >= MANY_CAPACITIES and FEWEST_COLUMNS <= problem.operating_columns <= MOST_COLUMNS


class RoughOptimum:
    """Of the extensive form with divisible plants."""

    def __init__(self, investment: InvestmentProgram, subproblems: Sequence[Subproblem]) -> None:
        self.investment = investment
        self.subtrees = [(each, member) for each in subproblems for member in each.members]
        program = investment.costs.envelope(extensive_program(investment, subproblems))
        self._method, self._duals = FirstOrder(program, self._likely()), np.zeros(len(program.row_lower))
        self.capacity_t = np.zeros(len(investment.decisions))

    def _likely(self) -> PrimalDual:
        """Tonnes follow the market in their node and year, and duals its chance and discount."""
        tonnes, weights, plan = [], [], self.investment.program
        for subproblem, member in self.subtrees:
            tiling, nodes = subproblem.tiling, [tile.nodes for tile in subproblem.tiling.tiles]
            rows = np.repeat([len(tile.template.equal) for tile in tiling.tiles], nodes)
            columns = np.repeat([len(tile.template.columns) for tile in tiling.tiles], nodes)
            node_years = np.repeat(np.arange(tiling.node_years), rows)
            sides_t = abs(subproblem.right_hand_side_t).clip(max=subproblem.size_t)
            tonnes.append(np.repeat(np.bincount(node_years, sides_t, tiling.node_years), columns))
            by_row = (member.probability * subproblem.reach * tiling.discount)[node_years]
            weights.append(by_row[np.r_[tiling.kept_rows, tiling.bound_rows]])
        x, duals = (each / (each.mean() or 1.0) for each in map(np.concatenate, (tonnes, weights)))
        x, duals = x.clip(min=SMALLEST_LIKELY), duals.clip(min=SMALLEST_LIKELY)
        return PrimalDual(np.r_[np.ones(len(plan.cost)), x], np.r_[np.ones(len(plan.row_lower)), duals])

    def improve(self, steps: int, should_stop: Callable[[], bool]) -> bool:
        """False if it has gone astray."""
        if (point := self._method.run(steps, should_stop)) is not None:
            self._duals, self.capacity_t = point.duals, self.investment.capacity_t(point.x)
        return point is not None

    def whole_plants_t(self, spare: float) -> np.ndarray:
        """Rounded, after adding `spare` plants to each capacity."""
        decisions = self.investment.decisions
        plants = (self.capacity_t / decisions.plant_sizes_t + spare).round()
        return decisions.never_falling(plants * decisions.plant_sizes_t)

    def rents(self) -> Rents:
        investment, rents = self.investment, {}
        first, cost_usd_per_t = len(investment.program.row_lower), investment.envelope_usd_per_t.copy()
        earned_usd_per_t = np.zeros(len(cost_usd_per_t))
        for subproblem, member in self.subtrees:
            tiling, duals = subproblem.tiling, np.zeros(subproblem.tiling.rows)
            duals[np.r_[tiling.kept_rows, tiling.bound_rows]] = self._duals[first : (first := first + tiling.rows)]
            duals = (
                np.where(tiling.equal, duals, duals.clip(max=0))
                * _rented_rows(subproblem)
                * investment.unit_usd
                / investment.unit_t
            )
            rents[member.position] = duals / (member.probability or np.inf)
            earned_usd_per_t += duals @ tiling.capacity
            cost_usd_per_t += member.probability * subproblem.counted_costs(member).capacities
        factors = self._mending(earned_usd_per_t, cost_usd_per_t)
        for subproblem, member in self.subtrees:
            entries, by_row = subproblem.tiling.capacity.tocoo(), np.full(subproblem.tiling.rows, 1 + MOST_MENDED)
            np.minimum.at(by_row, entries.row, factors[entries.col])
            rents[member.position] *= by_row
        return rents

    def _mending(self, earned_usd_per_t: np.ndarray, cost_usd_per_t: np.ndarray) -> np.ndarray:
        """Factors on each capacity's rents, so that no addition earns more than it costs, and those made just that."""
        decisions, factors = self.investment.decisions, np.ones(len(earned_usd_per_t))
        least = 1 - MOST_MENDED if self.investment.limit_names else 0.0
        for column in np.flatnonzero(earned_usd_per_t > 0)[::-1].tolist():  # an addition stands in later periods too
            stands = decisions.never_falling(np.eye(1, len(factors), column)[0])
            profit_usd = (stands * (factors * earned_usd_per_t - (1 - ABSOLUTE) * cost_usd_per_t)).sum()
            before_t = decisions.never_falling(np.where(stands > 0, 0.0, self.capacity_t))[column]
            is_made = self.capacity_t[column] - before_t > SPECK * decisions.plant_sizes_t[column]
            factors[column] = np.clip(1 - profit_usd / earned_usd_per_t[column], least, 1 + MOST_MENDED * is_made)
        return factors


def _rented_rows(subproblem: Subproblem) -> np.ndarray:
    return np.diff(subproblem.tiling.capacity.indptr) > 0


def bounds_at_rents(rents: Rents, band: Band, capacity_t: np.ndarray, exact: bool) -> CostBounds:
    """Lower bounds alone."""
    subproblem, tiling, sides_t = band.subproblem, band.subproblem.tiling, band.subproblem.right_hand_side_t
    lower_usd, slopes = np.zeros(len(subproblem.members)), np.zeros((len(subproblem.members), len(capacity_t)))
    lp = OperationsLP(tiling, sides_t, subproblem.size_t, freed=_rented_rows(subproblem))
    for level, member in zip(band.levels, band.members):
        costs, duals = subproblem.counted_costs(member), rents[member.position]
        paid = duals[tiling.kept_rows] @ tiling.matrix + duals[tiling.bound_rows] @ tiling.bounds
        if (optimum := lp.solve(costs.decisions - paid, band.bases.get(level))) is None:
            raise PrecisionError("operations with free capacity seem infeasible")
        slopes[level] = member.probability * (costs.capacities - duals @ tiling.capacity)
        lower_usd[level] = member.probability * (optimum.bound_usd + (duals * sides_t).sum() + costs.constant)
    return CostBounds(band.number, lower_usd + slopes @ capacity_t, slopes, np.full(len(lower_usd), np.inf))


def begin_with_rents(benders: Benders, subproblems: Sequence[Subproblem]) -> np.ndarray:
    """Give Benders plans and cuts from ever better rough optima, and return the centre for any further search."""
    rough, monitor = RoughOptimum(benders.investment, subproblems), benders.monitor
    for number, steps in enumerate(ROUNDS):
        if not rough.improve(steps, monitor.should_stop):
            break
        if number == 0 or not monitor.should_stop():
            for spare in SPARE_PLANTS:
                if math.isfinite(benders.evaluate(rough.whole_plants_t(spare))):
                    break
            benders.after_pass("integer")
        if benders.incumbent_t is None and benders.passes.cause:  # there may be no plan, and then rents grow for ever
            continue
        if number or monitor.should_stop():  # then it is the quickest way to some bound
            try:
                benders.passes.run(functools.partial(bounds_at_rents, rough.rents()), 0 * rough.capacity_t)
            except (UnboundedError, PrecisionError):  # these rents are too low, or the usual passes will name a fault
                continue
            benders.raise_bound("relaxed")
        if benders.is_done:
            break
    return rough.capacity_t
