"""`study.plot`: what the tree holds."""

from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes

from battopt.domain import Conditions
from battopt.report.plots import style
from battopt.report.plots.style import Drawn, Where
from battopt.words import TONNES

MOST_LINES = 200  # more only darken the picture


class StudyPlots:
    """One faint line for each scenario, or for 200 spread evenly over a larger tree."""

    def __init__(self, scenarios: int, path: Callable[[int], Conditions]) -> None:
        chosen = np.unique(np.linspace(0, scenarios - 1, MOST_LINES).round().astype(int))
        self._paths = [path(number) for number in chosen]
        self._chain, self._years = self._paths[0].chain, self._paths[0].years

    def _draw(self, panel: Axes, lines: np.ndarray, label: str) -> None:
        alpha = max(0.15, 1 / len(lines) ** 0.4)
        panel.plot(self._years, lines.T, color=style.BLUE, alpha=alpha, linewidth=1)
        style.year_axis(panel, ylabel=style.plain(label), ylim=(0, None))

    def volumes(self, ax: Where = None, *, chemistry: str | None = None) -> Drawn:
        """New and retired batteries in all zones, in two panels (the paper's Figure 2)."""
        axes = style.panels(ax, 2)
        chain = self._chain
        chosen = [chain.chemistry_names[chain.chemistry(chemistry).name]] if chemistry else slice(None)
        for panel, figure, name in zip(axes, ("demand_t", "supply_t"), ("New", "Retired")):
            lines = np.unique([getattr(path, figure)[:, :, chosen].sum(axis=(1, 2)) for path in self._paths], axis=0)
            scale, unit = style.scaled(lines, TONNES)
            self._draw(panel, lines / scale, f"{name} {chemistry or 'batteries'}, {unit} a year")
        return style.done(axes)

    def prices(self, material: str, ax: Where = None) -> Drawn:
        """The value of a material, averaged over zones (Figure 3)."""
        [panel] = style.panels(ax)
        chain = self._chain
        column = chain.material_names[chain.material(material).name]
        prices = (chain.material_prices(path.metal_usd_per_kg) for path in self._paths)
        lines = np.unique([values[:, :, column].mean(axis=1) for _, values in prices], axis=0)
        self._draw(panel, lines, f"Value of {material}, USD/kg")
        return style.done([panel])
