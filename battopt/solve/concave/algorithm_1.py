"""Algorithm 1: adaptive piecewise-linear approximation of separable concave costs."""

import math
from collections.abc import Callable
from typing import NamedTuple

import attrs
import numpy as np

from battopt.errors import PrecisionError
from battopt.model import TAME, LinearProgram
from battopt.results.bounds import Target
from battopt.solve.concave.branch_and_bound import BranchAndBound
from battopt.solve.concave.chords import ConcaveCosts
from battopt.solve.highs import Highs, Option, Status
from battopt.solve.monitor import Monitor
from battopt.solve.verified import ABSOLUTE, COMFORTABLE, RELATIVE, Answer, VerifiedLP

# On a program with fewer than SMALL columns, these cost HiGHS more time than its search proper.
SMALL = 5000
SUB_SEARCHES = "mip_heuristic_run_rins", "mip_heuristic_run_rens", "mip_heuristic_run_root_reduced_cost"
NO_GAP = 1e-9  # relative, and for an objective of 0 in the program's units of cost
MIP_SHARE = 0.5  # of the gap, left to the MIP solver; the chords get the rest
MIP_TOLERANCE = 1e-8  # a binary that is further off would let a fixed charge be dodged
SLIGHT_MARGIN = 100  # a cost that the MIP takes for 0 must be at most this many times one that is truly negligible
Tell = Callable[[np.ndarray, float, float], None]  # an iterate, the best cost and the bound


class Step(NamedTuple):
    """One solve of the approximation (SP). `x` is None if it found no solution."""

    status: Status
    x: np.ndarray | None
    bound: float


