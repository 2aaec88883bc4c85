"""A solved market: the exporter's best offer and what follows from it, beside the competitive market."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import pandas as pd

from battopt import report
from battopt.api.saving import Saveable
from battopt.errors import InputError
from battopt.files.format_1 import StoredElsewhere
from battopt.metal_market import sentences
from battopt.metal_market.outcome import Figures, MarketOutcome
from battopt.metal_market.published import beside_published
from battopt.metal_market.search import MarketProgress, MarketProof
from battopt.results.bounds import relative_gap

if TYPE_CHECKING:
    from battopt.metal_market.market import MetalMarket
    from battopt.metal_market.plots import MarketPlots

TABLES = "prices", "by_year", "supply", "fringe_capacity"


class Rounds(NamedTuple):
    """Of an alternation that has led to a solution. `status` is that of an `Alternation`."""

    status: str
    table: pd.DataFrame


class MarketSolution(MarketOutcome, Saveable):
    """What `MetalMarket.solve` returns. `competitive` is the same market with a leader who sells at cost.

    `status` is `optimal` (the gap asked for is proven), `time_limit`, `interrupted` or `stalled`. The bound is on the
    leader's profit alone: offers within the gap can bring other prices. Set `rivals` to some solved markets by
    name, with the base first, to have them compared in the report and saved.
    """

    def __init__(
        self,
        market: MetalMarket,
        figures: Figures,
        competitive: Figures,
        proof: MarketProof,
        steps: Sequence[MarketProgress],
    ) -> None:
        super().__init__(market, figures)
        self.competitive, self.proof, self.steps = MarketOutcome(market, competitive), proof, steps
        self.status, self.upper_bound_usd = proof.status, max(proof.upper_bound_usd, self.leader_profit_usd)
        self.rivals: Mapping[str, MarketSolution] = {}
        self.rounds: Rounds | None = None

    @property
    def gap(self) -> float:
        """(upper bound - profit) / profit."""
        return relative_gap(-self.leader_profit_usd, -self.upper_bound_usd)

    @property
    def by_year(self) -> pd.DataFrame:
        """As for `competitive`, with `withheld_t`: the leader's competitive sales less its offer."""
        table = super().by_year
        table.insert(2, "withheld_t", self.competitive.figures.offer_t - self.figures.offer_t)
        return table

    @property
    def withheld_t(self) -> float:
        """Over all years. A year in which the leader floods the market counts against it."""
        return float(self.by_year["withheld_t"].sum())

    @property
    def published(self) -> pd.DataFrame:
        """The figures of the market's table `published`, each beside this solution's and the competitive market's."""
        return beside_published(self, self.competitive)

    @property
    def compared(self) -> pd.DataFrame:
        return compare_markets(self.rivals)

    @property
    def plot(self) -> MarketPlots:
        from battopt.metal_market.plots import MarketPlots  # matplotlib is slow to import

        return MarketPlots(self)

    def summary(self) -> str:
        return "\n".join(sentences.summary(self))

    def page(self) -> report.Page:
        from battopt.metal_market.page import market_page

        return market_page(self)

    def tables(self) -> dict[str, pd.DataFrame]:
        """Every table, by the name that its CSV file and its sheet get. `case` is `exporter` or `competitive`."""
        cases, tables = {"exporter": self, "competitive": self.competitive}, {}
        for name in TABLES:
            tables[name] = _by_case(cases, name)
        tables["history"] = pd.DataFrame(self.steps).assign(gap=[step.gap for step in self.steps])
        if self.market.metal and self.market.currency == "USD":  # in the form of a study's table `paths`
            path = {"year": self.market.years, "quantity": "metal_usd_per_kg", "item": self.market.metal}
            tables["price_path"] = pd.DataFrame(path | {"value": self.figures.home_usd_per_kg})
        if len(published := self.published):
            tables["beside_published"] = published
        if self.rivals:
            tables["cases"] = self.compared
            tables |= {f"{name}_by_case": _by_case(self.rivals, name) for name in ("prices", "supply")}
        if self.rounds:
            tables["rounds"] = self.rounds.table
        return tables

    def headline(self) -> dict[str, object]:
        market, proof = self.market, self.proof
        headline = {"title": market.title, "metal": market.metal, "currency": market.currency, "status": self.status}
        return {
            **headline,
            **self.totals(),
            **{name: getattr(self, name) for name in ("upper_bound_usd", "gap", "withheld_t")},
            "competitive": self.competitive.totals(),
            "clearing": {name: getattr(proof, name) for name in ("market_cost_usd", "cost_error", "price_error")},
            **({"alternation": self.rounds.status} if self.rounds else {}),
        }

    def stored(self) -> StoredElsewhere:
        from battopt.metal_market.format_1 import stored  # which builds markets, and so imports this module

        return stored(self)


def _by_case(cases: Mapping[str, MarketOutcome], table: str) -> pd.DataFrame:
    joined = pd.concat({case: getattr(outcome, table) for case, outcome in cases.items()}, names=["case", None])
    return joined.reset_index("case").reset_index(drop=True)


def compare_markets(cases: Mapping[str, MarketSolution]) -> pd.DataFrame:
    """Each case's prices and bills, what home and all buyers save in it against the first, and what was changed.

    Neither a recycling plan's costs nor the building of a stockpile is counted. The proofs do not cover the savings.
    """
    if not isinstance(cases, Mapping) or not cases or not all(isinstance(c, MarketSolution) for c in cases.values()):
        raise InputError("give a dict of names and the results of MetalMarket.solve")
    if len({(case.market.years, case.market.currency) for case in cases.values()}) > 1:
        raise InputError("these markets differ in their years or their currency, so their bills cannot be compared")
    rows = [{"case": name, "status": case.status, "gap": case.gap, **case.totals()} for name, case in cases.items()]
    table = pd.DataFrame(rows)
    for who in "home", "buyers":
        table[f"{who}_saving_usd"] = table[f"{who}_bill_usd"].iloc[0] - table[f"{who}_bill_usd"]
    base = next(iter(cases.values())).market
    return table.assign(change=[sentences.change(base, case.market) for case in cases.values()])
