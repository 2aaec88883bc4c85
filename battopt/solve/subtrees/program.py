"""One subtree as one program: the plants that its nodes decide, its operations, and its part of the risk."""

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple, Self

import attrs
import numpy as np
from scipy import sparse

from battopt.domain import Flow, InvestmentCost
from battopt.model import BEFORE_NEWS, Branching, LinearProgram, Tiling
from battopt.model.objective import MeanCVaR
from battopt.solve.concave.chords import ConcaveCosts, Limited, Underestimate, with_rows
from battopt.solve.highs import Statuses
from battopt.solve.investment_program import InvestmentProgram, snapped
from battopt.solve.operations_lp import operations_program
from battopt.solve.subproblem import Subproblem


@attrs.frozen(eq=False)
class PathPlan:
    """The plan's program along one path, in the solver's units. The capacities are its first columns."""

    program: LinearProgram
    parts: list[Underestimate]  # its concave costs
    order_rows: np.ndarray  # of its columns
    investment_costs: list[InvestmentCost]
    weights: np.ndarray  # which turn each decision's annual cost into the one that is counted
    unit_t: float
    unit_usd: float
    ceiling_usd_per_t: float

    @classmethod
    def of(cls, investment: InvestmentProgram, order_rows: np.ndarray) -> Self:
        plan = investment.program, list(investment.costs.parts), np.r_[order_rows, BEFORE_NEWS][investment.owners]
        units = investment.unit_t, investment.unit_usd, investment.ceiling_usd_per_t
        return cls(*plan, investment.decisions.investment_costs, investment.weights, *units)

    @property
    def envelope(self) -> np.ndarray:
        """By decision."""
        usd_per_t = np.array([cost.envelope_usd_per_t for cost in self.investment_costs], dtype=float)
        return usd_per_t * self.weights * self.unit_t / self.unit_usd

    @property
    def plant_t(self) -> np.ndarray:
        return np.array([cost.max_t_per_year for cost in self.investment_costs], dtype=float)

    def in_tonnes(self, sizes: np.ndarray) -> np.ndarray:
        """Cleared of round-off that would start a plant."""
        return snapped(sizes.clip(min=0) * self.unit_t, self.plant_t, self.unit_t)

    def relaxed(self) -> Self:
        """With divisible plants that cost their convex envelope."""
        program = self.program.divisible().program
        cost = np.pad(self.envelope, (0, len(program.cost) - len(self.weights)))
        return attrs.evolve(self, program=attrs.evolve(program, cost=cost, offset=0.0), parts=[])

    def beyond_envelope_usd(self, by_scenario_t: np.ndarray) -> np.ndarray:
        """What each scenario's plants truly cost more than their envelope."""
        return (self.plants_cost(by_scenario_t) - by_scenario_t / self.unit_t * self.envelope).sum(
            axis=1
        ) * self.unit_usd

    def plants_cost(self, by_scenario_t: np.ndarray) -> np.ndarray:
        """The true cost, in the shape of a table of scenarios by decisions."""
        costs = [cost.each_usd(sizes_t) for cost, sizes_t in zip(self.investment_costs, by_scenario_t.T)]
        return np.reshape(costs, by_scenario_t.T.shape).T * self.weights / self.unit_usd


class ScenarioCosts(NamedTuple):
    """Scenario s costs `matrix[s] @ x + constants[s]`, and each copy of the plan's concave costs on its path."""

    matrix: sparse.csr_array
    constants: np.ndarray


