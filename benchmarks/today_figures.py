"""Sets the figures of us-china-europe-2026 beside published ones: python benchmarks/today_figures.py

It prints the tables of docs/today.md. today_published.csv has the published ranges, their sources, and the reason for
each of our figures that lies outside. A figure that lies outside with no reason given is an error.
"""

import csv
from pathlib import Path

import numpy as np

import battopt as bo
from battopt.uncertainty.fleet import each_year
from battopt.uncertainty.market import where_made

BASE_YEAR = 2025
WH_PER_KG = {"NMC622": 242, "NMC811": 249, "LFP": 187}  # EverBatt 2020's cells
ROUNDING = 0.03  # of a published figure, most of which have two digits


class Ours:
    """Each figure is one number, or one for each of some futures, with their probabilities."""

    def __init__(self):
        study = bo.load_study("us-china-europe-2026")
        self.study, self.chain, self.market = study, study.chain, study.tree.market
        self.paths = [study.futures.scenario(route) for route in study.futures.routes]
        self.fleets = {fleet.name: fleet for fleet in self.market.fleets}

    def _on_tree(self, read):
        return [read(path) for path in self.paths], [path.probability for path in self.paths]

    def _cohort_t(self, zone, age):
        """By chemistry, the cells in use at the end of the base year."""
        fleet = self.fleets[zone]
        bev, mix = fleet.bev_share_by_age[age], fleet.chemistry_shares[self.market.outlooks[0]]
        kg = {name: np.dot(self.market.battery_kg[name], [bev, 1 - bev]) for name in WH_PER_KG}
        shares = [each_year(mix[name], [BASE_YEAR - age])[0] * kg[name] for name in WH_PER_KG]
        return fleet.batteries_by_age[age] * np.array(shares) / 1000

    def retired_kt(self, zone, year):
        if year > BASE_YEAR:
            return self._on_tree(lambda path: self._at(path.supply_t, zone, year).sum() / 1000)
        # The study starts a year later, so this works back from the batteries that have survived the base year.
        ages = range(1, len(self.fleets[zone].batteries_by_age))
        odds = [[h / (1 - h) if h < 1 else 0 for h in hazard] for hazard in self.market.hazards]
        totals = [sum(self._cohort_t(zone, age).sum() * each[age - 1] for age in ages) / 1000 for each in odds]
        return totals, np.ones(len(totals))

    def _at(self, table, zone, year):
        return table[year - self.study.horizon.first_year, self.chain.zone_names[zone]]

    def _made_in_base_year_t(self, zone):
        shares = self.market.production_shares
        made_t = where_made(np.array([self._cohort_t(name, 0) for name in shares]), np.array(list(shares.values())))
        return made_t[list(shares).index(zone)]

    def scrap_kt(self, zone, year):
        rate = self.chain.chemistry("LFP scrap").scrap_share(year)
        if year > BASE_YEAR:
            return self._on_tree(lambda path: rate * self._at(path.demand_t, zone, year).sum() / 1000)
        return [rate * self._made_in_base_year_t(zone).sum() / 1000], [1]

    def feed_kt(self, zone, year):
        (retired, weights), (scrap, _) = self.retired_kt(zone, year), self.scrap_kt(zone, year)
        return np.add(retired, scrap), weights

    def sold_gwh(self, zone, year):
        if year == BASE_YEAR:
            return [self._cohort_t(zone, 0) @ list(WH_PER_KG.values()) / 1e6], [1]
        at_home = self.study.with_settings({"zones": {name: {"market_share": 1.0} for name in self.fleets}}).futures
        paths, wh = (
            list(map(at_home.scenario, at_home.routes)),
            [WH_PER_KG.get(n, 0) for n in self.chain.chemistry_names],
        )
        return [self._at(path.demand_t, zone, year) @ wh / 1e6 for path in paths], [path.probability for path in paths]

    def lfp_percent(self, zone, year):
        return [100 * each_year(self.fleets[zone].chemistry_shares[self.market.outlooks[0]]["LFP"], [year])[0]], [1]

    def price(self, material, year):
        """In a later year, the 5%, 50% and 95% points of the metals' prices, of which the median is given first."""
        metals = [list(self.chain.metals.values())]
        if year > BASE_YEAR:
            model, years = self.study.tree.price_model, range(year, year + 1)
            metals = [model.quantiles(years, share).loc[year, list(self.chain.metals)] for share in (0.05, 0.5, 0.95)]
        prices = self.chain.material_prices(np.array(metals))[0][:, self.chain.material_names[material]]
        return prices, [0, 1, 0] if year > BASE_YEAR else [1]

    def cell_materials_usd_per_kwh(self, chemistry, year):
        inputs = self.chain.chemistry(chemistry).inputs.items()
        return [1000 * sum(kg * self.chain.material(name).usd_per_kg for name, kg in inputs) / WH_PER_KG[chemistry]], [
            1
        ]

    def shredding_kt(self, zone, year):
        standing = (p for p in self.study.policies if isinstance(p, bo.CommittedCapacity) and p.facility == "shredding")
        return [sum(policy.capacity_t_per_year for policy in standing if policy.zone == zone) / 1000], [1]


def number(figure):
    return f"{figure:,.0f}" if figure >= 100 else f"{figure:.2g}" if figure < 1 else f"{figure:.3g}"


def span(low, high):
    return number(low) if number(low) == number(high) else f"{number(low)} to {number(high)}"


def tables():
    ours, notes = Ours(), []
    lines = ["| Figure | Year | battopt | Published | Source | Fit |", "|---|---|---|---|---|---|"]
    for row in csv.DictReader(Path(__file__).with_name("today_published.csv").read_text(encoding="utf-8").splitlines()):
        figures, weights = getattr(ours, row["quantity"])(row["of"], int(row["year"]))
        mean, low, high = np.average(figures, weights=weights), float(row["low"]), float(row["high"])
        side = "below" if mean < low * (1 - ROUNDING) else "above" if mean > high * (1 + ROUNDING) else ""
        if side != row["lies"] or bool(side) != bool(row["reason"]):
            raise ValueError(f"{row['figure']} in {row['year']} is {mean:.4g}; today_published.csv needs a new reason")
        notes += [row["reason"]] * (bool(side) and row["reason"] not in notes)
        fit = f"{side} ({notes.index(row['reason']) + 1})" if side else "an input" if row["is_input"] else "inside"
        spread = f" ({span(min(figures), max(figures))})" * (number(min(figures)) != number(max(figures)))
        cells = row["figure"], row["year"], number(mean) + spread, span(low, high), row["source"], fit
        lines.append(f"| {' | '.join(cells)} |")
    return "\n".join([*lines, "", *(f"{position}. {note}" for position, note in enumerate(notes, start=1))])


if __name__ == "__main__":
    print(tables())
