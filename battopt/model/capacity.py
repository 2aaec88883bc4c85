"""A plan that is given, laid over a problem's years."""

from __future__ import annotations

import attrs
import numpy as np

from battopt.domain.plan import Plan
from battopt.model.problem import Problem


@attrs.frozen(eq=False)
class FixedPlan:
    """`problem` has a planning period for each year in which the plan adds capacity, so a plant counts from its own.

    `mid_period_years` are those of them in which the optimiser cannot build. `existing` is from before the horizon.
    """

    problem: Problem
    capacities: np.ndarray
    mid_period_years: tuple[int, ...] = ()
    existing: Plan = Plan()

    @classmethod
    def of(cls, plan: Plan, problem: Problem) -> FixedPlan:
        horizon, additions = problem.horizon, list(plan.additions())
        finer = horizon.cut_at(year for _, _, year in additions)
        years = sorted({period.start for period in finer.periods} - {period.start for period in horizon.periods})
        if years:
            problem = Problem(problem.chain, finer, problem.tree, problem.policies)
        existing = {slot: plan.capacity_t_per_year[slot] for slot in additions if slot[2] < horizon.first_year}
        return cls(problem, problem.capacities(plan), tuple(years), Plan(existing))

    @property
    def plan(self) -> Plan:
        return Plan({**self.existing.capacity_t_per_year, **self.problem.plan(self.capacities).capacity_t_per_year})

    @property
    def fits_periods(self) -> bool:
        """Whether the capacities say all, on the study's own planning periods."""
        return not (self.mid_period_years or self.existing.capacity_t_per_year)
