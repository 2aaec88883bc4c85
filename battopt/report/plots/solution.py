"""`solution.plot`, most of which a rollout has too."""

import math
from collections.abc import Callable

import numpy as np
from matplotlib import colormaps
from matplotlib.ticker import PercentFormatter

from battopt.errors import InputError
from battopt.report.plots import style
from battopt.report.plots.adaptive import draw_fan, draw_tree
from battopt.report.plots.cash_flow import draw_cash_flow
from battopt.report.plots.learning import draw_curves, draw_decision_tree
from battopt.report.plots.map import draw_map
from battopt.report.plots.sankey import draw_sankey
from battopt.report.plots.sankey_links import sankey_links
from battopt.report.plots.style import Drawn, Where
from battopt.results.cash_flows import CashFlows
from battopt.results.rollout import RolloutTables
from battopt.results.solution import SolutionTables
from battopt.words import ENERGY_MJ, TONNES, USD

FEW_ZONES = 3  # with no more than these, there is room to show a zone that builds nothing
MOST_YEAR_LABELS, MOST_RIDGE_LABELS = 7, 12  # more would overlap
NARROWEST_POTENTIAL = 0.1  # the axis reaches at least this far, so that next to nothing looks like it
SMOOTHING_WIDTHS = 60  # across that axis: enough to keep peaks apart, and few enough to hide single scenarios
SMALLEST_GAP = 1e-10  # a logarithmic axis cannot show a gap of 0


class SharedPlots:
    """Each plot takes `ax` (one Axes for each panel, a Figure, or None for a new one) and returns the axes."""

    def __init__(
        self, result: SolutionTables | RolloutTables, cash_flows: Callable[[], CashFlows] | None = None
    ) -> None:
        self._result, self._cash_flows = result, cash_flows
        self._colours = style.colours(result.chain)

    def capacity(self, ax: Where = None) -> Drawn:
        """Installed capacity by zone and planning period (the paper's Figure 5). At most the 12 largest panels."""
        chain, in_service_t = self._result.chain, self._result.in_service_t
        starts = self._result.horizon.period_starts
        sizes = {
            (zone, step): {name: np.array([in_service_t(zone, name, year) for year in starts]) for name in names}
            for zone in chain.zone_names
            for step, names in (("recycling", list(chain.recyclers)), ("cathode lines", list(chain.lines)))
        }
        peak_t = {place: float(np.max(sum(by_facility.values()))) for place, by_facility in sizes.items()}
        shown = _worth_a_panel(peak_t, show_empty=len(chain.zones) <= FEW_ZONES)
        axes = style.panels(ax, len(shown), height=2.6 if len(shown) > 2 else 3.2)
        positions = range(len(starts))
        every = math.ceil(len(starts) / MOST_YEAR_LABELS)
        legend = {}
        for panel, (zone, step) in zip(axes, shown):
            most = max(peak_t[any_zone, step] for any_zone in chain.zone_names)
            scale, unit = style.scaled(most, TONNES)
            bottom = np.zeros(len(starts))
            for name, size in sizes[zone, step].items():
                if size.any():
                    bars = panel.bar(positions, size / scale, 0.75, bottom, color=self._colours[name], ec="w", lw=0.5)
                    legend[name] = bars.patches[0]
                    bottom = bottom + size / scale
            panel.set_title(style.plain(f"{zone}: {step}"))
            panel.set(xlim=(-0.6, len(starts) - 0.4), ylim=(0, 1.05 * most / scale or 1))
            panel.set_xticks(positions[::every], map(str, starts[::every]))
            if peak_t[zone, step]:
                panel.set_ylabel(f"Capacity, {unit} a year")
            else:
                style.note(panel, "nothing is built")
        return style.done(axes, legend)

    def fan(self, ax: Where = None) -> Drawn:
        """How an adaptive plan's or an investor's capacity varies across futures. At most the 9 largest panels."""
        return draw_fan(self._result, ax)

    def map(self, ax: Where = None, *, year: int | None = None) -> Drawn:
        """Sites, sizes and flows in the planning period that holds `year`, by default the last."""
        return draw_map(self._result, ax, year)

    def cash_flow(self, ax: Where = None) -> Drawn:
        """The expected cash flow by year, and the distribution of the NPV, in two panels."""
        assert self._cash_flows
        return draw_cash_flow(self._cash_flows(), ax)

    def flows(self, ax: Where = None) -> Drawn:
        """Where retired batteries go over the whole horizon, as a Sankey diagram of mean tonnes."""
        [panel] = style.panels(ax, height=4.6)
        if links := sankey_links(self._result.chain, self._result.flows):
            draw_sankey(panel, links, self._colours)
        else:
            style.note(panel, "no batteries retire")
        return style.done([panel])

    def costs(self, ax: Where = None) -> Drawn:
        """Discounted cost by term."""
        terms = self._result.costs.groupby("term")["discounted_cost_usd"].sum().sort_values()
        [panel] = style.panels(ax, height=0.6 + 0.28 * len(terms))
        scale, unit = style.scaled(terms, USD)
        costs = terms.to_numpy() / scale
        bars = panel.barh(range(len(costs)), costs, color=[style.BLUE if cost >= 0 else style.ORANGE for cost in costs])
        labels = [f"{cost:,.{0 if abs(cost) >= 100 else 1 if abs(cost) >= 1 else 2}f}" for cost in costs]
        panel.bar_label(bars, labels, padding=3, fontsize=8)
        style.sideways(panel, [term.replace("_", " ") for term in terms.index], f"Discounted cost, {unit}")
        return style.done([panel])

    def impacts(self, ax: Where = None) -> Drawn:
        """Energy use and greenhouse gases in each year, in two panels."""
        axes = style.panels(ax, 2)
        impacts = ("energy_mj", ENERGY_MJ, "Energy, {}"), ("ghg_t_co2e", TONNES, "Greenhouse gases, {} CO2e")
        for panel, (column, units, label) in zip(axes, impacts):
            by_year = self._result.impacts.groupby("year")[column].sum()
            scale, unit = style.scaled(by_year, units)
            panel.plot(by_year.index, by_year / scale, color=style.BLUE)
            style.year_axis(panel, ylabel=f"{label.format(unit)} a year", ylim=(0, None))
        return style.done(axes)

    def recycling_potential(self, ax: Where = None, *, cumulative: bool = False) -> Drawn:
        """Equation (12) by planning period: a smoothed density (Figure 6), or the distribution function (Figure 7)."""
        potentials, all_weights = self._result.record.potential
        periods = self._result.horizon.periods
        [panel] = style.panels(ax, height=3.4)
        top = min(1.0, max(NARROWEST_POTENTIAL, 1.15 * float(np.nan_to_num(potentials).max())))
        legend = {}
        for row, (period, shade) in enumerate(zip(periods, colormaps["viridis"](np.linspace(0, 0.9, len(periods))))):
            known = np.isfinite(potentials[:, row])
            shares, weights = potentials[known, row], all_weights[known] / (all_weights[known].sum() or 1)
            if known.any() and cumulative:
                order = np.argsort(shares)
                name = f"{period[0]}-{period[-1]}" if len(period) > 1 else str(period.start)
                at_most, probability = np.r_[0, shares[order], top], np.r_[0, np.cumsum(weights[order]), 1]
                [legend[name]] = panel.step(at_most, probability, where="post", color=shade)
            elif known.any():  # one ridge for each period
                grid, density = _smoothed(shares, weights, top)
                panel.fill_between(grid, row, row + 0.9 * density / density.max(), color=shade, alpha=0.8, linewidth=0)
        if not cumulative:
            every = math.ceil(len(periods) / MOST_RIDGE_LABELS)
            panel.set_yticks(range(0, len(periods), every), [f"from {period.start}" for period in periods[::every]])
        panel.set_ylabel("Probability of at most this" if cumulative else "Density, each scaled to its peak")
        panel.set(xlabel="Recycling potential: share of cathode powder from the chain's own stock", xlim=(0, top))
        panel.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        return style.done([panel], legend)


