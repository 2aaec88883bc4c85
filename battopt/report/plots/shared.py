"""The plots that solutions and rollouts both have."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from battopt.report.plots import style
from battopt.report.plots.sankey import Node, draw_sankey
from battopt.words import ENERGY_MJ, TONNES, USD

if TYPE_CHECKING:
    from battopt.api.rollout import Rollout
    from battopt.api.solution import Solution


class SharedPlots:
    """Each plot takes `ax` (one Axes for each panel, a Figure, or None for a new one) and returns the axes."""

    def __init__(self, result: Solution | Rollout) -> None:
        self._result, self._study, self._colours = result, result.study, style.colours(result.study.chain)

    def capacity(self, ax: Any = None) -> Any:
        """Installed capacity by zone and planning period (the paper's Figure 5). At most the 12 largest panels."""
        chain, plan, horizon = self._study.chain, self._result.plan, self._result._problem.horizon
        starts, steps = (
            [period.start for period in horizon.periods],
            {"recycling": list(chain.recyclers), "cathode lines": list(chain.lines)},
        )
        sizes = {
            (zone, step): {name: np.array([plan.installed_t(zone, name, year) for year in starts]) for name in names}
            for zone in chain.zone_names
            for step, names in steps.items()
        }
        final = {panel: sum(own[-1] for own in by_facility.values()) for panel, by_facility in sizes.items()}
        used = {step for (_, step), total in final.items() if total} or {"recycling"}
        shown = [panel for panel in sizes if panel[1] in used and (final[panel] or len(chain.zones) <= 3)]
        largest = sorted(shown, key=lambda panel: -final[panel])[: style.MOST_PANELS]
        shown = [panel for panel in shown if panel in largest] or list(sizes)[:1]
        axes, entries = style.panels(ax, len(shown), height=2.6 if len(shown) > 2 else 3.2), {}
        for own, (zone, step) in zip(axes, shown):
            most = max(total for panel, total in final.items() if panel[1] == step)
            (scale, unit), bottom = style.scaled(most, TONNES), np.zeros(len(starts))
            for name, size in sizes[zone, step].items():
                if size.any():
                    entries[name] = own.bar(
                        range(len(starts)),
                        size / scale,
                        0.75,
                        bottom=bottom,
                        color=self._colours[name],
                        edgecolor="white",
                        linewidth=0.5,
                    )
                    bottom = bottom + size / scale
            own.set(
                title=style.plain(f"{zone}: {step}"), xlim=(-0.6, len(starts) - 0.4), ylim=(0, 1.05 * most / scale or 1)
            )
            every = -(-len(starts) // 7)
            own.set_xticks(range(0, len(starts), every), map(str, starts[::every]))
            if final[zone, step]:
                own.set_ylabel(f"Capacity, {unit} a year")
            else:
                style.note(own, "nothing is built")
        style.legend(axes, entries)
        return style.done(axes)

    def flows(self, ax: Any = None) -> Any:
        """Where retired batteries go over the whole horizon, as a Sankey diagram of mean tonnes."""
        (own,), chain, table = style.panels(ax, height=4.6), self._study.chain, self._result.flows

        def total(flow: str, **named: Any) -> float:
            rows = table[table["flow"] == flow]
            for column, names in named.items():
                rows = rows[rows[column].isin([names] if isinstance(names, str) else names)]
            return float(rows["mass_t"].sum())

        kept = {name: 1 - total("sold", item=name) / (total("recovered", item=name) or 1) for name in chain.recovered}
        links: list[tuple[Node, Node, float]] = []
        for facility in chain.recyclers:
            links += [
                ((0, name), (1, facility), total("recycled", item=name, via=facility)) for name in chain.chemistry_names
            ]
        for name in chain.chemistry_names:
            links.append(((0, name), (1, "not recycled"), total("collected", item=name) - total("recycled", item=name)))
        won = {
            (facility, name): total("recovered", item=name, via=facility)
            for facility in chain.recyclers
            for name in kept
        }
        outlets = {
            "feed for lines": {name: share for name, share in kept.items() if name not in chain.powders},
            "powder kept": {name: share for name, share in kept.items() if name in chain.powders},
            "sold": {name: 1 - share for name, share in kept.items()},
        }
        for outlet, shares in outlets.items():
            links += [
                ((1, f), (2, outlet), sum(won[f, name] * share for name, share in shares.items()))
                for f in chain.recyclers
            ]
        links += [
            ((1, f), (2, "residue"), total("recycled", via=f) - total("recovered", via=f)) for f in chain.recyclers
        ]
        made, direct = (total("cathode_output"), sum(size for _, target, size in links if target[1] == "powder kept"))
        links += [
            (
                (2, "feed for lines"),
                (3, "powder for new\nbatteries"),
                min(made, sum(s for _, t, s in links if t[1] == "feed for lines")),
            )
        ]
        links += [((2, "powder kept"), (3, "powder for new\nbatteries"), direct)]
        links += [((2, "bought precursors"), (3, "powder for new\nbatteries"), made - links[-2][2])]
        if total("collected"):
            draw_sankey(own, links, self._colours)
        else:
            style.note(own, "no batteries retire")
        return style.done([own])

    def costs(self, ax: Any = None) -> Any:
        """Discounted cost by term."""
        terms = self._result.costs.groupby("term")["discounted_cost_usd"].sum().sort_values()
        (own,), (scale, unit) = style.panels(ax, height=0.6 + 0.28 * len(terms)), style.scaled(terms, USD)
        horizontal_bars(own, [term.replace("_", " ") for term in terms.index], terms.to_numpy() / scale)
        own.set_xlabel(f"Discounted cost, {unit}")
        return style.done([own])

    def impacts(self, ax: Any = None) -> Any:
        """Energy use and greenhouse gases in each year, in two panels."""
        axes, table = (style.panels(ax, 2), self._result.impacts.groupby("year")[["energy_mj", "ghg_t_co2e"]].sum())
        for own, column, name, units in zip(
            axes, table, ("Energy, {}", "Greenhouse gases, {} CO2e"), (ENERGY_MJ, TONNES)
        ):
            scale, unit = style.scaled(table[column], units)
            own.plot(table.index, table[column] / scale, color=style.BLUE)
            own.set(ylabel=name.format(unit) + " a year", ylim=(0, None))
            style.year_axis(own)
        return style.done(axes)

    def recycling_potential(self, ax: Any = None, *, cumulative: bool = False) -> Any:
        """Equation (12) by planning period: a smoothed density (Figure 6), or the distribution function (Figure 7)."""
        (values, weights), periods = self._result._potential, self._result._problem.horizon.periods
        (own,), entries = style.panels(ax, height=3.4), {}
        top = min(1.0, max(0.1, 1.15 * float(np.nan_to_num(values).max())))
        grid = np.linspace(0, top, 300)
        for row, (period, shade) in enumerate(zip(periods, colormaps["viridis"](np.linspace(0, 0.9, len(periods))))):
            known, name = (
                np.isfinite(values[:, row]),
                f"{period[0]}-{period[-1]}" if len(period) > 1 else str(period[0]),
            )
            shares, own_weights = values[known, row], weights[known] / (weights[known].sum() or 1)
            if known.any() and cumulative:
                order = np.argsort(shares)
                entries[name] = own.step(
                    np.r_[0, shares[order], top], np.r_[0, np.cumsum(own_weights[order]), 1], where="post", color=shade
                )[0]
            elif known.any():  # one ridge for each period, mirrored at 0 so that no mass leaks below it
                counts = np.histogram(shares, np.r_[grid, np.inf], weights=own_weights)[0]
                density = sum(
                    np.exp(-(((grid[:, None] - sign * grid) / (top / 60)) ** 2) / 2) @ counts for sign in (1, -1)
                )
                own.fill_between(grid, row, row + 0.9 * density / np.max(density), color=shade, alpha=0.8, linewidth=0)
        if cumulative:
            own.set_ylabel("Probability of at most this")
            style.legend([own], entries)
        else:
            every = -(-len(periods) // 12)
            own.set_yticks(range(0, len(periods), every), [f"from {period.start}" for period in periods[::every]])
            own.set_ylabel("Density, each scaled to its peak")
        own.set(xlabel="Recycling potential: share of cathode powder from the chain's own stock", xlim=(0, top))
        own.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        return style.done([own])


def horizontal_bars(ax: Axes, labels: list[str], values: np.ndarray, colours: Any = None) -> None:
    bars = ax.barh(
        range(len(labels)), values, color=colours or [style.BLUE if value >= 0 else style.ORANGE for value in values]
    )
    ax.bar_label(
        bars,
        [f"{value:,.{0 if abs(value) >= 100 else 1 if abs(value) >= 1 else 2}f}" for value in values],
        padding=3,
        fontsize=8,
    )
    sideways(ax, labels)


def sideways(ax: Axes, labels: list[str]) -> None:
    ax.set_yticks(range(len(labels)), map(style.plain, labels))
    ax.axvline(0, color="#333333", linewidth=0.8)
    ax.grid(visible=False, axis="y")
    ax.grid(axis="x", color="#e5e5e5")
    ax.use_sticky_edges = False
    ax.margins(x=0.1, y=0.02)
