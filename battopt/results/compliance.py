"""How a plan fares under its recycled-content rules."""

from __future__ import annotations

from typing import NamedTuple

import pandas as pd

from battopt.results.difference import Difference
from battopt.words import listing, percent, tonnes


class Compliance(NamedTuple):
    """`table` has a row for each zone, metal and year with a target. `cost` is against the optimum with no rule."""

    cost: Difference
    shortfall_probability: float  # of any shortfall in any year
    table: pd.DataFrame

    def sentences(self) -> list[str]:
        lines = [f"The recycled-content rules cost {self.cost}."]
        if not self.shortfall_probability:
            return [*lines, "The targets are met in every scenario."]
        lines.append(f"Some target is missed with probability {percent(self.shortfall_probability)}.")
        for (zone, metal), rows in self.table.groupby(["zone", "metal"], sort=False):
            missed = rows[rows["shortfall_probability"] > 0]
            if len(missed):
                worst = missed.loc[missed["shortfall_t"].idxmax()]
                lines.append(
                    f"{metal} in {zone} can fall short in {len(missed)} of {len(rows)} years, most in {worst['year']}: "
                    f"{tonnes(worst['shortfall_t'])} of the {tonnes(worst['required_t'])} required, in expectation."
                )
        chances = self.table.groupby(["zone", "metal"])["shortfall_probability"].max()
        if met := [f"{metal} in {zone}" for (zone, metal), chance in chances.items() if not chance]:
            lines.append(f"The targets are always met for {listing(met)}.")
        return lines

    def __repr__(self) -> str:
        return "\n".join(self.sentences())
