"""A Sankey diagram in columns. Matplotlib's own draws arrows around a single node, which does not suit a chain."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes

from battopt.report.plots.style import GREY, plain
from battopt.words import tonnes

Node = tuple[int, str]  # a column and a name
WIDTH, GAP = 0.06, 0.075  # of a node, in columns; between nodes, as a share of the tallest column


def draw_sankey(ax: Axes, links: Sequence[tuple[Node, Node, float]], colours: Mapping[str, str]) -> None:
    largest = max(size for _, _, size in links)
    links = [link for link in links if link[2] > 1e-4 * largest]
    inflow, outflow = defaultdict(float), defaultdict(float)  # type: ignore[var-annotated]
    for source, target, size in links:
        outflow[source] += size
        inflow[target] += size
    sizes = {node: max(inflow[node], outflow[node]) for link in links for node in link[:2]}
    columns = [[node for node in sizes if node[0] == column] for column in range(1 + max(node[0] for node in sizes))]
    gap = GAP * max(sum(sizes[node] for node in column) for column in columns)
    tops = {}
    for column in columns:
        top = 0.0
        for node in column:
            tops[node], top = top, top + sizes[node] + gap

    leaving, arriving, along = dict(tops), dict(tops), np.linspace(0, 1, 40)
    ease = along**2 * (3 - 2 * along)
    for source, target, size in sorted(links, key=lambda link: (tops[link[0]], tops[link[1]])):
        x = source[0] + WIDTH + along * (target[0] - source[0] - WIDTH)
        edge = leaving[source] + ease * (arriving[target] - leaving[source])
        ax.fill_between(x, edge, edge + size, color=colours.get(source[1], GREY), alpha=0.35, linewidth=0)
        leaving[source] += size
        arriving[target] += size
    for node, top in tops.items():
        ax.fill_between(
            [node[0], node[0] + WIDTH], top, top + sizes[node], color=colours.get(node[1], "#555555"), linewidth=0
        )
        at, side = (node[0] - 0.03, "right") if node[0] == 0 else (node[0] + WIDTH + 0.03, "left")
        ax.text(at, top + sizes[node] / 2, f"{plain(node[1])}\n{tonnes(sizes[node])}", ha=side, va="center", fontsize=8)
    ax.set_xlim(-0.5, len(columns) - 0.25)
    ax.invert_yaxis()
    ax.set_axis_off()
