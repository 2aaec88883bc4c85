"""What is kept of a path. Each year's books are audited, tallied and dropped as they close."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from battopt.domain import FlowKey, Measure
from battopt.domain.flows import ENERGY, GHG, STOCKS
from battopt.domain.lasting import EXISTING_PLANTS
from battopt.results.rollout import Violation
from battopt.rollout.audit import Promised, audit, unmet
from battopt.rollout.experiment import Experiment
from battopt.rollout.ledger import Books

POWDER = "cathode_needed", "cathode_reused", "cathode_recycled"
BY_ZONE = *STOCKS, *POWDER, "in_transit", "overflow", "content_shortfall", "unmet_orders", ENERGY, GHG
BOOKKEEPING = {"received", "metal_shipped", "cathode_recycled"}  # entries that no table shows as flows
MOST_VIOLATIONS_KEPT = 100  # for each path, since one fault repeats every year; all are counted


class WeightedSums:
    """Of each measure in each year, over some paths."""

    def __init__(self, years: int) -> None:
        self._by_year: list[dict[str, dict[FlowKey, float]]] = [defaultdict(dict) for _ in range(years)]

    def add(self, row: int, kind: str, amounts: Mapping[FlowKey, float], weight: float) -> None:
        sums = self._by_year[row][kind]
        for place, amount in amounts.items():
            sums[place] = sums.get(place, 0.0) + weight * amount

    def by_measure(self) -> dict[Measure, np.ndarray]:
        arrays: dict[Measure, np.ndarray] = defaultdict(lambda: np.zeros(len(self._by_year)))
        for row, by_kind in enumerate(self._by_year):
            for kind, sums in by_kind.items():
                for place, amount in sums.items():
                    arrays[Measure(kind, *place)][row] = amount
        return dict(arrays)


class Tally:
    """One path's figures, in single precision where there are many."""

    def __init__(self, experiment: Experiment) -> None:
        years = len(experiment.horizon.years)
        self.by_zone = np.zeros((len(BY_ZONE), len(experiment.chain.zones), years), dtype=np.float32)
        self.throughput_t = np.zeros((len(experiment.places), years), dtype=np.float32)
        self.operating_usd = self.plants_usd = self.energy_mj = self.ghg_t_co2e = 0.0
        self.by_year_usd = np.zeros(years)
        self.violations: list[Violation] = []
        self.violation_count = 0

    def add_year(self, books: Books, promised: Promised | None, sums: WeightedSums, weight: float) -> None:
        experiment, zones, violations = books.ledger.experiment, books.chain.zone_names, audit(books, promised)
        self.violation_count += len(violations)
        self.violations += sorted(violations)[: MOST_VIOLATIONS_KEPT - len(self.violations)]
        self.by_year_usd[books.row] = usd = sum(books.costs_usd.values())
        self.operating_usd += experiment.horizon.discount(books.number) * usd
        if experiment.investor:
            bills_usd = books.ledger.plants.estate.bills_usd[books.number].items()
            self.plants_usd += experiment.horizon.discount(books.number) * sum(
                usd for key, usd in bills_usd if key[0] != EXISTING_PLANTS
            )
        self.energy_mj += sum(books.energy_mj.values())
        self.ghg_t_co2e += sum(books.ghg_t_co2e.values())
        self.throughput_t[:, books.row] = [books.throughput_t.get(key, 0.0) for key in experiment.places]
        by_zone = {kind: [0.0] * len(zones) for kind in BY_ZONE}
        for kind, amounts in (*books.measures(), ("unmet_orders", _unmet_t(books))):
            if kind not in BOOKKEEPING:
                sums.add(books.row, kind, amounts, weight)
            if totals := by_zone.get(kind):
                for (zone, _, _), amount in amounts.items():
                    totals[zones[zone]] += amount
        self.by_zone[:, :, books.row] = list(by_zone.values())


def _unmet_t(books: Books) -> dict[FlowKey, float]:
    """With the kind of order as the item."""
    short: dict[FlowKey, float] = defaultdict(float)
    for flow, ordered, done in unmet(books):
        if ordered - done > books.tolerance_t:
            short[flow.zone, flow.kind, ""] += ordered - done
    return short
