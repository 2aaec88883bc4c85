"""One look for every plot. Nothing here touches matplotlib's global settings."""

import csv
import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from importlib import resources

import numpy as np
import pandas as pd
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from battopt.domain import SupplyChain
from battopt.errors import InputError
from battopt.report.plots import fonts
from battopt.words import Units, unit_for

Where = Axes | Sequence[Axes] | np.ndarray | Figure | None  # a plot's `ax`; None asks for a new figure
Drawn = Axes | np.ndarray  # what a plot returns: its panel, or an array if it has several
Legend = Mapping[str, Artist]  # each label, and what it stands for

# Okabe and Ito's colours and then Paul Tol's, which readers with colour blindness can tell apart.
PALETTE = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#332288", "#999933", "#882255", "#44AA99")
SPARE = ("#E69F00", "#CC79A7", "#56B4E9", "#117733", "#661100", "#6699CC", "#CC6677", "#555555")
BLUE, ORANGE, GREY = PALETTE[0], PALETTE[1], "#999999"
INK, AXIS_GREY, NOTE_GREY, GRID_GREY = "#222222", "#333333", "#666666", "#e5e5e5"
MOST_PANELS = 12  # more no longer fit on a page


@functools.cache
def _fixed_colours() -> dict[str, str]:
    text = resources.files("battopt").joinpath("data/colours.csv").read_text(encoding="utf-8")
    return {row["name"]: row["colour"] for row in csv.DictReader(text.splitlines())}


def colours(chain: SupplyChain) -> dict[str, str]:
    """For each recycling facility and chemistry. A cathode line has the colour of its chemistry."""
    spare = itertools.cycle(SPARE)
    found = {name: _fixed_colours().get(name) or next(spare) for name in (*chain.recyclers, *chain.chemistry_names)}
    by_powder = {chemistry.cathode: found[chemistry.name] for chemistry in chain.chemistries}
    return found | {name: by_powder[line.powder] for name, line in chain.lines.items()}


def plain(text: object) -> str:
    """Keeps a user's text from being read as mathematics."""
    return str(text).replace("$", r"\$")


def scaled(values: ArrayLike, units: Units) -> tuple[float, str]:
    """The divisor and the name of the unit that suits the largest finite value."""
    sizes = np.abs(np.asarray(values, dtype=float))
    return unit_for(float(sizes[np.isfinite(sizes)].max(initial=0)), units)


def largest(sizes: pd.Series, most: int) -> pd.Index:
    """The labels of the largest sizes, in the order that they had. There may be none."""
    return sizes.index[sizes.index.isin(sizes.astype(float).nlargest(most).index)]


def panels(ax: Where, count: int = 1, columns: int = 2, height: float = 3.0) -> list[Axes]:
    """The axes to draw on: those given, a new pyplot figure for None, or panels added to a Figure."""
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure()
    if isinstance(ax, Figure):
        columns = min(columns, count)
        rows = math.ceil(count / columns)
        ax.set_size_inches(8.5, height * rows + 0.6)
        ax.set_layout_engine("constrained")
        axes = list(ax.subplots(rows, columns, squeeze=False).ravel())
        while len(axes) > count:
            axes.pop().remove()
    else:
        axes = list(np.asarray(ax).ravel())
        if len(axes) != count:
            raise InputError(f"this plot has {count} panels; pass that many axes, or none")
    for panel in axes:
        panel.spines[["top", "right"]].set_visible(False)
        panel.grid(axis="y", color=GRID_GREY)
        panel.set_axisbelow(True)
    return axes


def year_axis(panel: Axes, **settings: object) -> None:
    """Whole numbers along the bottom, for years or passes. `settings` are those of `Axes.set`."""
    panel.set(**settings)
    panel.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    panel.ticklabel_format(axis="x", useOffset=False)


def sideways(panel: Axes, labels: Sequence[str], xlabel: str) -> None:
    """Axes for horizontal bars, with one label for each."""
    panel.set_yticks(range(len(labels)), map(plain, labels))
    panel.set_xlabel(xlabel)
    panel.axvline(0, color=AXIS_GREY, linewidth=0.8)
    panel.grid(visible=False, axis="y")
    panel.grid(axis="x", color=GRID_GREY)
    panel.use_sticky_edges = False
    panel.margins(x=0.1, y=0.02)


def bands(panel: Axes, years: ArrayLike, table: pd.DataFrame, colour: str, scale: float = 1.0) -> Artist:
    """The median, with the central 50% and 90% around it."""
    for low, high in ("q05", "q95"), ("q25", "q75"):
        panel.fill_between(years, table[low] / scale, table[high] / scale, color=colour, alpha=0.2, linewidth=0)
    return panel.plot(years, table["q50"] / scale, color=colour)[0]


def note(panel: Axes, text: str) -> None:
    panel.text(0.5, 0.5, text, transform=panel.transAxes, ha="center", va="center", color=NOTE_GREY)
    panel.set_yticks([])


def _add_legend(axes: Sequence[Axes], legend: Legend) -> None:
    """Below the panels. Labels are set afterwards, since matplotlib hides those that start with an underscore."""
    figure = axes[0].figure
    blanks = ["x"] * len(legend)
    if isinstance(figure, Figure) and len(figure.axes) == len(axes) and figure.get_layout_engine() is not None:
        columns = max(1, min(len(legend), 100 // (max(map(len, legend)) + 7)))  # a row holds 100 letters, a key 7
        box = figure.legend(legend.values(), blanks, loc="outside lower center", ncols=columns, frameon=False)
    else:  # the figure is the user's
        box = axes[0].legend(legend.values(), blanks, frameon=False)
    for text, label in zip(box.get_texts(), legend):
        text.set_text(plain(label))


def done(axes: Sequence[Axes], legend: Legend | None = None) -> Drawn:
    """Add the legend, find fonts for the text, and return the axes."""
    if legend:
        _add_legend(axes, legend)
    fonts.lend_fonts(axes[0].figure)
    return axes[0] if len(axes) == 1 else np.array(axes)
