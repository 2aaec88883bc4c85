"""One look for every plot. Nothing here touches matplotlib's global settings."""

from __future__ import annotations

import csv
import functools
import itertools
from collections.abc import Iterable, Sequence
from importlib import resources
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from battopt.domain.chain import SupplyChain
from battopt.errors import InputError
from battopt.report.plots import fonts
from battopt.words import Units, unit_for

# Okabe and Ito's colours and then Paul Tol's, which readers with colour blindness can tell apart.
PALETTE = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#332288", "#999933", "#882255", "#44AA99")
SPARE = ("#E69F00", "#CC79A7", "#56B4E9", "#117733", "#661100", "#6699CC", "#CC6677", "#555555")
BLUE, ORANGE, GREY = PALETTE[0], PALETTE[1], "#999999"
MOST_PANELS = 12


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


def scaled(values: Any, units: Units) -> tuple[float, str]:
    finite = np.asarray(values, dtype=float)
    return unit_for(float(abs(finite[np.isfinite(finite)]).max(initial=0)), units)


def panels(ax: Any, count: int = 1, columns: int = 2, height: float = 3.0, **shared: Any) -> list[Axes]:
    """The axes to draw on: those given, a new pyplot figure for None, or panels added to a Figure."""
    if ax is None or isinstance(ax, Figure):
        if ax is None:
            from matplotlib import pyplot

            ax = pyplot.figure()
        columns = min(columns, count)
        rows = -(-count // columns)
        ax.set_size_inches(8.5, height * rows + 0.6)
        ax.set_layout_engine("constrained")
        axes = list(ax.subplots(rows, columns, squeeze=False, **shared).ravel())
        for unused in axes[count:]:
            unused.remove()
        axes = axes[:count]
    else:
        axes = list(np.ravel(ax))
        if len(axes) != count:
            raise InputError(f"this plot has {count} panels; pass that many axes, or none")
    for own in axes:
        own.spines[["top", "right"]].set_visible(False)
        own.grid(axis="y", color="#e5e5e5")
        own.set_axisbelow(True)
    return axes


def year_axis(ax: Axes) -> None:
    ax.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
    ax.ticklabel_format(axis="x", useOffset=False)


def legend(axes: Sequence[Axes], entries: dict[str, Any]) -> None:
    """Below the panels. Labels are set afterwards, since matplotlib hides those that start with an underscore."""
    if entries:
        figure, blanks = axes[0].figure, ["x"] * len(entries)
        owns_figure = (
            isinstance(figure, Figure) and len(figure.axes) == len(axes) and figure.get_layout_engine() is not None
        )
        columns = max(1, min(len(entries), 100 // (max(map(len, entries)) + 7)))
        if owns_figure:
            box = figure.legend(entries.values(), blanks, loc="outside lower center", ncols=columns, frameon=False)
        else:
            box = axes[0].legend(entries.values(), blanks, frameon=False)
        for text, label in zip(box.get_texts(), entries):
            text.set_text(plain(label))


def bands(ax: Axes, x: Iterable[float], table: Any, colour: str, scale: float = 1.0) -> Any:
    """The median, with the central 50% and 90% around it."""
    for low, high in ("q05", "q95"), ("q25", "q75"):
        ax.fill_between(x, table[low] / scale, table[high] / scale, color=colour, alpha=0.2, linewidth=0)  # type: ignore[arg-type]
    return ax.plot(x, table["q50"] / scale, color=colour)[0]  # type: ignore[arg-type]


def note(ax: Axes, text: str) -> None:
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", color="#666666")
    ax.set_yticks([])


def done(axes: Sequence[Axes]) -> Any:
    """Find fonts for the text, and return the axes."""
    fonts.lend_fonts(axes[0].figure)
    return axes[0] if len(axes) == 1 else np.array(axes)
