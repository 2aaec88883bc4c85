"""A Sankey diagram in columns. Matplotlib's own draws arrows around a single node, which does not suit a chain."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes

from battopt.report.plots.style import GREY, plain
from battopt.words import tonnes

WIDTH, GAP = 0.06, 0.075  # of a bar, in columns; between bars, as a share of the tallest column
THINNEST_LINK = 1e-4  # as a share of the thickest; a thinner one cannot be seen, but its label would be


class Bar(NamedTuple):
    column: int
    name: str


class Link(NamedTuple):
    source: Bar
    target: Bar
    mass_t: float


def draw_sankey(panel: Axes, links: Sequence[Link], colours: Mapping[str, str]) -> None:
    thickest = max(link.mass_t for link in links)
    links = [link for link in links if link.mass_t > THINNEST_LINK * thickest]
    inflow = {bar: 0.0 for link in links for bar in (link.source, link.target)}
    outflow = dict(inflow)
    for link in links:
        outflow[link.source] += link.mass_t
        inflow[link.target] += link.mass_t
    sizes = {bar: max(inflow[bar], outflow[bar]) for bar in inflow}
    columns = [[bar for bar in sizes if bar.column == column] for column in range(1 + max(bar.column for bar in sizes))]
    gap = GAP * max(sum(sizes[bar] for bar in column) for column in columns)
    tops = {}
    for column in columns:
        top = 0.0
        for bar in column:
            tops[bar] = top
            top = top + sizes[bar] + gap

    leaving, arriving = dict(tops), dict(tops)  # where the next link meets each bar
    along = np.linspace(0, 1, 40)
    ease = along**2 * (3 - 2 * along)
    for source, target, mass_t in sorted(links, key=lambda link: (tops[link.source], tops[link.target])):
        x = source.column + WIDTH + along * (target.column - source.column - WIDTH)
        edge = leaving[source] + ease * (arriving[target] - leaving[source])
        panel.fill_between(x, edge, edge + mass_t, color=colours.get(source.name, GREY), alpha=0.35, linewidth=0)
        leaving[source] += mass_t
        arriving[target] += mass_t
    for bar, top in tops.items():
        left, right = bar.column, bar.column + WIDTH
        panel.fill_between([left, right], top, top + sizes[bar], color=colours.get(bar.name, "#555555"), linewidth=0)
        at, side = (left - 0.03, "right") if bar.column == 0 else (right + 0.03, "left")
        label = f"{plain(bar.name)}\n{tonnes(sizes[bar])}"
        panel.text(at, top + sizes[bar] / 2, label, ha=side, va="center", fontsize=8)
    panel.set_xlim(-0.5, len(columns) - 0.25)
    panel.invert_yaxis()
    panel.set_axis_off()
