"""The plan's part of the model, scaled for the solver."""

import copy
import hashlib
import itertools
from collections.abc import Iterator
from typing import NamedTuple, Self

import attrs
import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from battopt.domain import CombinedCurve, CostCurve
from battopt.domain.year import KG_PER_T
from battopt.errors import InfeasibleError, refuse
from battopt.model import (
    PROHIBITIVE,
    UNITS_IN_STUDY,
    CapacityBlock,
    Formulation,
    LinearProgram,
    Problem,
    compile_model,
    cost_scale,
)
from battopt.model.capacity_block import BUDGET
from battopt.results.bounds import Target
from battopt.solve.concave.algorithm_1 import Algorithm1
from battopt.solve.concave.chords import ConcaveCosts, Limited, Underestimate
from battopt.solve.monitor import Monitor
from battopt.solve.verified import ABSOLUTE, HIGHS_TOLERANCE, RELATIVE, ROUND_OFF, VerifiedLP
from battopt.words import listing, usd

LIMIT_TOLERANCE = 10 * ABSOLUTE  # a limit on capacity may be missed by more than the master's rows, which it follows
OFFSET_ROUND_OFF = 4 * ROUND_OFF  # of the full plants that (PMI) subtracts, which cancel in a few sums
CAPACITY_ROUND_OFF = 1e-13  # share of a capacity that may be round-off
BUDGET_ROUND_OFF = 1e-7  # share by which a budget may be exceeded, as any row of the solver's may
NO_OWNER = -1  # of a column that belongs to no decision


class Counted(NamedTuple):
    plants: int
    last: Underestimate