class SubtreeProgram:
    """Its columns are the copies of the plan's, and then the operations. Subtrees that differ in prices share one."""

    def __init__(self, plan: PathPlan, tiling: Tiling, path: Tiling, sides_t: np.ndarray, reach: np.ndarray) -> None:
        self.plan, self.tiling, self.path = plan, tiling, path
        self.reach = reach  # of each scenario, given the root
        self.columns = Branching(tiling.shape.scenario_rows(), plan.order_rows)
        self.rows = self.columns.of_rows(plan.program)
        self.capacities = self.columns.copies[:, : len(plan.weights)]  # scenarios by decisions
        self.operations = slice(len(self.columns), len(self.columns) + tiling.columns)
        self._column_places = np.hstack([self.columns.copies, self.operations.start + tiling.scenario_columns])
        self.constraints = self._with_operations(self.columns.tiled(plan.program, self.rows), sides_t)

    @classmethod
    def of(cls, plan: PathPlan, subproblem: Subproblem) -> Self:
        reach = subproblem.reach[subproblem.scenario_rows[:, -1]]
        return cls(plan, subproblem.tiling, subproblem.path, subproblem.right_hand_side_t, reach)

    @classmethod
    def on_path(cls, plan: PathPlan, path: Tiling, figures: np.ndarray, opening_t: Mapping[Flow, float]) -> Self:
        return cls(plan, path, path, path.right_hand_side(figures, opening_t), np.ones(1))

    def costs(self, figures: np.ndarray) -> ScenarioCosts:
        plan, costs = self.plan, [self.path.costs(figures[rows]) for rows in self.columns.scenario_rows]
        rate, most = plan.unit_t / plan.unit_usd, plan.ceiling_usd_per_t
        on_plan = np.tile(plan.program.cost, (len(costs), 1))
        on_plan[:, : len(plan.weights)] += rate * np.array([cost.capacities for cost in costs]).clip(max=most)
        values = np.hstack([on_plan, rate * np.array([cost.decisions for cost in costs]).clip(max=most)])
        entries = values.ravel(), self._column_places.flatten(), values.shape[1] * np.arange(len(costs) + 1)
        matrix = sparse.csr_array(entries, shape=(len(costs), self.operations.stop))
        matrix.eliminate_zeros()
        return ScenarioCosts(matrix, plan.program.offset + np.array([cost.constant for cost in costs]) / plan.unit_usd)

    def fixing(self, program: LinearProgram, fixed_t: np.ndarray) -> LinearProgram:
        """With the capacities in a table of scenarios by decisions, except where it has no number.

        Limits on those alone are the caller's to keep. Here a miss by round-off would leave no solution.
        """
        is_fixed = np.isfinite(fixed_t)
        columns, sizes = self.capacities[is_fixed], fixed_t[is_fixed] / self.plan.unit_t
        is_free = np.ones(len(program.cost))
        is_free[columns] = 0.0
        is_settled = np.zeros(len(program.row_lower), dtype=bool)
        is_settled[: len(self.rows)] = (
            abs(sparse.csr_array(self.constraints.matrix)[: len(self.rows)]) @ is_free[: self.operations.stop] == 0
        )
        return program.changed(columns, lower=sizes, upper=sizes).without_rows(is_settled)

    def capacity_t(self, x: np.ndarray) -> np.ndarray:
        """Scenarios by decisions."""
        return self.plan.in_tonnes(x[self.capacities])

    def _with_operations(self, plants: LinearProgram, sides_t: np.ndarray) -> LinearProgram:
        """Capacity is a decision here, so a row that it enters stays a row, where a subproblem has a bound."""
        tiling, unit_t = self.tiling, self.plan.unit_t
        operating, is_linked = operations_program(tiling, sides_t, unit_t), np.diff(tiling.capacity.indptr) > 0
        operating.upper[tiling.bounds.indices[is_linked[tiling.bound_rows]]] = np.inf
        rows = self.operating_rows = np.union1d(tiling.kept_rows, np.flatnonzero(is_linked))
        places = np.argsort(np.r_[tiling.kept_rows, tiling.bound_rows])[rows]
        on_plan = sparse.csr_array(tiling.capacity[rows])
        on_plan.resize((len(rows), len(plants.cost)))
        matrix = sparse.hstack(
            [on_plan, sparse.vstack([tiling.matrix, tiling.bounds], format="csr")[places]], format="csr"
        )
        upper = sides_t[rows] / unit_t
        wider = plants.with_columns(operating.cost, upper=operating.upper)
        return wider.with_rows(matrix, np.where(tiling.equal[rows], upper, -np.inf), upper)

    @property
    def limit_rows(self) -> np.ndarray:
        """Those that may be out of reach: the plan's, and the policies' limits on operations."""
        return np.r_[
            np.arange(len(self.rows)), len(self.rows) + np.searchsorted(self.operating_rows, self.tiling.limit_rows)
        ]

    def row_name(self, row: int) -> str:
        if row < len(self.rows):
            return "a limit on capacity cannot be met"
        return "{} cannot be met in {}".format(*self.tiling.row_name(self.operating_rows[row - len(self.rows)]))

    def weighted(self, costs: ScenarioCosts, weights: np.ndarray) -> tuple[LinearProgram, ConcaveCosts]:
        """To minimise the scenarios' costs, each with its weight."""
        program = self.constraints.changed(slice(None), cost=weights @ costs.matrix)
        program = attrs.evolve(program, offset=float(weights @ costs.constants))
        reach, parts = self.columns.reach(weights), []
        for part in self.plan.parts:
            copies, scenarios = np.unique(self.columns.copies[:, part.column], return_index=True)
            parts += [part.copied_to(self.columns.copies[s], reach[copy]) for copy, s in zip(copies, scenarios)]
        return program, ConcaveCosts(parts)

    def with_risk(
        self, costs: ScenarioCosts, objective: MeanCVaR, unbuilt_usd: np.ndarray
    ) -> tuple[LinearProgram, ConcaveCosts]:
        """Next come the threshold, each scenario's excess over it, and a column for each concave cost.

        The subtree's part of the objective is the mean of (1 - w) * cost + w * (cost with nothing built + threshold
        + excess / (1 - level)), where a further row has excess >= cost - cost with nothing built - threshold.
        """
        weight, unbuilt, scenarios = objective.solver_weight, unbuilt_usd / self.plan.unit_usd, len(self.reach)
        program, concave = self.weighted(costs, (1 - weight) * self.reach)
        # Typed probabilities may sum to a little under 1, and at a level of 0 the threshold would then fall for ever.
        rates = np.r_[
            weight * self.reach.sum(), weight * self.reach / (1 - objective.level), np.zeros(len(concave.parts))
        ]
        program = program.with_columns(rates, lower=np.r_[-np.inf, np.zeros(len(rates) - 1)])
        originals, chords = {part.column: part for part in self.plan.parts}, []
        on_terms = np.zeros((scenarios, len(concave.parts)))
        for term, part in enumerate(concave.parts):
            original, column = originals[self.columns.item[part.column]], self.operations.stop + 1 + scenarios + term
            on_terms[:, term] = self.columns.copies[:, original.column] == part.column
            part.limited.append(Limited(column, original.function))
            chords.append(({column: 1.0, part.column: -original.slope}, 0.0, np.inf))
        on_further = sparse.csr_array(np.hstack([-np.ones((scenarios, 1)), -np.eye(scenarios), on_terms]))
        program = program.with_rows(sparse.hstack([costs.matrix, on_further]), -np.inf, unbuilt - costs.constants)
        offset = program.offset + weight * self.reach @ unbuilt
        return with_rows(attrs.evolve(program, offset=offset), chords), concave

    @cached_property
    def _row_places(self) -> np.ndarray:
        places = np.full(self.tiling.rows, -1)
        places[self.operating_rows] = len(self.rows) + np.arange(len(self.operating_rows))
        operating = places[self.tiling.scenario_constraints]
        return np.hstack([self.rows.copies, operating[:, operating[0] >= 0]])

    def copied(self, statuses: Statuses) -> Statuses:
        """The basis of a single path, at every node."""
        columns, rows = (
            np.empty(len(self.constraints.cost), np.int8),
            np.empty(len(self.constraints.row_lower), np.int8),
        )
        columns[self._column_places], rows[self._row_places] = statuses
        return columns, rows
