"""`solution.plot`."""

from __future__ import annotations

import numpy as np

from battopt.errors import InputError
from battopt.report.plots import style
from battopt.report.plots.shared import SharedPlots
from battopt.report.plots.style import Drawn, Where
from battopt.results.solution import SolutionTables
from battopt.words import USD

SMALLEST_GAP = 1e-10  # a logarithmic axis cannot show a gap of 0


class SolutionPlots(SharedPlots):
    """`solution.plot`. Each plot takes `ax` (one Axes for each panel, or a Figure) and returns the axes."""

    _result: SolutionTables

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
        style.year_axis(left, xlabel="Pass", ylabel=f"Expected cost, {unit}")
        right.semilogy(passes, table["gap"].clip(lower=SMALLEST_GAP), marker="o", markersize=4, color=style.AXIS_GREY)
        asked = right.axhline(self._result.record.gap_asked, color=style.GREY, linestyle="--")
        style.year_axis(right, xlabel="Pass", ylabel="Relative gap")
        return style.done([left, right], {"best plan": best, "lower bound": bound, "gap asked for": asked})
