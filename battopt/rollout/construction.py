"""Building as a simpy process: an order, its lead time, and the start-up."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np
import simpy

from battopt.domain import Plan, Slot, State
from battopt.domain.plan import FORMULA_ROUND_OFF
from battopt.errors import InputError, refuse
from battopt.model import Capacities
from battopt.rollout.estate import Estate, PathPlants, StartUp
from battopt.rollout.investors import Investor, Prospect
from battopt.uncertainty.scenario_path import ScenarioPath

if TYPE_CHECKING:
    from battopt.rollout.simulation import Simulation, Steps


class Construction(PathPlants):
    """One path's plants, as its investor orders them. `capacities` has the orders so far."""

    def __init__(self, simulation: Simulation, investor: Investor) -> None:
        experiment, given = simulation.experiment, simulation.experiment.capacities
        self.simulation, self.investor, self.problem = simulation, investor, experiment.problem
        curve = self.problem.curves[simulation.curve] if experiment.learns else None
        estate = Estate.under(given.existing, experiment.chain, experiment.horizon, curve)
        nothing = Capacities(given.decisions, np.zeros(len(given.decisions)), given.existing, curve=curve)
        super().__init__(estate, nothing, given.plan, experiment.places)
        self._totals_t: dict[Slot, float] = dict(given.existing.capacity_t_per_year)
        self._is_ordered = np.zeros(len(given.decisions), dtype=bool)
        self._memory: dict[Any, Any] = {}
        self._opening: dict[int, list[simpy.Process]] = defaultdict(list)  # by year

    def open_year(self, year: int, throughput_t: Mapping[tuple[str, str], float], replays: bool) -> simpy.Event:
        """Place the orders that are due. The event comes once all that opens in this year has started up.

        A node's name would tell the rest of its stage, so the investor hears of it only in a replay of the solve.
        """
        path, sees_future = self.simulation.path, self.investor.sees_future
        for order_year in [None, year] if year == self.problem.horizon.first_year else [year]:
            is_due = np.array([each == order_year for each in self.problem.order_years], dtype=bool)
            if is_due.any() and (order_year or sees_future):
                history = path if sees_future else path.until(year)
                history = history if replays else attrs.evolve(history, nodes=())
                self._order(self._ask(year, history, is_due, throughput_t), is_due, order_year)
            elif is_due.any():
                self._order(self._committed(), is_due, order_year)
        return self.simulation.env.all_of(self._opening[year])

    def _committed(self) -> Plan:
        """What comes before any news is the same in every future, and a mean would only add round-off to it."""
        given = self.simulation.experiment.capacities
        is_early = np.array([year is None for year in self.problem.order_years], dtype=bool)
        sizes_t = np.where(is_early, given.in_future(0).t_per_year, given.t_per_year)
        return given.decisions.plan(given.decisions.never_falling(sizes_t))

    def _ask(
        self, year: int, history: ScenarioPath, is_due: np.ndarray, throughput_t: Mapping[tuple[str, str], float]
    ) -> Plan:
        simulation, investor, problem = self.simulation, self.investor, self.problem
        state = State(year, simulation.ledger.owned_t(), Plan(self._totals_t))
        fixed_t = np.where(self._is_ordered, self.capacities.t_per_year, np.nan)
        due = [decision.slot for decision, is_now in zip(problem.decisions, is_due) if is_now]
        known = state, fixed_t, throughput_t, self._possible_curves(year), history
        prospect = Prospect(simulation.experiment, *known, due, self.expected, self._memory)
        plan, who = investor.decide(prospect), f"{type(investor).__name__} in {year}"
        if not isinstance(plan, Plan):
            raise InputError(f"{who} returned {plan!r:.60}; return a Plan")
        refuse(f"{who}: {fault}" for fault in plan.faults_in(problem.chain, problem.horizon))
        return plan

    def _possible_curves(self, year: int) -> list[int]:
        """Those that agree with the true one on every tranche that this path's own plants have filled."""
        problem, true = self.problem, self.simulation.curve
        if not problem.learning or self.investor.sees_future:
            return [true] * bool(problem.learning)
        built_t = problem.disclosure.built_t(self.capacities.t_per_year, problem.disclosure.seen_by(year))
        return problem.curves.alike(true, built_t)

    def _order(self, plan: Plan, is_due: np.ndarray, order_year: int | None) -> None:
        decisions = self.problem.decisions
        wanted_t = dict(zip((each.slot for each in decisions), decisions.totals_t(decisions.read(plan)).tolist()))
        so_far_t = decisions.totals_t(decisions.read_totals(self._totals_t))
        before_t: dict[tuple[str, str], float] = {}
        for column, decision in enumerate(decisions):
            zone, facility, _ = slot = decision.slot
            ordered_t = before_t.get((zone, facility), so_far_t[column])
            if is_due[column] and wanted_t[slot] > ordered_t * (1 + FORMULA_ROUND_OFF):
                before_t[zone, facility] = self._totals_t[slot] = wanted_t[slot]
                self._opening[decision.first_year].append(self.simulation.env.process(self._build(slot, order_year)))
        self._is_ordered |= is_due
        ordered_t = decisions.read_totals(self._totals_t) * self._is_ordered
        self.capacities = attrs.evolve(self.capacities, t_per_year=ordered_t)
        later_t = {slot: t for (slot, t), is_made in zip(wanted_t.items(), self._is_ordered) if not is_made}
        self.expected = decisions.plan(decisions.read_totals(later_t | self._totals_t))

    def _build(self, slot: Slot, order_year: int | None) -> Steps:
        (zone, facility, opens), simulation, env = slot, self.simulation, self.simulation.env
        asset, placed = self.estate.order(*slot, self._totals_t[slot]), env.now
        simulation.note("plant_ordered", zone, str(opens), facility, asset.t_per_year)
        yield env.timeout(max(opens - self.problem.horizon.first_year - env.now, 0.0))
        self.estate.start_up(zone, facility, asset)
        simulation.note("plant_starts_up", zone, str(opens), facility, asset.t_per_year)
        if order_year:  # the others may have been under way before the horizon
            self.start_ups.append(StartUp(zone, facility, opens, env.now - placed))
