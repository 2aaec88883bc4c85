"""`comparison.plot`."""

from __future__ import annotations

import itertools
import numbers
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.patches import Patch

from battopt.errors import InputError, refuse, unknowns
from battopt.report import sentences
from battopt.report.plots import style
from battopt.report.plots.shared import sideways
from battopt.words import TONNES, USD

if TYPE_CHECKING:
    from battopt.api.comparison import Comparison


class ComparisonPlots:
    """Whiskers show what the gaps leave open. A pale bar's sign is not proven."""

    def __init__(self, comparison: Comparison) -> None:
        if not comparison.solutions:
            raise InputError("no case has a result, so there is nothing to plot; see `failures`")
        self._comparison, self._table = comparison, comparison.table

    def _require(self, column: str, maker: str) -> None:
        if column not in self._table:
            raise InputError(f"this plot needs the result of study.{maker}")

    def _differences(self, ax: Any, rows: Any, positions: Any, scale: float, colour: str, height: float) -> None:
        for position, row in zip(positions, rows.itertuples()):
            whisker = np.array(
                [[row.difference_usd - row.difference_low_usd], [row.difference_high_usd - row.difference_usd]]
            )
            ax.barh(position, row.difference_usd / scale, height, color=colour, alpha=0.3 if row.within_gaps else 1.0)
            if np.isfinite(whisker).all():
                ax.errorbar(
                    row.difference_usd / scale,
                    position,
                    xerr=whisker.clip(min=0) / scale,
                    color="#222222",
                    linewidth=0.8,
                    capsize=2,
                )

    def differences(self, ax: Any = None) -> Any:
        """Each case's cost minus the first one's."""
        table = self._table
        (own,), (scale, unit) = (
            style.panels(ax, height=0.8 + 0.3 * len(table)),
            style.scaled(table["difference_usd"], USD),
        )
        self._differences(own, table, range(len(table)), scale, style.BLUE, 0.7)
        sideways(own, list(table["case"]))
        own.invert_yaxis()
        own.set_xlabel(f"Expected cost against the first case, {unit}")
        return style.done([own])

    def capacity(self, ax: Any = None) -> Any:
        """Recycling capacity in the last planning period, by zone."""
        table = self._comparison.recycling_capacity
        last = table[table["first_year"] == table.groupby("case")["first_year"].transform("max")]
        wide = (
            last.pivot(index="case", columns="zone", values="capacity_t_per_year")
            .reindex(self._table["case"])
            .fillna(0)
        )
        zones = [
            zone for zone in dict.fromkeys(last["zone"]) if zone in wide.max().nlargest(len(style.PALETTE) - 1).index
        ]
        parts = {zone: wide[zone] for zone in zones} | (
            {"other zones": wide.drop(columns=zones).sum(axis=1)} if len(zones) < wide.shape[1] else {}
        )
        (own,), (scale, unit) = (style.panels(ax, height=1 + 0.3 * len(wide)), style.scaled(wide.sum(axis=1), TONNES))
        left, entries = np.zeros(len(wide)), {}
        for (zone, size), colour in zip(parts.items(), style.PALETTE):
            entries[zone] = own.barh(range(len(wide)), size / scale, 0.7, left=left, color=colour)
            left = left + size / scale
        sideways(own, list(wide.index))
        own.invert_yaxis()
        own.set(xlabel=f"Recycling capacity in the last planning period, {unit} a year", xlim=(0, None))
        style.legend([own], entries)
        return style.done([own])

    def sweep(self, ax: Any = None, *, column: str = "expected_cost_usd") -> Any:
        """A column of the table against the first setting swept, with a line for each value of the others."""
        table, varied = self._table, self._comparison._varied
        if not varied:
            raise InputError("this plot needs the result of study.sweep")
        refuse(unknowns("column", [column], table.columns))
        units = (
            USD
            if column.endswith("_usd")
            else TONNES
            if "_t_" in column
            else ((1.0, "MJ" if column.endswith("_mj") else ""),)
        )
        (own,), (scale, unit), entries = style.panels(ax, height=3.4), style.scaled(table[column], units), {}
        numeric = all(isinstance(value, numbers.Real) for value in table[varied[0]])
        others = [", ".join(f"{key} = {row[key]}" for key in varied[1:]) for row in table.to_dict("records")]
        for (name, rows), colour in zip(table.groupby(np.array(others), sort=False), itertools.cycle(style.PALETTE)):
            rows = rows.sort_values(varied[0]) if numeric else rows
            x = rows[varied[0]] if numeric else [style.plain(value) for value in rows[varied[0]]]
            entries[name] = own.plot(x, rows[column] / scale, marker="o", color=colour)[0]
            if column == "expected_cost_usd":
                own.fill_between(
                    x,
                    rows["lower_bound_usd"].astype(float) / scale,
                    rows[column] / scale,
                    color=colour,
                    alpha=0.25,
                    linewidth=0,
                )
        name = (
            column.removesuffix("_usd")
            .removesuffix("_t_per_year")
            .removesuffix("_mj")
            .replace("ghg_t_co2e", "greenhouse gases")
            .replace("_", " ")
        )
        own.set(
            xlabel=style.plain(varied[0]),
            ylabel=name.capitalize() + f", {unit}" * bool(unit) + " a year" * column.endswith("_per_year"),
        )
        own.ticklabel_format(axis="y", useOffset=False)
        style.legend([own], entries if varied[1:] else {})
        return style.done([own])

    def tornado(self, ax: Any = None) -> Any:
        """How far the lowest and the highest change of each figure move the cost, the largest effect on top."""
        self._require("figure", "sensitivity")
        table = self._table.dropna(subset="figure")
        figures = list(table.groupby("figure")["difference_usd"].agg(lambda own: own.abs().max()).sort_values().index)
        (own,), (scale, unit) = (
            style.panels(ax, height=1 + 0.34 * len(figures)),
            style.scaled(table["difference_usd"], USD),
        )
        entries = {}
        for change, colour, shift in zip(
            dict.fromkeys([table["change"].min(), table["change"].max()]), style.PALETTE, (0.2, -0.2)
        ):
            rows = table[table["change"] == change]
            self._differences(
                own, rows, [figures.index(figure) + shift for figure in rows["figure"]], scale, colour, 0.38
            )
            entries[f"{change:+.0%}"] = Patch(color=colour)
        sideways(own, [sentences.figure_name(figure) for figure in figures])
        own.set_xlabel(f"Change in expected cost, {unit}")
        style.legend([own], entries | {"pale: within the gaps": Patch(color=style.GREY, alpha=0.3)})
        return style.done([own])

    def policy_frontier(self, ax: Any = None) -> Any:
        """The zone's recycling capacity in the last planning period against the policy's cost (Figure 8d)."""
        self._require("instrument", "policy_frontier")
        capacity, zone = self._comparison.recycling_capacity, self._table["zone"].iloc[0]
        table = self._table.join(
            capacity[capacity["zone"] == zone].groupby("case")["capacity_t_per_year"].last(), on="case"
        )
        (own,), entries = style.panels(ax, height=3.6), {}
        (across, money), (up, mass) = (
            style.scaled(table["policy_cost_usd"], USD),
            style.scaled(table["capacity_t_per_year"], TONNES),
        )
        for instrument, colour, marker in ("credit", style.BLUE, "o"), ("grant", style.ORANGE, "s"):
            if (table["instrument"] == instrument).any():
                rows = table[table["instrument"].isin([instrument, "none"])].sort_values("level")
                entries[instrument] = own.plot(
                    rows["policy_cost_usd"] / across, rows["capacity_t_per_year"] / up, marker=marker, color=colour
                )[0]
        own.set(xlabel=f"Policy cost, {money}", ylabel=style.plain(f"Recycling capacity in {zone}, {mass} a year"))
        style.legend([own], entries)
        return style.done([own])

    def emissions_frontier(self, ax: Any = None) -> Any:
        """Cost before any carbon payment against greenhouse gases."""
        self._require("usd_per_t_co2e", "emissions_frontier")
        table, costs = self._table.sort_values("usd_per_t_co2e"), self._comparison.costs
        paid = costs[costs["term"] == "carbon_price"].set_index("case")["discounted_cost_usd"]
        cost = table["expected_cost_usd"] - table["case"].map(paid).fillna(0)
        (own,), (up, money), (across, mass) = (
            style.panels(ax, height=3.6),
            style.scaled(cost, USD),
            style.scaled(table["ghg_t_co2e"], TONNES),
        )
        own.plot(table["ghg_t_co2e"] / across, cost / up, marker="o", color=style.BLUE)
        for price, x, y in zip(table["usd_per_t_co2e"], table["ghg_t_co2e"] / across, cost / up):
            own.annotate(f"{price:g} USD/t", (x, y), xytext=(5, 5), textcoords="offset points", fontsize=8)
        own.set(xlabel=f"Greenhouse gases, {mass} CO2e", ylabel=f"Cost before carbon payments, {money}")
        own.ticklabel_format(useOffset=False)
        own.margins(0.1)
        return style.done([own])
