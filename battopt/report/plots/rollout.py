"""`rollout.plot`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.patches import Patch
from matplotlib.ticker import PercentFormatter

from battopt.report.plots import style
from battopt.report.plots.shared import SharedPlots
from battopt.words import TONNES, USD

if TYPE_CHECKING:
    from battopt.api.rollout import Rollout

LANES_OF_TIMELINE = {"collected": "retire", "recycled": "{via}", "cathode_output": "{via}", "cathode_reused": "reuse"}
LANES_OF_TIMELINE |= dict.fromkeys(("shipped_batteries", "shipped_materials"), "ships to {via}") | {
    "overflow": "overflow"
}
MOST_LANES = 40


class RolloutPlots(SharedPlots):
    """`rollout.plot`. Each plot takes `ax` (one Axes for each panel, or a Figure) and returns the axes."""

    _result: Rollout

    def cost_distribution(self, ax: Any = None) -> Any:
        """Cost across paths, and the saving against no recycling, in two panels."""
        axes, table, entries = style.panels(ax, 2), self._result.by_path, {}
        for own, column, name in zip(axes, ("cost_usd", "saving_usd"), ("Cost", "Saving against no recycling")):
            rows, (scale, unit) = table.dropna(subset=column), style.scaled(table[column], USD)
            values = rows[column] / scale
            if len(rows):
                pad = 0.01 * (np.ptp(values) or abs(values.mean()) or 1)
                span = values.min() - pad, values.max() + pad
                own.hist(
                    values,
                    bins=min(40, 5 + len(rows) // 10),
                    range=span,
                    weights=rows["weight"],
                    color=style.BLUE,
                    alpha=0.75,
                )
                entries["mean"] = own.axvline(np.average(values, weights=rows["weight"]), color="#222222")
            if column == "cost_usd":
                entries["mean of the worst 5% (CVaR)"] = own.axvline(
                    self._result.cvar_usd() / scale, color=style.ORANGE, linestyle="--"
                )
            own.set(xlabel=f"{name}, {unit}", ylabel="Share of paths")
            own.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        style.legend(axes, entries)
        return style.done(axes)

    def stocks(self, ax: Any = None) -> Any:
        """Stocks in the six largest zones: the median, and the central 50% and 90% of paths."""
        table, (left, right), entries = self._result.by_zone, style.panels(ax, 2), {}
        sizes = (
            table[table["quantity"].isin(["retired_stock_t", "material_stock_t"])]
            .groupby("zone", sort=False)["q95"]
            .max()
        )
        zones = [zone for zone in sizes.index if zone in sizes.nlargest(6).index]
        for own, quantity, name in (
            (left, "retired_stock_t", "Retired batteries"),
            (right, "material_stock_t", "Materials"),
        ):
            rows = table[table["quantity"] == quantity]
            scale, unit = style.scaled(rows["q95"], TONNES)
            for zone, colour in zip(zones, style.PALETTE):
                entries[zone] = style.bands(own, self._study.horizon.years, rows[rows["zone"] == zone], colour, scale)
            own.set(ylabel=f"{name} in stock, {unit}", ylim=(0, None if rows["q95"].max() > 1e-3 else 1))
            style.year_axis(own)
        style.legend([left, right], entries)
        return style.done([left, right])

    def utilisation(self, ax: Any = None) -> Any:
        """The share of capacity in use, with the same bands, for at most the 12 largest facilities."""
        table, horizon = self._result.utilisation, self._study.horizon
        sizes = table.groupby(["zone", "facility"], sort=False)["capacity_t_per_year"].max()
        shown = [place for place in sizes.index if place in sizes.nlargest(style.MOST_PANELS).index]
        axes = style.panels(ax, max(len(shown), 1), columns=3, height=2.2)
        for position, (own, (zone, facility)) in enumerate(zip(axes, shown)):
            rows = table[(table["zone"] == zone) & (table["facility"] == facility)]
            style.bands(own, rows["year"], rows, self._colours[facility])
            own.set(
                ylim=(0, 1.03),
                xlim=(horizon.first_year - 0.5, horizon.last_year + 0.5),
                ylabel="Capacity in use" * (position % 3 == 0),
            )
            own.set_title(style.plain(f"{zone}: {facility}"), fontsize=10)
            own.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
            style.year_axis(own)
        if not shown:
            style.note(axes[0], "nothing is built")
        return style.done(axes)

    def timeline(self, ax: Any = None, *, path: int = 0) -> Any:
        """One path's events. A bar's height is its tonnes, relative to the largest in its row."""
        events, horizon = self._result.trace(path), self._study.horizon
        work = events[events["event"].isin(list(LANES_OF_TIMELINE))]
        work = work.assign(
            lane=[f"{e.zone}: {LANES_OF_TIMELINE[e.event].format(via=e.via)}" for e in work.itertuples()]
        )
        lanes = sorted(work.groupby("lane")["mass_t"].sum().nlargest(MOST_LANES).index)
        (own,), entries = style.panels(ax, height=0.8 + 0.33 * len(lanes)), {}
        rounds = self._result._runner.setting.rounds  # type: ignore[union-attr]
        for row, lane in enumerate(lanes):
            rows = work[work["lane"] == lane]
            tonnes = rows.groupby(np.floor(rows["time"] * rounds) / rounds)["mass_t"].sum()
            colour = self._colours.get(rows["via"].iloc[0], style.GREY)
            own.bar(
                tonnes.index, -0.8 * tonnes / tonnes.max(), 1 / rounds, bottom=row + 0.4, align="edge", color=colour
            )
        for begins, ends, lane_name, name in (
            ("outage_starts", "outage_ends", "{}: {}", "outage"),
            ("lane_closes", "lane_opens", "{}: ships to {}", "lane closed"),
        ):
            for (zone, via), rows in events[events["event"].isin([begins, ends])].groupby(["zone", "via"]):
                if (lane := lane_name.format(zone, via)) in lanes:
                    stops = [*rows.loc[rows["event"] == ends, "time"], *[horizon.last_year + 1] * len(rows)]
                    spans = [
                        (start, stop - start) for start, stop in zip(rows.loc[rows["event"] == begins, "time"], stops)
                    ]
                    colour = "#222222" if name == "outage" else style.ORANGE
                    own.broken_barh(spans, (lanes.index(lane) + 0.3, 0.2), color=colour)
                    entries[name] = Patch(color=colour)
        own.set_yticks(range(len(lanes)), map(style.plain, lanes), fontsize=8)
        own.set(xlim=(horizon.first_year, horizon.last_year + 1), ylim=(max(len(lanes), 1) - 0.4, -0.6), xlabel="Year")
        own.grid(visible=False, axis="y")
        style.year_axis(own)
        style.legend([own], entries)
        return style.done([own])
