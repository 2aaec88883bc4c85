"""Learning: the possible curves, and the plan as a decision tree."""

import functools
import itertools
import math
from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, NullLocator

from battopt.domain import Horizon, Learning
from battopt.errors import InputError
from battopt.report.plots import style
from battopt.report.plots.style import Drawn, Where
from battopt.results.decision_tree import Fork
from battopt.words import percent, tonnes

MOST_IN_LEGEND = 10  # curves; more are told apart by their shade alone
MOST_POINTS_LABELLED, MOST_YEARS_LABELLED = 7, 10
LONGEST_NAME = 36  # letters of a branch's curves beside the axis
MARGIN = 3  # the axis of capacity reaches this many times below the first point, and past the last


def draw_curves(learning: Sequence[Learning], ax: Where) -> Drawn:
    if not learning:
        raise InputError("the study has no learning, so there are no curves to plot; add a [[learning]] table")
    axes = style.panels(ax, len(learning), columns=1 if len(learning) == 1 else 2, height=3.2)
    for panel, each in zip(axes, learning):
        points, curves = each.points_t_per_year, each.possible_curves
        edges_t, is_few = [points[0] / MARGIN, *points[:-1], points[-1] * MARGIN], len(curves) <= MOST_IN_LEGEND
        colours = style.PALETTE if is_few else colormaps["viridis"](np.linspace(0, 0.9, len(curves)))
        steps = [
            # Where curves agree, the wider ones still show around the narrower.
            panel.stairs(curve.premium_usd_per_kg, edges_t, baseline=None, color=colour, linewidth=width)
            for curve, colour, width in zip(curves, colours, np.linspace(3.5 if is_few else 1, 1, len(curves)))
        ]
        panel.set(xscale="log", xlim=(edges_t[0], edges_t[-1]), ylabel="Premium, USD/kg in each year")
        panel.set_xlabel(style.plain(f"All {each.name} that has been built, a year (logarithmic)"))
        panel.set_xticks(points[:: math.ceil(len(points) / MOST_POINTS_LABELLED)])
        panel.xaxis.set(major_formatter=FuncFormatter(lambda t, _: tonnes(t)), minor_locator=NullLocator())
        top = max(max(curve.premium_usd_per_kg) for curve in curves) or 1.0
        panel.set_ylim(-0.03 * top, 1.08 * top)
        if is_few and curves[1:]:
            box = panel.legend(
                steps, ["x"] * len(steps), frameon=False, loc="upper left", bbox_to_anchor=(1, 1), fontsize=8
            )
            for text, curve in zip(box.get_texts(), curves):
                text.set_text(style.plain(f"{_short(curve.name)} ({percent(curve.probability)})"))
    return style.done(axes)


def draw_decision_tree(trunk: Fork, horizon: Horizon, ax: Where) -> Drawn:
    """Each branch has a row, and runs along the years from its news to the next."""
    forks, colours = list(trunk.with_all_below()), dict(zip(trunk.built_t, itertools.cycle(style.PALETTE)))
    [panel] = style.panels(ax, height=0.9 + (0.25 + 0.2 * len(colours)) * len(forks))
    rows, end = {fork.number: row for row, fork in enumerate(forks)}, horizon.last_year + 1
    for row, fork in enumerate(forks):
        start, parts = fork.known_from or horizon.first_year, fork.forks[0].known_from if fork.forks else None
        stop = max([parts or end, *(order.first_year for order in fork.orders)])
        panel.plot([start, stop], [row, row], color=style.GREY, linewidth=0.8 + 3 * fork.probability, zorder=1)
        if parts:
            panel.plot([parts] * 2, [row, rows[fork.forks[-1].number]], color=style.GREY, linewidth=0.8, zorder=1)
            panel.scatter(parts, row, 70, "white", marker="D", edgecolors=style.INK, zorder=2)
        _mark_orders(panel, fork, (start, row), colours)
    panel.set_yticks(range(len(forks)), [style.plain(_label(fork)) for fork in forks], fontsize=9)
    panel.set_xticks(horizon.period_starts[:: math.ceil(len(horizon.periods) / MOST_YEARS_LABELLED)])
    panel.set(xlim=(horizon.first_year - 0.02 * len(horizon.years), end), ylim=(len(forks) - 0.6, -0.8))
    panel.grid(visible=False, axis="y")
    panel.grid(axis="x", color=style.GRID_GREY)
    panel.tick_params(axis="y", length=0)
    panel.spines["left"].set_visible(False)
    legend: dict[str, Artist] = {
        f"all {name} so far, a year": Line2D([], [], color=colour, marker="o", linestyle="")
        for name, colour in colours.items()
    }
    if trunk.forks:
        legend["a premium is known"] = Line2D([], [], color=style.INK, marker="D", mfc="white", linestyle="")
    return style.done([panel], legend)


def _mark_orders(panel: Axes, fork: Fork, start: tuple[int, int], colours: dict[str, str]) -> None:
    for number, (name, built_t) in enumerate(fork.built_t.items()):
        write = functools.partial(panel.annotate, xytext=(6, 5 + 10 * number), textcoords="offset points", fontsize=8)
        for year, total_t in built_t.items():
            panel.scatter(year, start[1], 25, colours[name], zorder=3)
            write(tonnes(total_t), (year, start[1]), color=colours[name])
        if not built_t and not fork.forks:
            write(style.plain(f"no {'more ' * (name in fork.built_before)}{name}"), start, color=style.NOTE_GREY)


def _label(fork: Fork) -> str:
    return f"If {_short(fork.label)} ({percent(fork.probability)})" if fork.number else "Whatever the curve"


def _short(name: str) -> str:
    return name if len(name) <= LONGEST_NAME else f"{name[:LONGEST_NAME]}…"
