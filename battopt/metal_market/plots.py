"""A solved market's plots, each beside the competitive market."""

import itertools
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from battopt.errors import InputError
from battopt.metal_market.model import HOME, REST
from battopt.metal_market.outcome import BACKSTOP, DISCARDED, STOCKPILE, MarketOutcome
from battopt.report.plots import style
from battopt.report.plots.style import Drawn, Where
from battopt.words import TONNES, span

if TYPE_CHECKING:
    from battopt.metal_market.solution import MarketSolution

LEADER_COLOUR = "#D55E00"
FRINGE_COLOURS = [colour for colour in style.PALETTE if colour != LEADER_COLOUR]
OTHERS = "other suppliers"
PAST_DEMAND = 1.25  # the supply curve is drawn this far
WIDEST_LINE = 10  # points
FLAT = 0.02  # of the price
HEADROOM = 1.3  # a backstop further above all prices than this is left off the plot


class MarketPlots:
    """Each takes `ax`, as a solution's plots do."""

    def __init__(self, solution: "MarketSolution") -> None:
        self._solution, self._market = solution, solution.market
        self._cases = {"With market power": solution, "Competitive": solution.competitive}
        self._per_kg = style.plain(f"{self._market.currency}/kg")
        self._edges = np.arange(self._market.first_year, self._market.years.stop + 1) - 0.5
        names, sizes = [s.name for s in self._market.fringe], solution.figures.capacity_t.sum(axis=1)
        largest = [names[position] for position in sorted(np.argsort(-sizes, kind="stable")[: len(FRINGE_COLOURS)])]
        self._colours = {self._market.leader.name: LEADER_COLOUR} | dict(zip(largest, FRINGE_COLOURS))
        self._colours |= {OTHERS: "#cccccc", STOCKPILE: "#F0E442", BACKSTOP: "#555555"}

    def _shown_as(self, supplier: str) -> str:
        return supplier if supplier in self._colours else OTHERS

    def _patches(self, names: set[str]) -> dict[str, Artist]:
        return {name: Patch(color=colour) for name, colour in self._colours.items() if name in names}

    def _over_years(self, panel: Axes, **settings: object) -> None:
        style.year_axis(panel, xlim=(self._edges[0], self._edges[-1]), **settings)
        if len(self._market.years) == 1:
            panel.set_xticks(self._market.years)

    def _steps_over_years(self, panel: Axes, values: np.ndarray, **look: Any) -> Artist:
        return panel.step(self._edges, [*values, values[-1]], where="post", **look)[0]

    def prices(self, ax: Where = None) -> Drawn:
        """Each year's price, with the backstop and any published prices."""
        [panel], market = style.panels(ax, height=3.4), self._market
        legend: dict[str, Artist] = {}
        for (case, outcome), colour, width in zip(self._cases.items(), (LEADER_COLOUR, style.BLUE), (2.6, 1.6)):
            home, rest = outcome.figures.home_usd_per_kg, outcome.figures.rest_usd_per_kg
            series = {case: home} if np.allclose(home, rest) else {f"{case}, home": home, f"{case}, rest": rest}
            for (label, prices), dashes in zip(series.items(), ("solid", "dashed")):
                legend[label] = self._steps_over_years(panel, prices, color=colour, linewidth=width, linestyle=dashes)
        published = self._solution.published.query("quantity == 'price_usd_per_kg'")
        published = published[published["exporter"].notna()]
        for (by, rows), marker in zip(published.groupby("by", sort=False), itertools.cycle("osD^v")):
            middles = (rows["first_year"] + rows["last_year"]) / 2
            legend[by] = panel.scatter(middles, rows["published"], 22, style.INK, marker=marker, zorder=3)
        backstop = market.yearly(market.backstop_usd_per_kg)
        if backstop.min() <= HEADROOM * panel.dataLim.y1 or panel.dataLim.y1 <= 0:
            legend["Backstop"] = self._steps_over_years(
                panel, backstop, color=style.INK, linewidth=1, linestyle=":", zorder=1.9
            )
        self._over_years(panel, ylabel=self._per_kg, ylim=(0, 1.08 * panel.dataLim.y1 or 1))
        return style.done([panel], legend)

    def cases(self, ax: Where = None) -> Drawn:
        """Home's price in each of the solution's `rivals`."""
        if not (rivals := self._solution.rivals):
            raise InputError("this result has no other cases; set its rivals to some solved markets by name")
        [panel], legend = style.panels(ax, height=3.4), {}
        widths = np.linspace(min(2.2 * len(rivals), WIDEST_LINE), 1.2, len(rivals))  # so that none hides another
        for (name, case), colour, width in zip(rivals.items(), itertools.cycle(style.PALETTE), widths):
            legend[name] = self._steps_over_years(panel, case.figures.home_usd_per_kg, color=colour, linewidth=width)
        self._over_years(panel, ylabel=self._per_kg, ylim=(0, 1.08 * panel.dataLim.y1 or 1))
        return style.done([panel], legend)

    def widest_year(self) -> int:
        """That in which market power raises the buyers' bill most."""
        paid = [case.by_year[["home_pays_usd", "rest_pays_usd"]].sum(axis=1) for case in self._cases.values()]
        return self._market.years[int(np.argmax(paid[0] - paid[1]))]

    def supply_curve(self, year: int | None = None, ax: Where = None) -> Drawn:
        """Suppliers by their cost, each as wide as its capacity or the leader's offer, against demand.

        By default in the year in which market power costs buyers most.
        """
        market, year = self._market, self.widest_year() if year is None else year
        if year not in market.years:
            raise InputError(f"the year {year!r} is outside the market's {span(market.years)}")
        axes, position, shown = style.panels(ax, 2, height=3.4), market.years.index(year), set()
        cases = list(self._cases.values())
        demands_t = [(case.home_t + case.rest_t + case.stocked_t)[position] for case in cases]
        end_t = PAST_DEMAND * max(demands_t) or 1.0
        scale, unit = style.scaled(end_t, TONNES)
        for panel, title, outcome, demand_t in zip(axes, self._cases, cases, demands_t):
            start_t = 0.0
            for cost, name, width_t in self._steps(outcome, position):
                if (width_t := min(width_t, end_t - start_t)) > 0:
                    colour = self._colours[self._shown_as(name)]
                    panel.bar(start_t / scale, cost, width_t / scale, align="edge", color=colour, edgecolor="white")
                    if cost <= FLAT * outcome.figures.home_usd_per_kg[position]:  # or its bar would not show
                        panel.hlines(0, start_t / scale, (start_t + width_t) / scale, colour, linewidth=9)
                    shown.add(self._shown_as(name))
                    start_t += width_t
            panel.axvline(demand_t / scale, color=style.INK, linestyle="dashed", linewidth=1)
            panel.axhline(outcome.figures.leader_usd_per_kg[position], color=style.INK, linewidth=1.2, zorder=4)
            panel.set(title=f"{title}, {year}", xlabel=f"{unit} a year", ylabel=self._per_kg, xlim=(0, end_t / scale))
        highest = max(case.figures.home_usd_per_kg[position] for case in cases)
        top = 1.08 * min(max(panel.dataLim.y1 for panel in axes), 2 * highest or np.inf)
        for panel in axes:
            panel.set_ylim(0, top or 1)
        lines: dict[str, Artist] = {"the leader's price": Line2D([], [], color=style.INK, linewidth=1.2)}
        demand = "demand, with the change in stock" if any(c.stocked_t[position] for c in cases) else "demand"
        lines[demand] = Line2D([], [], color=style.INK, linestyle="dashed", linewidth=1)
        return style.done(axes, self._patches(shown) | lines)

    def _steps(self, outcome: MarketOutcome, position: int) -> list[tuple[float, str, float]]:
        """Cost, supplier and tonnes, the cheapest first."""
        market, figures = self._market, outcome.figures
        leader_t = figures.offer_t if outcome is self._solution else market.yearly(market.leader.capacity_t_per_year)
        steps = [
            (market.yearly(supplier.usd_per_kg)[position], supplier.name, tonnes[position])
            for supplier, tonnes in zip(market.suppliers, (leader_t, *figures.capacity_t))
        ]
        return sorted([*steps, (market.yearly(market.backstop_usd_per_kg)[position], BACKSTOP, np.inf)])

    def shares(self, ax: Where = None) -> Drawn:
        """Each supplier's share of what home and the rest buy."""
        buyers = {HOME: self._solution.home_t, REST: self._solution.rest_t}
        markets = [market for market, demand_t in buyers.items() if demand_t.any()] or [HOME]
        axes, years, shown = style.panels(ax, 2 * len(markets), height=2.5), self._market.years, set()
        for panel, (market, (title, outcome)) in zip(axes, itertools.product(markets, self._cases.items())):
            supply = outcome.supply[outcome.supply["market"] != DISCARDED]
            bought = supply[supply["market"] == market].assign(supplier=supply["supplier"].map(self._shown_as))
            table = bought.groupby(["year", "supplier"])["mass_t"].sum().unstack(fill_value=0.0).reindex(years)
            percent, below = (100 * table.div(table.sum(axis=1), axis=0)).fillna(0.0), np.zeros(len(years))
            for name in (name for name in self._colours if name in percent):
                panel.bar(years, percent[name], 0.9, below, color=self._colours[name])
                below = below + percent[name].to_numpy()
                shown.add(name)
            buyer = "home" if market == HOME else "the rest"
            self._over_years(panel, title=f"{title}: {buyer}", ylabel="% of supply", ylim=(0, 100))
        return style.done(axes, self._patches(shown))

    def offer(self, ax: Where = None) -> Drawn:
        """What the leader sells in each year."""
        return self._tonnes(ax, "offer_t", "The leader's sales, {} a year")

    def stock(self, ax: Where = None) -> Drawn:
        """Home's stock at the end of each year."""
        return self._tonnes(ax, "stock_t", "Stock at the year's end, {}")

    def _tonnes(self, ax: Where, column: str, label: str) -> Drawn:
        [panel] = style.panels(ax, height=2.6)
        series = {case: outcome.by_year[column] for case, outcome in self._cases.items()}
        scale, unit = style.scaled(list(series.values()), TONNES)
        legend: dict[str, Artist] = {}
        for (case, tonnes), colour, shift in zip(series.items(), (LEADER_COLOUR, style.BLUE), (-0.2, 0.2)):
            panel.bar(np.array(self._market.years) + shift, tonnes / scale, 0.4, color=colour)
            legend[case] = Patch(color=colour)
        self._over_years(panel, ylabel=label.format(unit), ylim=(0, 1.05 * panel.dataLim.y1 or 1))
        return style.done([panel], legend)
