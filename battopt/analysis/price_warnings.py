"""Prices of powders, salts and scrap that do not fit the prices of their metals."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from battopt.domain import SupplyChain
from battopt.words import count

MOST_NAMED = 4


class Margin(NamedTuple):
    """The most that conversion plausibly adds to the value of the metals."""

    usd_per_kg: float
    share: float


# Estimates, at about twice the margins of the Chinese quotes of 2025 and 2026, since plants elsewhere cost more.
POWDER, SALT, NONE = Margin(4.0, 0.5), Margin(1.0, 0.35), Margin(0.0, 0.1)
LEAST_NEW, LEAST_RECOVERED = 0.7, 0.5  # of the metals' value: salts do trade at a discount, and scrap at more


class Quote(NamedTuple):
    what: str
    usd_per_kg: float
    metals_usd_per_kg: float
    least_share: float
    margin: Margin

    @property
    def misfit(self) -> float:
        """How far it lies outside what is plausible, as a share of that."""
        least = self.least_share * self.metals_usd_per_kg
        most = (1 + self.margin.share) * self.metals_usd_per_kg + self.margin.usd_per_kg
        return max(self.usd_per_kg / most - 1, 1 - self.usd_per_kg / least if least else 0.0, 0.0)


def unfitting_prices(chain: SupplyChain) -> list[str]:
    """One warning for all. Prices move with their metals, so they need only fit at the reference prices."""
    wrong = sorted((q for q in _quotes(chain) if q.metals_usd_per_kg and q.misfit), key=lambda quote: -quote.misfit)
    if not wrong:
        return []
    named = [f"{q.what} at {q.usd_per_kg:.3g} USD/kg, with metals worth {q.metals_usd_per_kg:.3g}" for q in wrong]
    more = [f"and {count(len(named) - MOST_NAMED, 'more price')}"] * (len(named) > MOST_NAMED)
    fault = f"prices do not fit their metals and a conversion cost: {'; '.join([*named[:MOST_NAMED], *more])}"
    return [f"{fault}. Take the tables prices and metals from one date"]


def _quotes(chain: SupplyChain) -> Iterator[Quote]:
    def metals_usd(materials_kg: dict[str, float]) -> float:
        return sum(chain.metal_kg(materials_kg, metal) * usd for metal, usd in chain.metals.items())

    reagents = (name for process in chain.recyclers.values() for r in process.recipes.values() for name in r.materials)
    bought = {*chain.powders, *chain.precursors, *reagents}
    for material, value in zip(chain.materials, chain.recovered_usd_per_kg.tolist()):
        name, worth = material.name, metals_usd({material.name: 1.0})
        margin = POWDER if name in chain.powders else SALT
        if is_bought := name in bought and material.usd_per_kg is not None:
            yield Quote(name, material.usd_per_kg or 0.0, worth, LEAST_NEW, margin)
        if name in chain.intermediates:  # it may have no buyer
            yield Quote(name, max(value, material.usd_per_kg or 0.0), worth, 0.0, NONE)
        elif name in chain.recovered and not (is_bought and value == material.usd_per_kg):
            yield Quote(f"recovered {name}", value, worth, 0.0 if material.payables else LEAST_RECOVERED, margin)
    for chemistry, usd_per_kg in zip(chain.chemistries, chain.feed_prices(np.array(list(chain.metals.values())))):
        yield Quote(f"{chemistry.name} as feed", max(usd_per_kg, 0.0), metals_usd(dict(chemistry.inputs)), 0.0, SALT)
