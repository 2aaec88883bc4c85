"""`solution.plot`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from battopt.errors import InputError
from battopt.report.plots import style
from battopt.report.plots.shared import SharedPlots
from battopt.words import USD

if TYPE_CHECKING:
    from battopt.api.solution import Solution


class SolutionPlots(SharedPlots):
    """`solution.plot`. Each plot takes `ax` (one Axes for each panel, or a Figure) and returns the axes."""

    _result: Solution

    def convergence(self, ax: Any = None) -> Any:
        """The best cost and the proven bound after each pass on the full tree, and the gap between them."""
        table = self._result.history
        table = table[table["phase"] != "coarse"].replace([np.inf, -np.inf], np.nan)
        if table.empty:
            raise InputError("a fixed plan has no convergence to plot; solve the study")
        (left, right), (scale, unit) = style.panels(ax, 2), style.scaled(table["cost_usd"], USD)
        passes = np.arange(1, len(table) + 1)
        entries = {
            name: left.plot(passes, table[column] / scale, marker=marker, markersize=4, color=colour)[0]
            for name, column, colour, marker in (
                ("best plan", "cost_usd", style.BLUE, "o"),
                ("lower bound", "lower_bound_usd", style.ORANGE, "s"),
            )
        }
        left.set(xlabel="Pass", ylabel=f"Expected cost, {unit}")
        left.ticklabel_format(axis="y", useOffset=False)
        right.semilogy(passes, table["gap"].clip(lower=1e-10), marker="o", markersize=4, color="#333333")
        entries["gap asked for"] = right.axhline(self._result._gap_asked, color=style.GREY, linestyle="--")
        right.set(xlabel="Pass", ylabel="Relative gap")
        for own in left, right:
            style.year_axis(own)
        style.legend([left, right], entries)
        return style.done([left, right])
