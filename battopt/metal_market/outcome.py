"""How a market has cleared, as tables: prices, who supplies whom, and who pays and earns what."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Self

import numpy as np
import pandas as pd

from battopt.domain import Selection
from battopt.domain.year import KG_PER_T
from battopt.metal_market.clearing import Cleared
from battopt.metal_market.model import HOME, REST, Label
from battopt.metal_market.recycling import require_metal, require_usd
from battopt.uncertainty.price_path import PricePath

if TYPE_CHECKING:
    from battopt.metal_market.market import MetalMarket

BACKSTOP, STOCKPILE, DISCARDED = "backstop", "stockpile", "discarded"
NEGLIGIBLE = 1e-9  # of the largest demand; fewer tonnes are round-off


class Figures(NamedTuple):
    """By year. The last two are by fringe supplier first."""

    home_usd_per_kg: np.ndarray
    rest_usd_per_kg: np.ndarray
    leader_usd_per_kg: np.ndarray
    offer_t: np.ndarray
    backstop_t: np.ndarray
    stock_t: np.ndarray
    output_t: np.ndarray
    capacity_t: np.ndarray

    @classmethod
    def of(cls, market: MetalMarket, cleared: Cleared) -> Self:
        def series(found: Mapping[Label, float], kind: str, who: str, given: np.ndarray | None = None) -> np.ndarray:
            others = np.zeros(len(market.years)) if given is None else given
            return np.array([found.get(Label(kind, who, year), other) for year, other in zip(market.years, others)])

        duals, tonnes, shape = cleared.duals_usd_per_kg, cleared.tonnes, (len(market.fringe), len(market.years))
        capacity_t = [series(tonnes, "capacity", s.name, market.yearly(s.capacity_t_per_year)) for s in market.fringe]
        return cls(
            home_usd_per_kg=series(duals, "demand", HOME),
            rest_usd_per_kg=series(duals, "demand", REST),
            leader_usd_per_kg=series(duals, "offer", market.leader.name),
            offer_t=cleared.offer_t,
            backstop_t=series(tonnes, "backstop", HOME),
            stock_t=series(tonnes, "stock", HOME),
            output_t=np.reshape([series(tonnes, "output", supplier.name) for supplier in market.fringe], shape),
            capacity_t=np.reshape(capacity_t, shape),
        )


class MarketOutcome:
    """Prices, tonnes and payments by year, as tidy DataFrames. Money is undiscounted."""

    def __init__(self, market: MetalMarket, figures: Figures) -> None:
        self.market, self.figures = market, figures
        self.home_t, self.rest_t = market.yearly(market.demand_t["home"]), market.yearly(market.demand_t["rest"])
        self.stocked_t = np.diff(figures.stock_t, prepend=0.0)

    @property
    def prices(self) -> pd.DataFrame:
        """What home and the rest pay for a kg, and what the leader gets."""
        names = "home_usd_per_kg", "rest_usd_per_kg", "leader_usd_per_kg"
        return pd.DataFrame({"year": self.market.years} | {name: getattr(self.figures, name) for name in names})

    @property
    def by_year(self) -> pd.DataFrame:
        """The leader's offer and profit, the closing stock, the use of the backstop, and what buyers pay.

        Home gets two things back: what its stockpile gains by trading, less storage, and the rent of a binding import
        cap, which is home's price less the leader's on what the cap lets in.
        """
        market, figures, supply = self.market, self.figures, self.supply
        storage = market.yearly(market.stockpile.storage_usd_per_kg_year if market.stockpile else 0.0)
        imports = supply[(supply["supplier"] == market.leader.name) & (supply["market"] == HOME)]
        imported_t = imports.set_index("year")["mass_t"].reindex(market.years, fill_value=0.0).to_numpy(float)
        margin = figures.leader_usd_per_kg - market.yearly(market.leader.usd_per_kg)
        usd_per_kg_times_t = {
            "leader_profit_usd": margin * figures.offer_t,
            "home_pays_usd": figures.home_usd_per_kg * self.home_t,
            "rest_pays_usd": figures.rest_usd_per_kg * self.rest_t,
            "stock_gain_usd": -figures.home_usd_per_kg * self.stocked_t - storage * figures.stock_t,
            "import_rent_usd": (figures.home_usd_per_kg - figures.leader_usd_per_kg) * imported_t,
        }
        tonnes = {"offer_t": figures.offer_t, "stock_t": figures.stock_t, "backstop_t": figures.backstop_t}
        money = {name: KG_PER_T * product + 0.0 for name, product in usd_per_kg_times_t.items()}  # and never -0
        return pd.DataFrame({"year": market.years} | tonnes | money)

    @property
    def fringe_capacity(self) -> pd.DataFrame:
        """Each fringe supplier's capacity and output."""
        rows = [
            (year, supplier.name, capacity_t, output_t)
            for supplier, *by_year in zip(self.market.fringe, self.figures.capacity_t, self.figures.output_t)
            for year, capacity_t, output_t in zip(self.market.years, *by_year)
        ]
        return pd.DataFrame(rows, columns=["year", "supplier", "capacity_t_per_year", "output_t"])

    @cached_property
    def supply(self) -> pd.DataFrame:
        """Who supplies whom. `market` is `home`, whose tonnes include what it stocks, `rest` or `discarded`.

        Freight is free, so many splits cost the same. In this one home draws on its stock first, and then on all who
        may sell to it in proportion to their sales, as far as the import cap allows.
        """
        rows = [row for position in range(len(self.market.years)) for row in self._supply_in(position)]
        return pd.DataFrame(rows, columns=["year", "supplier", "market", "mass_t"]).astype({"mass_t": float})

    def _supply_in(self, position: int) -> Iterator[tuple[int, str, str, float]]:
        market, figures, leader = self.market, self.figures, self.market.leader.name
        sold_t = {leader: figures.offer_t[position]}
        sold_t |= {supplier.name: output_t[position] for supplier, output_t in zip(market.fringe, figures.output_t)}
        sold_t |= {BACKSTOP: figures.backstop_t[position], STOCKPILE: max(-self.stocked_t[position], 0.0)}
        to_home_t = self._to_home_t(position, sold_t)
        left_t = {name: tonnes - to_home_t.get(name, 0.0) for name, tonnes in sold_t.items()}
        used = _share(self.rest_t[position], sum(left_t.values()))  # the rest takes the same share of all that is left
        for name, left in left_t.items():
            for buyer, tonnes in (HOME, to_home_t.get(name, 0.0)), (REST, used * left), (DISCARDED, (1 - used) * left):
                if tonnes > NEGLIGIBLE * (self.home_t + self.rest_t).max():
                    yield market.years[position], name, buyer, float(tonnes)

    def _to_home_t(self, position: int, sold_t: dict[str, float]) -> dict[str, float]:
        """First from the stock, then the leader's share within the cap, and then from the others alike."""
        market, leader = self.market, self.market.leader.name
        others = [BACKSTOP, *(each.name for each in market.fringe if not market.yearly(each.embargoed)[position])]
        others_t = sum(sold_t[name] for name in others)
        from_stock_t = min(sold_t[STOCKPILE], self.home_t[position])
        wanted_t = self.home_t[position] + max(self.stocked_t[position], 0.0) - from_stock_t
        from_leader_t = sold_t[leader] * _share(wanted_t, sold_t[leader] + others_t)
        if market.import_cap is not None:
            from_leader_t = min(from_leader_t, (market.yearly(market.import_cap) * self.home_t)[position])
        from_others_t = {name: sold_t[name] * _share(wanted_t - from_leader_t, others_t) for name in others}
        return {STOCKPILE: from_stock_t, leader: from_leader_t} | from_others_t

    @property
    def leader_profit_usd(self) -> float:
        return float(self.by_year["leader_profit_usd"].sum())

    @property
    def home_bill_usd(self) -> float:
        """What home pays over all years, less what it gets back from its stockpile and its import cap."""
        sums = self.by_year.sum()
        return float(sums["home_pays_usd"] - sums["stock_gain_usd"] - sums["import_rent_usd"])

    @property
    def buyers_bill_usd(self) -> float:
        """Home's bill, and what the rest pays."""
        return self.home_bill_usd + float(self.by_year["rest_pays_usd"].sum())

    @property
    def mean_usd_per_kg(self) -> float:
        """The price of the mean kg that is used, in both markets and all years."""
        paid_usd, used_t = self.by_year[["home_pays_usd", "rest_pays_usd"]].sum().sum(), self.home_t + self.rest_t
        return float(paid_usd / (KG_PER_T * used_t.sum())) if used_t.any() else 0.0

    def price_path(
        self, home: Selection = None, *, from_year: int | None = None, to_year: int | None = None
    ) -> PricePath:
        """These prices for a study: as its own, by `Study.with_prices`, or as a stress for its rollout.

        The zones in `home` pay home's price, and the others that of the rest. By default all are at home.
        """
        require_usd(self.market.currency)
        return PricePath(
            require_metal(self.market.metal),
            self.market.first_year,
            self.figures.home_usd_per_kg.tolist(),
            zone=home,
            elsewhere_usd_per_kg=None if home is None else self.figures.rest_usd_per_kg.tolist(),
            from_year=from_year,
            to_year=to_year,
        )

    def totals(self) -> dict[str, float]:
        names = "mean_usd_per_kg", "leader_profit_usd", "home_bill_usd", "buyers_bill_usd"
        return {name: getattr(self, name) for name in names}


def _share(part: float, whole: float) -> float:
    return min(part / whole, 1.0) if whole > 0 else 0.0