class InvestmentProgram:
    """The plan's own constraints and costs in the solver's units. The capacities are its first columns.

    The search counts no cost above `ceiling_usd_per_t`. That can only lower its bound, and loses nothing where the
    cost means "never". Where such a cost must be paid, a larger `magnification` raises the ceiling and the unit.

    With a learning `curve` it counts the premiums too. `reached` and `filled` then hold the columns of each learning's
    `Tranches`, with a row for each planning period.
    """

    def __init__(
        self,
        problem: Problem,
        formulation: Formulation = "pmi",
        magnification: float = 1.0,
        curve: CombinedCurve | None = None,
    ) -> None:
        self.problem, self.decisions = problem, problem.decisions
        self.capacity_columns = np.arange(len(self.decisions))
        # Units follow the study's own size and costs, so that a pilot plant is solved as well as a world market.
        envelope = self.decisions.envelope_usd_per_t * self.decisions.present_values
        typical = problem.path_tiling().costs(problem.figures(problem.futures.central_path()))
        costs = np.r_[envelope, typical.decisions]
        usd_per_t = magnification * cost_scale(costs)
        self.unit_t = problem.size_t / UNITS_IN_STUDY
        self.unit_usd, self.ceiling_usd_per_t = self.unit_t * usd_per_t, PROHIBITIVE * usd_per_t
        # The share of each decision's cost that lies under the ceiling.
        counted = self.ceiling_usd_per_t / envelope.clip(min=self.ceiling_usd_per_t)
        self.envelope_usd_per_t, self.dearest_usd_per_t = counted * envelope, abs(costs).max(initial=0.0)

        self.weights = counted * self.decisions.present_values
        premium_usd_per_t = KG_PER_T * problem.horizon.present_value(problem.horizon.years)  # of 1 USD/kg a year
        premiums = (max(each.premium_usd_per_kg) for learning in problem.learning for each in learning.possible_curves)
        self.dearest_usd_per_t = max(self.dearest_usd_per_t, premium_usd_per_t * max(premiums, default=0.0))
        self.curve = curve and curve.capped(self.ceiling_usd_per_t / premium_usd_per_t)
        block = CapacityBlock(pyo.ConcreteModel(), problem, formulation, self.weights, self.curve)
        program, variables, constraints = compile_model(
            block.block, block.linear_cost_usd[()], block.capacities.values()
        )
        self.program = program.in_units(np.where(program.integer, 1.0, self.unit_t), self.unit_usd)
        noise = HIGHS_TOLERANCE + OFFSET_ROUND_OFF * abs(self.program.offset)
        self.round_off_usd = noise * self.unit_usd / magnification  # costs this near are equal
        columns = {id(variable): column for column, variable in enumerate(variables)}
        by_slot = {decision.slot: column for column, decision in enumerate(self.decisions)}
        self.owners = np.array([by_slot.get(x.index()[:3], NO_OWNER) for x in variables], dtype=int)  # their decisions
        scaled = ((size, _Scaled(cost, self.unit_t, self.unit_usd)) for size, cost in block.plant_terms[()])
        parts = [Underestimate(columns[id(size)], cost, 0.0, size.ub / self.unit_t) for size, cost in scaled]
        by_column = {part.column: part for part in parts}
        for size, spent, invested in block.investment_terms:
            limited = Limited(columns[id(spent)], _Scaled(invested, self.unit_t, self.unit_t))
            by_column[columns[id(size)]].limited.append(limited)
        self.costs, self.budgets = ConcaveCosts(parts), block.budgets
        # For each decision whose plants are counted, the column of that count and the cost of its last plant.
        counted_plants = ((column, block.plants[decision]) for column, decision in enumerate(self.decisions))
        self.counted = {
            column: Counted(columns[id(block.block.plants[decision.slot])], by_column[columns[id(plants.sizes[0])]])
            for (column, plants), decision in zip(counted_plants, self.decisions)
            if plants.is_counted
        }
        self.reached = [np.array([[columns[id(x)] for x in t.reached] for t in each]) for each in block.tranches]
        self.filled = [np.array([[columns[id(x)] for x in t.filled_t] for t in each]) for each in block.tranches]

        authors = {row: author for row, limit in enumerate(constraints) if (author := block.key(limit).author)}
        self.authors = sorted({author.words for author in authors.values()})
        self.limit_names = {row: block.label(constraints[row]) for row in authors}
        rows = [row for row in authors if constraints[row].parent_component().local_name != BUDGET]
        self._linear_limits = [self.limit_names[row] for row in rows]
        others = [column for column, x in enumerate(variables) if x is not block.zero][len(self.decisions) :]
        strays = np.flatnonzero(np.diff(sparse.csr_array(program.matrix)[rows][:, others].indptr))
        names = (self.limit_names[rows[stray]] for stray in strays)
        refuse(f"{name} uses a variable of its own; write the limit in plan.capacity_t" for name in names)
        self._limits = sparse.csr_array(self.program.matrix)[rows][:, : len(self.decisions)]
        self._limit_bounds = self.program.row_lower[rows], self.program.row_upper[rows]

    def only(self, shares: np.ndarray) -> Self:
        """With these shares of the decisions' costs. One with none keeps its limits, but needs no whole plants."""
        part, kept = copy.copy(self), np.r_[shares, 0.0][self.owners]
        # Plants that are counted start from minus one full plant, which the last one's cost makes up for.
        offset = -sum(shares[column] * last.values[-1] for column, (_, last) in self.counted.items())
        cost, integer = self.program.cost * kept, self.program.integer & (kept > 0)
        part.program, same = attrs.evolve(self.program, cost=cost, integer=integer, offset=offset), np.arange(len(cost))
        part.costs = ConcaveCosts(
            [each.copied_to(same, kept[each.column]) for each in self.costs.parts if kept[each.column]]
        )
        part.weights, part.envelope_usd_per_t = self.weights * shares, self.envelope_usd_per_t * shares
        return part

    def fingerprint(self) -> str:
        """Equal for two studies that allow the same plans at the same cost, in either formulation."""
        slots, costs = [decision.slot for decision in self.decisions], self.decisions.investment_costs
        curves = {(zone, facility): attrs.astuple(cost.plant) for (zone, facility, _), cost in zip(slots, costs)}
        words = repr((self.unit_t, slots, self.decisions.plant_sizes_t.tolist(), list(curves.values()))).encode()
        arrays = self.decisions.present_values, self._limits.toarray(), np.array(self._limit_bounds)
        for budget in self.budgets:
            investments_usd = self.decisions.investments_usd(self.decisions.plant_sizes_t / 2)
            words += np.r_[budget.shares, budget.at_most_usd, investments_usd].tobytes()
        if self.decisions.lasts.any():  # each addition has a curve of its own
            words += repr([attrs.astuple(cost.plant) for cost in costs]).encode()
        return hashlib.sha256(words + b"".join(array.tobytes() for array in arrays)).hexdigest()

    def cost_usd(self, capacity_t: np.ndarray) -> float:
        """The concave cost of the plants, with any premium, as the search counts it."""
        plants_usd = (self.decisions.annual_costs_usd(capacity_t) * self.weights).sum()
        return float(plants_usd + self.decisions.premiums_usd(capacity_t, self.curve))

    def relaxed_cost_usd(self, capacity_t: np.ndarray) -> float:
        """With divisible plants."""
        return float(self.envelope_usd_per_t @ capacity_t) + self.last_premiums_usd(capacity_t)

    def last_premiums_usd(self, capacity_t: np.ndarray) -> float:
        """What these capacities would pay if all of them lay past the last points."""
        return self.decisions.premiums_usd(capacity_t, self.curve and self.curve.at_last())

    def capacity_t(self, x: np.ndarray) -> np.ndarray:
        """Cleared of round-off that would start a plant or let capacity fall."""
        tonnes = (x[self.capacity_columns] * self.unit_t).clip(min=0)
        tidy_t = self.decisions.never_falling(snapped(tonnes, self.decisions.plant_sizes_t, self.unit_t))
        return self.decisions.never_falling(tonnes) if self.broken_limits(tidy_t) else tidy_t

    def broken_limits(self, capacity_t: np.ndarray) -> list[str]:
        """The limits that a fixed plan does not meet. However little one asks for, nothing is not enough."""
        if not self.limit_names:
            return []
        (lower, upper), sizes = self._limit_bounds, capacity_t / self.unit_t
        activity, terms = self._limits @ sizes, abs(self._limits) @ sizes
        allowed = RELATIVE * terms + np.minimum(LIMIT_TOLERANCE, ABSOLUTE * terms)
        missed = np.maximum(lower - activity, activity - upper) > allowed
        return [*itertools.compress(self._linear_limits, missed), *self._broken_budgets(capacity_t)]

    def _broken_budgets(self, capacity_t: np.ndarray) -> Iterator[str]:
        for name, shares, at_most_usd in self.budgets:
            if (spent_usd := shares @ self.decisions.investments_usd(capacity_t)) > at_most_usd * (
                1 + BUDGET_ROUND_OFF
            ):
                yield f"{name}, with {usd(spent_usd)}"

    def _is_affordable(self, program: LinearProgram) -> bool:
        """The envelope may fit a budget that the true investment does not."""
        costs = ConcaveCosts([copy.deepcopy(part) for part in self.costs.parts])
        return Algorithm1(program, costs, Target(1.0), Monitor(), lambda *_: None).run() != "infeasible"

    def require_feasible(self) -> None:
        """Name a set of policies that cannot hold together, none of which could be left out."""
        rows, (program, _) = list(self.limit_names), self.program.divisible()
        program = attrs.evolve(program, cost=np.zeros_like(program.cost))

        def feasible(kept: list[int]) -> bool:
            dropped = np.isin(np.arange(len(program.row_lower)), sorted(set(rows) - set(kept)))
            if VerifiedLP(program.without_rows(dropped)).run() != "optimal":
                return False
            return not self.budgets or self._is_affordable(self.program.without_rows(dropped))

        if not self.broken_limits(np.zeros(len(self.decisions))) or feasible(rows):
            return
        needed = rows
        for row in reversed(rows):
            if not feasible(others := [other for other in needed if other != row]):
                needed = others
        names = listing(self.limit_names[row] for row in needed)
        if len(needed) > 1 and any(self.limit_names[row] not in self._linear_limits for row in needed):
            raise InfeasibleError(f"the budget is below what is committed: {names} cannot all hold; relax one of them")
        if len(needed) > 1:
            raise InfeasibleError(f"these cannot all hold: {names}; relax or remove one of them")
        chain, why = self.problem.chain, "as capacity never falls and is at least 0"
        if chain.lasting or any(zone.facilities is not None for zone in chain.zones):
            why = "given the lead times, the facilities that the zone is open to, and its existing plants"
        raise InfeasibleError(f"{names} cannot hold for any plan, {why}; relax it")


def snapped(capacity_t: np.ndarray, plant_t: np.ndarray, unit_t: float) -> np.ndarray:
    """What is a whole number of plants but for round-off becomes exactly that."""
    whole = (capacity_t / plant_t).round() * plant_t
    near = abs(capacity_t - whole) <= ABSOLUTE * np.minimum(unit_t, plant_t) + CAPACITY_ROUND_OFF * capacity_t
    return np.where(near, whole, capacity_t)


@attrs.frozen
class _Scaled:
    curve: CostCurve
    unit_t: float
    unit_usd: float

    def __call__(self, x: float) -> float:
        return self.curve(x * self.unit_t or x) / self.unit_usd  # the least x must stay above 0
