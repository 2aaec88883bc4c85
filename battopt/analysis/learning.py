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
    is_proven: bool

    @property
    def bounds_usd(self) -> tuple[float, float]:
        return self.cost_usd, self.bound_usd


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
        curves, record, plans_t = self.curves, self.record, self.capacities.plans_t
        mean = curves.mean_of(everyone := list(range(len(curves))))
        unsure = [name for each in curves.unsure for name in each.facilities]
        is_other = np.array([decision.facility not in unsure for decision in self.decisions], dtype=bool)
        none = [CapacityLimit(0, self._total_of(each), most_t=0.0) for each in curves.unsure]
        without = self._optimum(mean, none, plans_t * is_other)
        blind = self._optimum(mean, known_t=plans_t if without.capacity_t is None else [*plans_t, without.capacity_t])
        replanned = self._replanned(everyone, blind)
        informed = [self._optimum(curve, known_t=[own_t]).bounds_usd for curve, own_t in zip(curves, plans_t)]
        # Each of these plans could be carried out, so each bounds the optimum from above.
        blind_usd = min(blind.cost_usd, without.cost_usd)
        optimum = min(record.objective_usd, blind_usd, replanned[0]), record.bound_usd
        perfect_usd, perfect_bound_usd = curves.probabilities @ informed
        by_curve_usd = (record.scenarios.probability * record.costs_usd).reshape(len(curves), -1).sum(axis=1)
        gains_usd = without.cost_usd - by_curve_usd / curves.probabilities
        pilot, stochastic = _more_than((blind_usd, blind.bound_usd), optimum), _more_than(tuple(replanned), optimum)
        return ValueOfLearning(
            take_off={each.name: self._chance(each) for each in curves.unsure},
            pilot=pilot,
            technology=_more_than(without.bounds_usd, optimum),
            # To plan again never costs more than to keep the first plan.
            stochastic_solution=stochastic
            if math.isfinite(replanned[1])
            else stochastic._replace(high_usd=pilot.high_usd),
            perfect_information=_more_than(optimum, (min(perfect_usd, optimum[0]), perfect_bound_usd)),
            gain_usd=dict(zip(curves.names, gains_usd.tolist())) if math.isfinite(without.cost_usd) else {},
            missed_usd=record.objective_usd - optimum[0],
            is_cut_short=self.solver.monitor.should_stop(),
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
            return SureOptimum(None, math.inf, search.bound_usd, search.is_finished)
        [capacity_t] = search.incumbent_t
        return SureOptimum(capacity_t, self._true_usd(curve, capacity_t), search.bound_usd, search.is_finished)

    def _true_usd(self, curve: CombinedCurve, capacity_t: np.ndarray) -> float:
        """With no ceiling on any cost, and every price level solved."""
        capacities = Capacities(self.decisions, capacity_t, curve=curve)
        return evaluate_on(self.solver.cuts.passes.workers, self.solver.problem, capacities).record.objective_usd

    def _replanned(self, possible: list[int], planned: SureOptimum) -> np.ndarray:
        """Rathi's Algorithm 2.1: these curves' part of the mean cost, if a plan is followed until it parts them.

        What has been ordered by then stays, and the rest is planned again on the premiums that are still expected.
        After the cost comes what it could be if each branch's last plan were exact. That is unknown if an earlier
        plan is not proven.
        """
        curves, disclosure, capacity_t = self.curves, self.disclosure, planned.capacity_t
        if capacity_t is None:
            return np.array(planned.bounds_usd)
        for seen in disclosure.turns:
            groups = disclosure.groups(np.tile(capacity_t, (len(curves), 1)), seen)
            if len(parts := [group for group in groups if set(group) & set(possible)]) > 1:
                each_alone, columns = np.eye(len(capacity_t)), np.flatnonzero(disclosure.seen < seen)
                ordered = [CapacityLimit(0, each_alone[c], capacity_t[c], capacity_t[c]) for c in columns]
                found = (self._optimum(curves.mean_of(part), ordered, [capacity_t]) for part in parts)
                cost_usd, least_usd = np.sum(list(map(self._replanned, parts, found)), axis=0)
                return np.array([cost_usd, least_usd if planned.is_proven else -math.inf])
        return curves.probabilities[possible].sum() * np.array(
            planned.bounds_usd
        )  # a premium's mean cost is that of its mean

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
