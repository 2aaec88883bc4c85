"""`study.plot`: what the tree holds."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from battopt.domain.conditions import Conditions
from battopt.report.plots import style
from battopt.words import TONNES

if TYPE_CHECKING:
    from battopt.api.study import Study

MOST_LINES = 200


class StudyPlots:
    """One faint line for each scenario, or for 200 spread evenly over a larger tree."""

    def __init__(self, study: Study) -> None:
        self._study, routes = study, study.futures.routes
        chosen = np.unique(np.linspace(0, len(routes) - 1, MOST_LINES).round().astype(int))
        self._paths = [study.adjusted(study.futures.scenario(routes[i])) for i in chosen]

    def _lines(self, read: Callable[[Conditions], np.ndarray]) -> np.ndarray:
        return np.unique([read(path) for path in self._paths], axis=0)

    def _draw(self, ax: Axes, lines: np.ndarray, label: str) -> None:
        ax.plot(
            self._study.horizon.years, lines.T, color=style.BLUE, alpha=max(0.15, 1 / len(lines) ** 0.4), linewidth=1
        )
        ax.set(ylabel=style.plain(label), ylim=(0, None))
        style.year_axis(ax)

    def volumes(self, ax: Any = None, *, chemistry: str | None = None) -> Any:
        """New and retired batteries in all zones, in two panels (the paper's Figure 2)."""
        chain, axes = self._study.chain, style.panels(ax, 2)
        chosen = [chain.chemistry_names[chain.chemistry(chemistry).name]] if chemistry else slice(None)
        for own, figure, name in zip(axes, ("demand_t", "supply_t"), ("New", "Retired")):
            lines = self._lines(lambda path: getattr(path, figure)[:, :, chosen].sum(axis=(1, 2)))  # noqa: B023
            scale, unit = style.scaled(lines, TONNES)
            self._draw(own, lines / scale, f"{name} {chemistry or 'batteries'}, {unit} a year")
        return style.done(axes)

    def prices(self, material: str, ax: Any = None) -> Any:
        """The value of a material, averaged over zones (Figure 3)."""
        chain, axes = self._study.chain, style.panels(ax)
        column = chain.material_names[chain.material(material).name]
        lines = self._lines(lambda path: chain.material_prices(path.metal_usd_per_kg)[1][:, :, column].mean(axis=1))
        self._draw(axes[0], lines, f"Value of {material}, USD/kg")
        return style.done(axes)