def _worth_a_panel(peak_t: dict[tuple[str, str], float], show_empty: bool) -> list[tuple[str, str]]:
    """The zones and steps with the most capacity, and at least one. A step built nowhere is left out."""
    built = {step for (_, step), size in peak_t.items() if size} or {"recycling"}
    places = [(zone, step) for (zone, step), size in peak_t.items() if step in built and (size or show_empty)]
    largest = sorted(places, key=lambda place: -peak_t[place])[: style.MOST_PANELS]
    return [place for place in places if place in largest] or list(peak_t)[:1]


def _smoothed(shares: np.ndarray, weights: np.ndarray, top: float) -> tuple[np.ndarray, np.ndarray]:
    """A grid from 0 to `top`, and a Gaussian density on it, mirrored at 0 so that no mass leaks below."""
    grid = np.linspace(0, top, 300)
    counts, _ = np.histogram(shares, np.r_[grid, np.inf], weights=weights)
    direct, mirrored = ((grid[:, None] - centres) / (top / SMOOTHING_WIDTHS) for centres in (grid, -grid))
    return grid, np.exp(-(direct**2) / 2) @ counts + np.exp(-(mirrored**2) / 2) @ counts


class SolutionPlots(SharedPlots):
    """`solution.plot`. Each plot takes `ax` (one Axes for each panel, or a Figure) and returns the axes."""

    _result: SolutionTables

    def tree(self, ax: Where = None) -> Drawn:
        """An adaptive plan on its tree: each node's orders, or in a large tree all that it has ordered so far.

        Under unsure learning it is the decision tree, with the capacity of what learns.
        """
        trunk = self._result.trunk
        return draw_decision_tree(trunk, self._result.horizon, ax) if trunk else draw_tree(self._result, ax)

    def curves(self, ax: Where = None) -> Drawn:
        """The premiums of the possible learning curves, with a panel for each table."""
        return draw_curves(self._result.learning, ax)

    def convergence(self, ax: Where = None) -> Drawn:
        """The best cost and the proven bound after each pass on the full tree, and the gap between them."""
        table = self._result.history
        table = table[table["phase"] != "coarse"].replace([np.inf, -np.inf], np.nan)
        if table.empty:
            raise InputError("a fixed plan has no convergence to plot; solve the study")
        left, right = style.panels(ax, 2)
        scale, unit = style.scaled(table["cost_usd"], USD)
        passes = np.arange(1, len(table) + 1)
        [best] = left.plot(passes, table["cost_usd"] / scale, marker="o", markersize=4, color=style.BLUE)
        [bound] = left.plot(passes, table["lower_bound_usd"] / scale, marker="s", markersize=4, color=style.ORANGE)
        left.ticklabel_format(axis="y", useOffset=False)
        style.year_axis(
            left, xlabel="Pass", ylabel=f"{'Objective' if self._result.record.aversion else 'Expected cost'}, {unit}"
        )
        gaps = table["gap"].where(table["cost_usd"] != 0).clip(lower=SMALLEST_GAP)  # no gap is a share of 0
        right.semilogy(passes, gaps, marker="o", markersize=4, color=style.AXIS_GREY)
        asked = right.axhline(self._result.record.gap_asked, color=style.GREY, linestyle="--")
        style.year_axis(right, xlabel="Pass", ylabel="Relative gap")
        return style.done([left, right], {"best plan": best, "lower bound": bound, "gap asked for": asked})
