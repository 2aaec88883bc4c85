"""Investors: who orders plants in a rollout, and from what."""

import bisect
import functools
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import attrs
import numpy as np

from battopt.domain import Checked, Natural, NonNegative, Plan, Share, Slot, State
from battopt.domain.plan import FORMULA_ROUND_OFF
from battopt.model import Capacities, CurveCapacities, TreeCapacities
from battopt.results.solution import DEFAULT_GAP
from battopt.uncertainty.scenario_path import ScenarioPath

if TYPE_CHECKING:
    from battopt.rollout.experiment import Experiment

USUAL_NODES = 100  # enough to settle a few plants; where there are many, rounding is nearly exact


@attrs.define(eq=False, slots=False)
class Prospect:
    """All that an investor is told at the start of a year in which orders are due.

    `history` ends with this year. `due` lists what must be ordered now or never, as (zone, facility, opening year).
    `ordered` has all earlier orders, and `expected` what the investor last meant to build, at first the given plan.
    `memory` is the investor's own, and lasts for one path.
    """

    _experiment: "Experiment"
    _state: State
    _fixed_t: np.ndarray  # by decision, with no number where it is still open
    _throughput_t: Mapping[tuple[str, str], float]  # of the year before
    _possible: Sequence[int]  # the positions of the learning curves that its plants have not ruled out
    history: ScenarioPath
    due: Sequence[Slot]
    expected: Plan
    memory: dict[Any, Any]

    def __attrs_post_init__(self) -> None:
        self.chain, self.horizon = self._experiment.chain, self._experiment.horizon
        self.year, self.stocks_t, self.ordered = self._state.year, self._state.stocks_t, self._state.capacity

    def capacity_t(self, zone: str, facility: str, year: int) -> float:
        """What will be in service in a year if nothing more is ordered."""
        return self._as_ordered.in_service_t(self.chain.zone(zone).name, self.chain.facility(facility).name, year)

    def throughput_t(self, zone: str, facility: str) -> float:
        """What was processed last year."""
        return self._throughput_t.get((self.chain.zone(zone).name, self.chain.facility(facility).name), 0.0)

    @property
    def curves(self) -> dict[str, float]:
        """The learning curves that its own plants have not ruled out, with their probabilities by now."""
        possible = [self._experiment.problem.curves[position] for position in self._possible]
        return {curve.name: curve.probability / sum(each.probability for each in possible) for curve in possible}

    @functools.cached_property
    def _as_ordered(self) -> Capacities:
        decisions = self._experiment.problem.decisions
        return Capacities(decisions, decisions.read(self.ordered))

    def forecast(self) -> ScenarioPath:
        """The history, continued to the end of the horizon by the study's own model."""
        return self._experiment.problem.futures.forecast(self.history)

    def best_plan(self, future: ScenarioPath, gap: float = DEFAULT_GAP, nodes: int = USUAL_NODES) -> Plan:
        """From the actual stocks and orders, if `future` came true. If none could meet the rules, it is `expected`.

        The search ends within `gap` of what the remaining years cost, or after so many `nodes` of branch and bound.
        Under learning, the premiums are taken to be the mean of the `curves`.
        """
        problem, replanner = self._experiment.problem, self._experiment.replanner
        asked = future, self._state, self._fixed_t, gap, nodes
        if self._possible:
            capacity_t = replanner.on_curve(problem.curves.mean_of(self._possible), *asked)
        else:
            capacity_t = found.capacity_t if (found := replanner.solve(*asked)) else None
        return self.expected if capacity_t is None else problem.decisions.plan(capacity_t)

    def nearest_branch(self) -> Plan:
        """What the given plan does at the node nearest to the history, and on average after that.

        Under learning, it is what the plan does under the `curves` that are left.
        """
        plan, futures = self._experiment.capacities, self._experiment.problem.futures
        if isinstance(plan, CurveCapacities):
            return plan.expected_under(self._possible)
        if not isinstance(plan, TreeCapacities):
            return plan.plan
        if self.history.nodes:  # in a replay, even branches that look alike so far are told apart, as in the solve
            nearest = bisect.bisect_left(futures.routes, self.history.nodes[-1])
        else:
            is_ordered = np.isfinite(self._fixed_t)
            misses_t = abs(plan.by_future - self._fixed_t)[:, is_ordered].sum(axis=1)
            is_alike = misses_t <= misses_t.min() + FORMULA_ROUND_OFF * plan.totals_t.max(initial=0.0)
            nearest = int(np.where(is_alike, futures.distances(self.history), np.inf).argmin())
        is_decided = np.array([year is None or year <= self.year for year in plan.order_years])
        alike = (plan.by_future == plan.by_future[nearest])[:, is_decided].all(axis=1)
        later_t = np.average(plan.by_future[alike], axis=0, weights=plan.weights[alike])
        return plan.decisions.plan(plan.decisions.never_falling(np.where(is_decided, plan.by_future[nearest], later_t)))


