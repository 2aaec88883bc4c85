"""All that a year's equations take as given, as one vector for each node and year."""

import numpy as np

from battopt.domain import Conditions, Horizon, SupplyChain
from battopt.domain.conditions import QUANTITIES
from battopt.domain.year import KG_PER_T
from battopt.errors import InputError, unknown

ONE = 0  # the position of the constant 1 among the figures


class FigureLayout:
    """The order of a node-year's figures: the constant 1, `quantities`, existing plants, and then `prices`.

    Existing plants and the price of feed have figures only in a chain that has them.
    """

    def __init__(self, chain: SupplyChain, horizon: Horizon) -> None:
        self.chain, self._first_year, zones = chain, horizon.first_year, chain.zone_names
        self._prices_feed = any(chemistry.has_price for chemistry in chain.chemistries)
        self._existing = np.array([_existing(chain, year) for year in horizon.years])
        quantities = [(f.name, zone, item) for f in QUANTITIES for zone in zones for item in f.items(chain)]
        quantities += [(name, *place) for place in chain.existing_by_type for name in ("existing_t", "existing_usd")]
        priced = {"price_usd_per_t": chain.material_names, "value_usd_per_t": chain.material_names}
        if self._prices_feed:
            priced["feed_usd_per_t"] = chain.chemistry_names
        prices = [(name, zone, item) for name, items in priced.items() for zone in zones for item in items]
        self._positions = {key: position for position, key in enumerate([*quantities, *prices], start=ONE + 1)}
        self.size = 1 + len(self._positions)
        self.quantities = slice(ONE + 1, ONE + 1 + len(QUANTITIES) * len(zones) * len(chain.chemistries))
        self.prices = slice(self.size - len(prices), None)

    def position(self, name: str, zone: str, item: str) -> int:
        if (name, zone, item) not in self._positions:
            self.chain.zone(zone)
            raise InputError(unknown("name", item, (known for figure, _, known in self._positions if figure == name)))
        return self._positions[name, zone, item]

    def figures(self, conditions: Conditions) -> np.ndarray:
        rows, prices = len(conditions.years), list(conditions.material_prices())
        if self._prices_feed:
            prices.append(self.chain.feed_prices(conditions.metal_usd_per_kg))
        quantities = *(f.of(conditions) for f in QUANTITIES), self._existing[conditions.years - self._first_year]
        parts = np.ones(rows), *quantities, *(KG_PER_T * part for part in prices)
        return np.concatenate([part.reshape(rows, -1) for part in parts], axis=1)


def _existing(chain: SupplyChain, year: int) -> list[float]:
    """For each zone and facility, the capacity of its existing plants and what they cost in a year."""
    figures = []
    for zone, name in chain.existing_by_type:
        sizes_t = [plant.capacity_t_per_year for plant in chain.existing_in(zone, name, year)]
        figures += [sum(sizes_t), sum(map(chain.facility(name).plant_cost(chain.zone(zone)), sizes_t))]
    return figures