class Algorithm1:
    """Keeps the best solution, and a bound on all. `target` is in the program's units; `tell` hears of each step."""

    def __init__(
        self, program: LinearProgram, costs: ConcaveCosts, target: Target, monitor: Monitor, tell: Tell
    ) -> None:
        self.program, self.costs, self.target, self.monitor, self.tell = program, costs, target, monitor, tell
        self.x: np.ndarray | None = None
        self.objective, self.bound = math.inf, -math.inf

    @property
    def cutoff(self) -> float:
        """A bound that reaches this proves the gap."""
        if self.x is None:
            return math.inf
        return self.objective - max(self.target.tolerance_usd(self.objective), NO_GAP * abs(self.objective), NO_GAP)

    def run(self, in_one_tree: bool = False) -> Status:
        """By a MIP for each step, or `in_one_tree` by our own branch and bound.

        HiGHS's MIP solver cannot be checked, so figures too far apart for it go to our own search in any case.
        """
        relaxation = VerifiedLP(self.costs.envelope(self.program))
        status = relaxation.run(self.monitor.should_stop)
        if status != "optimal":
            return status
        self.bound = relaxation.answer.bound
        rates = abs(relaxation.program.cost)
        if in_one_tree or relaxation.answer.slight_rate < rates[rates < ABSOLUTE].max(initial=0.0) / SLIGHT_MARGIN:
            return self._branch()  # the MIP would take that cost for 0, and beside a huge figure it is not
        try:
            return self._approximate(relaxation.answer.x / self.program.divisible().wholes)
        except PrecisionError:
            self.bound = relaxation.answer.bound  # whatever went wrong may have touched the later ones
            return self._branch()

    def _approximate(self, relaxed: np.ndarray) -> Status:
        share = MIP_SHARE
        while not self.monitor.should_stop():
            step = self._step(share, relaxed)
            if step.x is None:
                if self.x is not None and step.status != "stopped":
                    raise PrecisionError("the approximation has lost its solutions")
                self.bound = max(self.bound, step.bound)
                return step.status
            self._offer(step.x, step.bound)
            refined = self.costs.refine(step.x)
            if self.bound >= self.cutoff:
                return "optimal"
            if not refined and not self.monitor.should_stop():
                if not share:
                    raise PrecisionError("the gap does not close")
                share = 0.0
        return "stopped"

    def _offer(self, x: np.ndarray, bound: float) -> None:
        """A solution counts only if it meets the rows as they were given."""
        answer: Answer | None = self._checked(x)
        if self.costs.is_limited:
            answer = self._within_limits(x)
        if answer and (objective := answer.objective + self.costs(answer.x)) < self.objective:
            self.x, self.objective = answer.x, objective
        self.bound = min(max(self.bound, bound), self.objective)
        self.tell(x, self.objective, self.bound)

    def _answer(self, x: np.ndarray) -> Answer:
        return Answer(self.program, x, np.zeros(len(self.program.row_lower)))

    def _checked(self, x: np.ndarray) -> Answer:
        if (answer := self._answer(x)).misses.any():
            raise PrecisionError("the solution misses a constraint")
        answer.require_unscaled(np.arange(len(answer.duals)))
        return answer

    def _within_limits(self, x: np.ndarray) -> Answer | None:
        """Chords let a solution overstep a limit on concave terms. Tangents do not, so they find one nearby."""
        if not (answer := self._answer(self.costs.at_true_terms(x))).misses.any():
            return answer
        lp = VerifiedLP(self.costs.tangents(self.program, x))
        return self._checked(self._tidied(lp.answer.x)) if lp.run() == "optimal" else None

    def _step(self, share: float, relaxed: np.ndarray) -> Step:
        """Step 3. The solution is a vertex of the polytope that its integers leave (Assumption 2)."""
        approximation = self.costs.approximation(self.program)
        whole = approximation.integer
        if not whole.any():  # one chord for each cost, which is the relaxation
            return Step("optimal", self._tidied(relaxed), self.bound)
        status, x, bound = self._solve_mip(_for_mip(approximation, relaxed), share)
        if x is None:
            return Step(status, None, bound)
        fixed = approximation.changed(np.flatnonzero(whole), lower=x[whole].round(), upper=x[whole].round())
        vertex = VerifiedLP(fixed.relaxed())
        if (status := vertex.run(self.monitor.should_stop)) == "optimal":
            x = vertex.answer.x
            if bound > vertex.answer.objective + ABSOLUTE + RELATIVE * abs(bound):
                raise PrecisionError("the MIP's bound is above one of its solutions")
        elif status != "stopped":
            raise PrecisionError("the solution needs integers that are not quite whole")
        return Step(status, self._tidied(x[: len(relaxed)]), bound)

    def _tidied(self, x: np.ndarray) -> np.ndarray:
        x = np.where(self.program.integer, x.round(), x).clip(self.program.lower, self.program.upper)
        for part in self.costs.parts:
            x[part.column] = part.snapped(x[part.column])
        return x

    def _solve_mip(self, program: LinearProgram, share: float) -> Step:
        """To a share of the target."""
        gap, saving_gap, unbuilt = self.target
        saving = abs(unbuilt - (self.bound if self.x is None else self.objective))
        options: dict[str, Option] = {
            "mip_feasibility_tolerance": MIP_TOLERANCE,
            "mip_abs_gap": share * saving_gap * saving,
        }
        if len(program.cost) < SMALL:
            options |= dict.fromkeys(SUB_SEARCHES, False)
        highs = Highs(program, time_limit=self.monitor.remaining_s, mip_rel_gap=share * gap, **options)
        status = highs.run(self.monitor.should_stop)
        if status == "unbounded":
            raise PrecisionError("the MIP needs a bound that was left out")
        if status == "infeasible":
            return Step(status, None, -math.inf)
        return Step(status, highs.values() if highs.has_solution else None, highs.bound)

    def _branch(self) -> Status:
        if self.costs.is_limited:
            raise PrecisionError("a budget needs HiGHS's MIP solver, and the figures lie too far apart for that")

        def examine(x: np.ndarray, estimate: float) -> float:
            self._offer(x, search.bound)
            return self.cutoff

        search = BranchAndBound(self.program, self.costs, examine, self.cutoff)
        search.run(self.monitor)
        if self.x is None and search.bound == math.inf:
            return "infeasible"
        self.bound = min(max(self.bound, search.bound), self.objective)
        return "optimal" if self.bound >= self.cutoff else "stopped"


def _for_mip(program: LinearProgram, relaxed: np.ndarray) -> LinearProgram:
    """With rows shrunk until their round-off is below the MIP's tolerance, judged by the `relaxed` solution.

    A huge bound is seldom reached. Leaving it out keeps the lower bound valid, and the vertex obeys it again.
    """
    sizes = np.r_[abs(relaxed), np.ones(len(program.cost) - len(relaxed))]
    shrunk = program.with_rows_divided((abs(program.matrix) @ sizes / COMFORTABLE).clip(min=1.0))
    lower, row_lower = (np.where(side < -TAME, -np.inf, side) for side in (shrunk.lower, shrunk.row_lower))
    upper, row_upper = (np.where(side > TAME, np.inf, side) for side in (shrunk.upper, shrunk.row_upper))
    loose = attrs.evolve(shrunk, lower=lower, upper=upper, row_lower=row_lower, row_upper=row_upper)
    is_tame = attrs.evolve(loose, cost=program.divisible().program.cost).is_tame
    if not (is_tame and abs(program.matrix.data).max(initial=0) <= TAME):
        raise PrecisionError("the figures lie too far apart for a MIP")
    return loose
