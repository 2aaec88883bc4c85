"""The plans next to a plan: with one plant opened, closed, or moved to another site or year."""

from collections.abc import Iterator

import numpy as np

from battopt.model import CapacityDecisions
from battopt.solve.investment_program import InvestmentProgram


def neighbours(decisions: CapacityDecisions, capacity_t: np.ndarray) -> np.ndarray:
    """One in each row. A regrouped plant stands from its decision's period on, and so counts in the later ones."""
    listed, full_t = list(decisions), decisions.plant_sizes_t
    stands = np.eye(len(listed))
    for column in np.flatnonzero(~decisions.lasts):
        zone, facility, year = listed[column].slot
        stands[column, column : column + sum(each.first_year >= year for each in decisions.on(zone, facility))] = 1
    follows = np.r_[False, np.diag(stands, 1) > 0]  # on the decision before it
    added_t = capacity_t - follows * np.roll(capacity_t, 1)

    def plans() -> Iterator[np.ndarray]:
        yield from capacity_t + full_t[:, None] * stands
        for column in np.flatnonzero(added_t > 0):
            zone, facility, year = listed[column].slot
            full, rest_t = decisions.chain.facility(facility).split(added_t[column])
            for plant_t in filter(None, (full and full_t[column], rest_t)):
                yield (without_t := (capacity_t - plant_t * stands[column]).clip(min=0))
                for other, decision in enumerate(listed):
                    if decision.facility == facility and (decision.zone == zone) != (decision.first_year == year):
                        yield without_t + plant_t * stands[other]

    return np.array(list(plans())).reshape(-1, len(listed))


def plants_usd(investment: InvestmentProgram, capacities_t: np.ndarray) -> np.ndarray:
    """The cost of the plants of the plan in each row."""
    each = zip(investment.decisions.investment_costs, investment.weights, capacities_t.T)
    return sum((weight * cost.each_usd(sizes_t) for cost, weight, sizes_t in each), np.zeros(len(capacities_t)))
