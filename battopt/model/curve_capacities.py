"""A plan laid over the learning curves."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import attrs
import numpy as np

from battopt.domain import LearningPlan, Plan
from battopt.errors import InputError, refuse, unknowns
from battopt.model.capacity import Capacities
from battopt.model.disclosure import Disclosure
from battopt.model.varying import VaryingCapacities
from battopt.words import some


@attrs.frozen(eq=False)
class CurveCapacities(VaryingCapacities):
    """Its futures are all scenarios of the market under the first curve, then all under the second, and so on."""

    disclosure: Disclosure = attrs.field(kw_only=True)

    @classmethod
    def on(cls, disclosure: Disclosure, scenario_probabilities: np.ndarray, by_curve_t: np.ndarray) -> Capacities:
        """Under a sure curve there is one plan, like any other."""
        curves, decisions, scenarios = disclosure.curves, disclosure.decisions, len(scenario_probabilities)
        by_curve_t = decisions.never_falling(by_curve_t)
        if len(curves) == 1:
            return Capacities(decisions, by_curve_t[0], curve=curves[0])
        return cls(
            decisions,
            curves.probabilities @ by_curve_t,
            by_future=np.repeat(by_curve_t, scenarios, axis=0),
            weights=np.outer(curves.probabilities, scenario_probabilities).ravel(),
            order_years=disclosure.order_years,
            true_curves=[curve for curve in curves for _ in range(scenarios)],
            disclosure=disclosure,
        )

    @property
    def scenarios(self) -> int:
        """Under each curve."""
        return len(self.weights) // len(self.disclosure.curves)

    @property
    def plans_t(self) -> np.ndarray:
        """Curves by decisions."""
        return self.by_future[:: self.scenarios]

    def under(self, curve: int) -> Capacities:
        return self.in_future(curve * self.scenarios)

    @property
    def follows_curves(self) -> bool:
        return bool((self.plans_t != self.plans_t[0]).any())

    @cached_property
    def plan(self) -> Plan:
        return self.expected_under(range(len(self.plans_t)))

    def expected_under(self, curves: Sequence[int]) -> Plan:
        """The mean of their plans, which is free of round-off where they agree."""
        plans_t, weights = self.plans_t[list(curves)], self.disclosure.curves.probabilities[list(curves)]
        agree = (plans_t == plans_t[0]).all(axis=0)
        mean_t = self.decisions.never_falling(np.where(agree, plans_t[0], np.average(plans_t, 0, weights)))
        return Capacities(self.decisions, mean_t, self.existing).plan

    @cached_property
    def as_given(self) -> LearningPlan:
        return LearningPlan({name: self.under(number).plan for number, name in enumerate(self.disclosure.curves.names)})

    def weighted(self) -> Iterator[tuple[float, Capacities]]:
        return ((curve.probability, self.under(number)) for number, curve in enumerate(self.disclosure.curves))


def read_by_curve_t(plan: LearningPlan, disclosure: Disclosure) -> np.ndarray:
    """Curves by decisions, if the plan is for these curves and acts only on what it can know."""
    decisions, names = disclosure.decisions, disclosure.curves.names
    faults = unknowns("curve", plan.by_curve, names)
    if missing := [repr(name) for name in names if name not in plan.by_curve]:
        faults.append(f"it does not say what to build under {some(missing, 3)}; add rows for each, with 0 for nothing")
    refuse(f"plan: {fault}" for fault in faults)
    refuse(fault for each in plan.by_curve.values() for fault in each.faults_in(decisions.chain, decisions.horizon))
    each_curve = [Capacities.of(plan.by_curve[name], decisions) for name in names]
    if years := sorted({year for each in each_curve for year in each.mid_period_years}):
        fault = f"it adds capacity in {some(map(str, years))}, when no planning period starts"
        raise InputError(f"plan: {fault}; give the study the plan's horizon.period_years, or move those plants")
    by_curve_t = np.array([each.t_per_year for each in each_curve])
    refuse(f"plan: {fault}" for fault in disclosure.foresight(by_curve_t))
    return disclosure.tied(by_curve_t)
