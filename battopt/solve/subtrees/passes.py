"""Benders on what the subtrees share: the capacity that is decided before any news, and CVaR's threshold."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from battopt.solve.benders.algorithm import Benders
from battopt.solve.benders.cuts import CutPool, Infeasibility, OptimalityCuts
from battopt.solve.benders.master import Master
from battopt.solve.benders.passes import Passes, Question
from battopt.solve.investment_program import InvestmentProgram
from battopt.solve.subproblem import Subproblem
from battopt.solve.subtrees.bundle import Ask, Optimum, Risk
from battopt.solve.subtrees.threshold import Inoperable, Lines, Subtrees, ThresholdSearch

SETTLED = 0.1  # share of the tolerance to within which a plan's best threshold is found


class ThresholdMaster(Master):
    """The threshold is its last column. A cut's slope on it comes after those on the capacities."""

    def __init__(self, investment: InvestmentProgram, subproblems: Sequence[Subproblem]) -> None:
        investment.program = investment.program.with_columns([0.0], lower=-np.inf)
        super().__init__(investment, subproblems, CutPool())

    def rows(self, cuts: CutPool) -> tuple[sparse.csr_array, np.ndarray, np.ndarray]:
        on_capacities = [OptimalityCuts(cut.intercepts_usd, cut.slopes[:, :-1]) for cut in cuts.optimality]
        matrix, lower, upper = super().rows(CutPool(on_capacities, cuts.feasibility))
        slopes = np.concatenate([np.zeros(0), *(self._sums @ cut.slopes[:, -1] for cut in cuts.optimality)])
        places = np.arange(len(slopes)), np.full(len(slopes), len(self.investment.program.cost) - 1)
        return matrix - sparse.csr_array((slopes, places), matrix.shape), lower, upper


class SubtreePasses(Passes):
    """The subtrees count the envelope of all plants, and the master the true cost of those that are `shared`.

    So that envelope is taken off each cut. Cuts are in the order of the subproblems' members.
    """

    def __init__(self, benders: Benders, subtrees: Subtrees, shared: np.ndarray, risk: Risk | None) -> None:
        self.investment, self.cuts, self.is_exact, self.cause = benders.investment, benders.master.cuts, False, ""
        self.benders, self.subtrees, self.shared, self.risk = benders, subtrees, shared, risk
        self.order = [member.position for each in subtrees.subproblems for member in each.members]
        self._has_moved = False  # from the capacities that each subtree chose for itself

    def begin(self) -> np.ndarray:
        """Let each subtree choose the shared capacity too. That bounds all plans, and its mean is a place to start."""
        optima = list(self.subtrees.solve(Ask(np.full(len(self.shared), np.nan))).values())
        bounds_usd, p = np.array([each.bound_usd for each in optima]), self.subtrees.probabilities
        for lines in self.subtrees.by_mean(bounds_usd, self.risk) if self.risk else [Lines(p * bounds_usd, 0 * p)]:
            self._add(lines, np.zeros((len(p), len(self.shared))), np.zeros(len(self.shared)))
        return self.subtrees.scenario_probabilities @ np.vstack([each.capacity_t for each in optima])

    def _add(self, lines: Lines, slopes: np.ndarray, y: np.ndarray) -> None:
        p = self.subtrees.probabilities[:, None]
        on_all = np.column_stack([p * (slopes - self.investment.envelope_usd_per_t), lines.slopes])
        self.cuts.optimality.append(
            OptimalityCuts((lines.levels_usd - (p * slopes) @ y)[self.order], on_all[self.order])
        )

    def _slopes(self, optima: dict[int, Optimum]) -> np.ndarray:
        return np.array([each.slopes for each in optima.values()]) * self.shared

    def lines_at(self, y: np.ndarray) -> list[Lines]:
        back = np.argsort(self.order)
        envelope_usd = self.subtrees.probabilities * (self.investment.envelope_usd_per_t @ y)
        cuts = ((cut.intercepts_usd[back], cut.slopes[back]) for cut in self.cuts.optimality)
        return [Lines(levels + slopes[:, :-1] @ y + envelope_usd, slopes[:, -1]) for levels, slopes in cuts]

    def run(self, question: Question, y: np.ndarray) -> tuple[float, float, list[Infeasibility]]:
        ask, envelope_usd = Ask(np.where(self.shared, y, np.nan), self.risk), self.investment.envelope_usd_per_t @ y
        try:
            lower_usd, upper_usd = self._with_risk(ask, y) if self.risk else self._without_risk(ask, y)
        except Inoperable as error:
            return self.cut_off(error.failures, y)
        return lower_usd - envelope_usd, upper_usd - envelope_usd, []

    def _without_risk(self, ask: Ask, y: np.ndarray) -> tuple[float, float]:
        optima, p = self.subtrees.solve(ask), self.subtrees.probabilities
        lines = Lines(p * [each.bound_usd for each in optima.values()], 0 * p)
        self._add(lines, self._slopes(optima), y)
        costs_usd = np.concatenate([each.costs_usd for each in optima.values()])
        return float(lines.levels_usd.sum()), float(self.subtrees.scenario_probabilities @ costs_usd)

    def _with_risk(self, ask: Ask, y: np.ndarray) -> tuple[float, float]:
        if not self._has_moved:  # new capacities and new costs at once would take many times as long
            self._has_moved = bool(self.subtrees.solve(ask._replace(risk=None, afresh=bool(self.shared.all()))))
        benders, search = self.benders, ThresholdSearch(self.subtrees, ask, self.lines_at(y))
        beyond_envelope_usd = self.investment.cost_usd(y) - self.investment.envelope_usd_per_t @ y
        while search.step():
            self._add(search.lines[-1], self._slopes(search.optima), y)
            enough_usd = SETTLED * benders.target.tolerance_usd(search.objective_usd)
            is_beaten = search.bound_usd + beyond_envelope_usd >= benders.cost_usd
            if is_beaten or search.objective_usd - search.bound_usd <= enough_usd:
                break
        return search.bound_usd, search.objective_usd
