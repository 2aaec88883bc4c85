"""The best plants for one future that is taken to be sure, from the stocks and orders that there are."""

from typing import NamedTuple

import numpy as np

from battopt.domain import CombinedCurve, Conditions, State
from battopt.errors import InputError
from battopt.model import BEFORE_NEWS, LinearProgram, Problem
from battopt.results.bounds import Target
from battopt.solve.concave.algorithm_1 import Algorithm1
from battopt.solve.concave.chords import ConcaveCosts
from battopt.solve.highs import PRIMAL, Statuses, basis_of
from battopt.solve.investment_program import InvestmentProgram
from battopt.solve.learning.replanning import best_on_curve
from battopt.solve.monitor import Monitor
from battopt.solve.subtrees.program import PathPlan, SubtreeProgram
from battopt.solve.subtrees.rounding import Effort, branched, rounded
from battopt.solve.verified import VerifiedLP


class Replanned(NamedTuple):
    capacity_t: np.ndarray
    operations: np.ndarray  # from the state's year on
    figures: np.ndarray


class Replanner:
    """Each solve starts from the basis of the central future, so that none depends on those before it."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.investment = problem, InvestmentProgram(problem.plain)
        self._central = problem.futures.central_path()
        self._statuses: dict[int, Statuses | None] = {}  # by year
        self._by_curve: dict[CombinedCurve, InvestmentProgram] = {}

    def solve(self, future: Conditions, state: State, fixed_t: np.ndarray, gap: float, nodes: int) -> Replanned | None:
        """To within `gap` of what the rest costs, unless that takes more `nodes` of branch and bound.

        Decisions that have a number in `fixed_t` are made. None means that no plan meets the rules in that future.
        """
        investment, nowhere = self.investment, np.full(len(fixed_t), BEFORE_NEWS)
        plan = PathPlan.of(investment.only(np.isnan(fixed_t)), nowhere)  # what is ordered is paid for in any case
        figures, path, program, _ = self._program(plan.relaxed(), future, state, fixed_t)
        lp, start = VerifiedLP(program, **PRIMAL), self._start(state.year)
        if start:
            lp.highs.basis = basis_of(*start)
        if lp.run() != "optimal":
            return None
        bound_usd, start = lp.answer.bound * plan.unit_usd, lp.highs.statuses(lp.answer.x)
        x = rounded(path, lp, path.reach)
        cost_usd = (program.cost @ x + program.offset) * plan.unit_usd + plan.beyond_envelope_usd(path.capacity_t(x))[0]
        if nodes and cost_usd - bound_usd > (slack_usd := gap * abs(cost_usd)):
            exact = self._program(plan, future, state, fixed_t)[1:]
            better = branched(*exact, start, cost_usd, Effort(nodes, slack_usd, Monitor())).x
            x = x if better is None else better

        def replanned(x: np.ndarray) -> Replanned:
            capacity_t = investment.decisions.never_falling(np.where(np.isnan(fixed_t), path.capacity_t(x)[0], fixed_t))
            return Replanned(capacity_t, x[path.operations] * plan.unit_t, figures)

        if not (investment.budgets and investment.broken_limits(replanned(x).capacity_t)):
            return replanned(x)
        # So far a budget has counted only the envelope of the investment.
        whole = self._program(PathPlan.of(investment, nowhere), future, state, fixed_t)[2:]
        algorithm = Algorithm1(*whole, Target(gap), Monitor(), lambda *_: None)
        algorithm.run()
        return None if algorithm.x is None else replanned(algorithm.x)

    def on_curve(
        self, curve: CombinedCurve, future: Conditions, state: State, fixed_t: np.ndarray, gap: float, nodes: int
    ) -> np.ndarray | None:
        """The same under learning, for the capacities alone."""
        if self.investment.budgets:
            raise InputError(
                "under learning, an investor cannot plan again within a budget; use NearestBranch (nearest)"
            )
        if curve not in self._by_curve:
            self._by_curve[curve] = InvestmentProgram(self.problem, curve=curve)
        plan = PathPlan.of(investment := self._by_curve[curve], np.full(len(fixed_t), BEFORE_NEWS))
        x = best_on_curve(investment, self._program(plan, future, state, fixed_t)[2], gap, nodes)
        return (
            x
            if x is None
            else investment.decisions.never_falling(np.where(np.isnan(fixed_t), investment.capacity_t(x), fixed_t))
        )

    def _program(
        self, plan: PathPlan, future: Conditions, state: State, fixed_t: np.ndarray
    ) -> tuple[np.ndarray, SubtreeProgram, LinearProgram, ConcaveCosts]:
        figures = self.problem.figures(future)[state.year - self.problem.horizon.first_year :]
        path = SubtreeProgram.on_path(plan, self.problem.path_tiling(state.year), figures, state.stocks_t)
        program, concave = path.weighted(path.costs(figures), path.reach)
        return figures, path, path.fixing(program, fixed_t[None]), concave

    def _start(self, year: int) -> Statuses | None:
        if year not in self._statuses:
            free_t = np.full(len(self.problem.decisions), np.nan)
            plan = PathPlan.of(self.investment, np.full(len(free_t), BEFORE_NEWS)).relaxed()
            lp = VerifiedLP(self._program(plan, self._central, State(year), free_t)[2])
            self._statuses[year] = lp.highs.statuses(lp.answer.x) if lp.run() == "optimal" else None
        return self._statuses[year]