class Investor(Checked, ABC):
    """Subclass this and write `decide`. Paths run side by side, so keep all state in `prospect.memory`.

    What comes before any news is ordered as the given plan has it, unless the investor `sees_future`.
    """

    __slots__ = ()
    sees_future: ClassVar[bool] = False

    @abstractmethod
    def decide(self, prospect: Prospect) -> Plan:
        """The plan as it now stands, in totals. What is due is ordered, and the operator counts on the rest."""


@attrs.frozen
class KeepPlan(Investor):
    """Orders what a fixed plan says, whatever happens."""

    def decide(self, prospect: Prospect) -> Plan:
        return prospect.expected


@attrs.frozen
class NearestBranch(Investor):
    """Orders what the adaptive plan does at the node whose history is nearest to the actual one.

    It chooses only among branches that have ordered the same so far, and so keeps every limit that the plan keeps.
    Under learning it follows the decision tree, by what its own plants have shown.
    """

    def decide(self, prospect: Prospect) -> Plan:
        return prospect.nearest_branch()


@attrs.frozen
class Replan(Investor):
    """Whenever orders are due, optimises the rest of the horizon on a forecast, from the actual stocks and orders."""

    gap: Share = DEFAULT_GAP
    nodes: Natural = USUAL_NODES

    def decide(self, prospect: Prospect) -> Plan:
        return prospect.best_plan(prospect.forecast(), self.gap, self.nodes)


@attrs.frozen
class UtilisationTrigger(Investor):
    """Where last year's plants were at least `busy`, makes sure of `growth` more capacity than they have.

    Where nothing has been ordered yet, it starts as the given plan does. It knows no policy's limits, and the audit
    tells if it breaks one. It is a baseline, and a template for your own.
    """

    busy: Share = 0.9
    growth: NonNegative = 1.0

    def decide(self, prospect: Prospect) -> Plan:
        given = prospect.memory.setdefault("given", prospect.expected)
        totals_t = dict(prospect.ordered.capacity_t_per_year)
        for zone, facility, opens in prospect.due:
            ordered_t = prospect.ordered.installed_t(zone, facility, opens)
            running_t = prospect.capacity_t(zone, facility, max(prospect.year - 1, prospect.horizon.first_year))
            if not ordered_t:
                totals_t[zone, facility, opens] = given.installed_t(zone, facility, opens)
            elif prospect.throughput_t(zone, facility) >= self.busy * running_t:
                lacking_t = (1 + self.growth) * running_t - prospect.capacity_t(zone, facility, opens)
                totals_t[zone, facility, opens] = ordered_t + max(lacking_t, 0.0)
        return Plan(totals_t)


@attrs.frozen
class HindsightInvestor(Investor):
    """Knows the whole path from the start, and chooses every plant for it. It is the benchmark of the others."""

    sees_future = True
    gap: Share = DEFAULT_GAP
    nodes: Natural = USUAL_NODES

    def decide(self, prospect: Prospect) -> Plan:
        if "plan" not in prospect.memory:
            prospect.memory["plan"] = prospect.best_plan(prospect.history, self.gap, self.nodes)
        return prospect.memory["plan"]
