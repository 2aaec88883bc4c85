"""What a pilot is worth, and how sure it is that a technology takes off."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from battopt.domain import CombinedCurve, Learning
from battopt.domain.learning import NEARLY_REACHED
from battopt.model import Capacities, CurveCapacities, Problem, naming_odd_figures
from battopt.results.bounds import Difference, Target
from battopt.results.learning import Chance, ValueOfLearning, takes_off
from battopt.results.solution import SolutionRecord
from battopt.solve.benders.warm_start import Start
from battopt.solve.evaluation import evaluate_on
from battopt.solve.learning.methods import CapacityLimit, CurveSolver
from battopt.solve.monitor import Monitor
from battopt.solve.options import Options, has_budget

MOST_STEPS = 60  # of one search. There are several for each curve, and their bounds hold wherever they stop


class SureOptimum(NamedTuple):
    capacity_t: np.ndarray | None
    cost_usd: float
    bound_usd: float


def value_of_learning(
    problem: Problem, record: SolutionRecord, start: Start, options: Options, monitor: Monitor, target: Target
) -> ValueOfLearning:
    assert isinstance(record.capacities, CurveCapacities)
    solver = CurveSolver(problem, options, monitor, 1.0, start, record.capacities.plans_t[0])
    with naming_odd_figures(problem), solver.working(target):
        return Valuation(solver, record, record.capacities).value()


class Valuation:
    """Each question is a search of its own, on the cuts that the solve and the other questions have left."""

    def __init__(self, solver: CurveSolver, record: SolutionRecord, capacities: CurveCapacities) -> None:
        self.solver, self.record, self.capacities = solver, record, capacities
        self.curves, self.disclosure, self.decisions = (
            solver.problem.curves,
            capacities.disclosure,
            capacities.decisions,
        )

    def value(self) -> ValueOfLearning:
        curves, everyone = self.curves, list(range(len(self.curves)))
        blind = self._optimum(mean := curves.mean_of(everyone), known_t=self.capacities.plans_t)
        without = self._optimum(mean, [CapacityLimit(0, self._total_of(each), most_t=0.0) for each in curves.unsure])
        replanned_usd = self._replanned_usd(everyone, blind.capacity_t)
        informed = [self._optimum(curve, known_t=[own_t]) for curve, own_t in zip(curves, self.capacities.plans_t)]
        # Each of these plans could be carried out, so each bounds the optimum from above.
        blind_usd = min(blind.cost_usd, without.cost_usd)
        cost_usd = min(self.record.objective_usd, blind_usd, replanned_usd)
        optimum = cost_usd, min(self.record.bound_usd, cost_usd)
        perfect_usd, perfect_bound_usd = curves.probabilities @ [each[1:] for each in informed]
        return ValueOfLearning(
            take_off={each.name: self._chance(each) for each in curves.unsure},
            pilot=_more_than((blind_usd, blind.bound_usd), optimum),
            technology=_more_than(without[1:], optimum),
            stochastic_solution=_more_than((replanned_usd, replanned_usd), optimum),
            perfect_information=_more_than(optimum, (min(perfect_usd, cost_usd), perfect_bound_usd)),
        )

    def _total_of(self, learning: Learning) -> np.ndarray:
        return 1.0 * self.decisions.built_by(learning.facilities, self.decisions.horizon.last_year)

    def _optimum(
        self, curve: CombinedCurve, limits: Sequence[CapacityLimit] = (), known_t: Iterable[np.ndarray] = ()
    ) -> SureOptimum:
        """If that curve were sure. The known plans keep to the limits."""
        solver, search = self.solver, self.solver.search([curve], limits=limits)
        for capacity_t in known_t:
            search.offer(capacity_t[None])
        search.run(1)
        if has_budget(solver.problem):
            solver.by_extensive_form(search, [curve], limits)
        else:
            search.run(MOST_STEPS)
        if search.incumbent_t is None:
            return SureOptimum(None, math.inf, search.bound_usd)
        return SureOptimum(search.incumbent_t[0], self._true_usd(curve, search.incumbent_t[0]), search.bound_usd)

    def _true_usd(self, curve: CombinedCurve, capacity_t: np.ndarray) -> float:
        """With no ceiling on any cost, and every price level solved."""
        capacities = Capacities(self.decisions, capacity_t, curve=curve)
        return evaluate_on(self.solver.cuts.passes.workers, self.solver.problem, capacities).record.objective_usd

    def _replanned_usd(self, possible: list[int], capacity_t: np.ndarray | None) -> float:
        """Rathi's Algorithm 2.1: these curves' part of the mean cost, if a plan is followed until it parts them.

        What has been ordered by then stays, and the rest is planned again on the premiums that are still expected.
        """
        curves, disclosure = self.curves, self.disclosure
        if capacity_t is None:
            return math.inf
        for seen in disclosure.turns:
            groups = disclosure.groups(np.tile(capacity_t, (len(curves), 1)), seen)
            if len(parts := [group for group in groups if set(group) & set(possible)]) > 1:
                columns = np.flatnonzero(disclosure.seen < seen)
                ordered = [CapacityLimit(0, np.eye(len(capacity_t))[c], *[capacity_t[c]] * 2) for c in columns]
                found = (self._optimum(curves.mean_of(part), ordered, [capacity_t]).capacity_t for part in parts)
                kept = (t if t is None else np.where(disclosure.seen < seen, capacity_t, t) for t in found)
                return sum(map(self._replanned_usd, parts, kept))
        return sum(curves[n].probability * self._true_usd(curves[n], capacity_t) for n in possible)

    def _chance(self, learning: Learning) -> Chance:
        """A curve's fate is proven if every plan that gives it the other costs more than the plan found."""
        does, total, curves = takes_off(self.capacities, learning), self._total_of(learning), self.curves
        is_proven = np.zeros(len(curves), dtype=bool)
        for curve, it_does in enumerate(does):
            side = {"most_t" if it_does else "least_t": NEARLY_REACHED * learning.take_off_t}
            search = self.solver.search(curves, curves.ties, [CapacityLimit(curve, total, **side)])
            is_proven[curve] = search.rules_out(self.record.objective_usd, MOST_STEPS)
        shares = (float(curves.probabilities @ each) for each in (does, does & is_proven, does | ~is_proven))
        return Chance(*shares)


def _more_than(dearer: tuple[float, float], cheaper: tuple[float, float]) -> Difference:
    """Each is a cost and its bound. The first has less freedom, so it is never the cheaper, whatever the gaps."""
    (cost_usd, bound_usd), (base_usd, base_bound_usd) = dearer, cheaper
    difference = Difference.between(cost_usd, min(bound_usd, cost_usd), base_usd, min(base_bound_usd, base_usd))
    return difference._replace(low_usd=max(difference.low_usd, 0.0))
