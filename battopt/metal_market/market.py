"""The market for one metal: a dominant exporter, a fringe, and two groups of buyers."""

from __future__ import annotations

import itertools
import math
import statistics
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Annotated, Any, Literal

import attrs
import numpy as np

from battopt.domain import Checked, Positive, Range
from battopt.domain.checked import repeated
from battopt.domain.horizon import MOST_YEARS
from battopt.errors import InputError, PrecisionError, refuse, warn
from battopt.metal_market.background import Background
from battopt.metal_market.clearing import Clearing
from battopt.metal_market.model import AMPLE, HOME, REST, ByYear, Label, MarketModel, ShareByYear, each_year
from battopt.metal_market.outcome import BACKSTOP, STOCKPILE, Figures
from battopt.metal_market.recycling import recycled_metal_t
from battopt.metal_market.search import MarketProgress, OfferSearch, option_faults
from battopt.metal_market.solution import MarketSolution
from battopt.metal_market.stockpile import Stockpile
from battopt.metal_market.suppliers import Exporter, FringeSupplier
from battopt.results.accounts import Accounts
from battopt.results.solution import DEFAULT_GAP
from battopt.words import count, listing, some, span

TINY_SHARE = 0.1  # of demand; less capacity than that suggests a slip in the units
FAR_APART = "the market's figures lie too far apart"

CalendarYear = Annotated[int, Range(0, 9999)]
PriceByYear = Positive | Sequence[Positive]


@attrs.frozen(repr=False)
class MetalMarket(Checked):
    """The `leader` offers its metal, and the market then meets the demand of `home` and of the `rest` at least cost.

    The backstop is a substitute that both can have without limit. Home may re-export, and a surplus may be discarded.
    With an `import_cap`, home takes at most that share of its demand from the leader. The lists give the number of
    years; without any, `last_year` does. `metal` is its name in a study, and `currency` only labels the money.

        supplied to home + backstop - re-exported >= home's demand   (25)
        supplied to rest + re-exported >= the rest's demand          (26)
        the leader's sales to home <= import_cap * home's demand     (31)

    >>> workshop.metal_market().solve().competitive.prices["home_usd_per_kg"].tolist()
    [20.0]
    """

    first_year: CalendarYear
    backstop_usd_per_kg: PriceByYear
    demand_t: Mapping[Literal["home", "rest"], ByYear]
    leader: Exporter
    fringe: Sequence[FringeSupplier] = ()
    import_cap: ShareByYear | None = attrs.field(default=None, kw_only=True)
    stockpile: Stockpile | None = attrs.field(default=None, kw_only=True)
    last_year: CalendarYear | None = attrs.field(default=None, kw_only=True)
    metal: str | None = attrs.field(default=None, kw_only=True)
    title: str = attrs.field(default="Metal market", kw_only=True)
    currency: str = attrs.field(default="USD", kw_only=True)
    source: Background | None = attrs.field(default=None, kw_only=True, eq=False)

    @property
    def years(self) -> range:
        lengths = [*self._lengths().values(), 1]
        return range(self.first_year, self.first_year + lengths[0] if self.last_year is None else self.last_year + 1)

    @property
    def suppliers(self) -> list[Exporter | FringeSupplier]:
        return [self.leader, *self.fringe]

    def _lengths(self) -> dict[str, int]:
        """Of each figure that is a list."""
        return {name: len(figure) for name, figure in self.figures().items() if isinstance(figure, tuple)}

    def figures(self) -> dict[str, Any]:
        """By what a message calls them."""
        figures: dict[str, object] = {f"demand_t.{market}": tonnes for market, tonnes in self.demand_t.items()}
        figures |= {"backstop_usd_per_kg": self.backstop_usd_per_kg, "import_cap": self.import_cap}
        for part in filter(None, (*self.suppliers, self.stockpile)):
            owner = getattr(part, "name", "the stockpile")
            figures |= {f"{name} of {owner}": getattr(part, name) for name in attrs.fields_dict(type(part))}
        return {name: figure for name, figure in figures.items() if not isinstance(figure, str | None)}

    def faults(self) -> Iterator[str]:
        yield from (f"demand_t lacks {m}; give it, if only as 0" for m in (HOME, REST) if m not in self.demand_t)
        names = [supplier.name for supplier in self.suppliers]
        yield from repeated("the supplier", names)
        yield from (
            f"the results use the name {n!r}; rename that supplier" for n in (BACKSTOP, STOCKPILE) if n in names
        )
        lengths, years = self._lengths(), len(self.years)
        basis = f"{next(iter(lengths), '')} has" if self.last_year is None else "first_year to last_year are"
        if not 1 <= years <= MOST_YEARS:
            yield f"{basis} {years} years; give from 1 to {MOST_YEARS}"
            return
        for name, length in lengths.items():
            if length != years:
                fault = f"{name} has {count(length, 'figure')}, and {basis} {count(years, 'year')}"
                yield f"{fault}; give one for each year, or a single number without brackets"

    def check(self) -> list[str]:
        """Warnings about figures that may not mean what their author meant. `solve` gives them too."""
        found, backstop = list(self.source.warnings if self.source else ()), self.yearly(self.backstop_usd_per_kg)
        for supplier in self.suppliers:
            if dear := [y for y, above in zip(self.years, self.yearly(supplier.usd_per_kg) > backstop) if above]:
                fault = (
                    f"the backstop is below the cost of {supplier.name} in {span(dear)}, so it can sell only at a loss"
                )
                found.append(f"{fault}; raise backstop_usd_per_kg, or check that both are per kg")
        if fast := [supplier.name for supplier in self.fringe if np.max(supplier.growth) > 1]:
            found.append(f"the growth of {some(fast)} is above 100% a year; write 10% as 0.1")
        capacity_t = sum(self.yearly(supplier.capacity_t_per_year) for supplier in self.suppliers)
        is_tiny = capacity_t < TINY_SHARE * (self.yearly(self.demand_t["home"]) + self.yearly(self.demand_t["rest"]))
        if years := list(itertools.compress(self.years, is_tiny)):
            fault = f"all suppliers together can meet less than {TINY_SHARE:.0%} of demand in {span(years)}"
            found.append(f"{fault}; check that demand and capacities are both in tonnes")
        if self.stockpile and len(self.years) == 1:
            found.append("a stockpile is of no use in a market of one year; give last_year, or a list of demands")
        return found

    def yearly(self, figure: float | Sequence[float]) -> np.ndarray:
        return np.array(list(each_year(figure, self.years).values()))

    def with_recycling(self, result: Accounts, *, name: str = "Recycling", usd_per_kg: float = 0.0) -> MetalMarket:
        """With the metal that a solution or a rollout recovers, on average, as one more fringe supplier.

        It costs nothing by default, since the plan recovers it anyway. Intermediates such as black mass do not count.
        """
        if any(supplier.name == name for supplier in self.fringe):
            raise InputError(f"the market has a supplier named {name!r}; give this one another name, or take that out")
        recycling = FringeSupplier(name, usd_per_kg, recycled_metal_t(result, self.metal, self.years))
        return attrs.evolve(self, fringe=[*self.fringe, recycling])

    def _backstop_within_reach(self) -> np.ndarray:
        """No price passes the cost at which suppliers who cannot shrink more than cover demand and the stockpile."""
        backstop = self.yearly(self.backstop_usd_per_kg)
        need_t = sum(map(self.yearly, (*self.demand_t.values(), self.stockpile.capacity_t if self.stockpile else 0)))
        sure = [supplier for supplier in self.fringe if not (np.any(supplier.embargoed) or np.any(supplier.retirement))]
        curve = [(self.yearly(supplier.usd_per_kg), self.yearly(supplier.capacity_t_per_year)) for supplier in sure]
        for price, _ in curve:
            supply_t = sum(capacity_t * (cost <= price) for cost, capacity_t in curve)
            unused = AMPLE * price + 1  # above that price even if it is 0
            backstop = np.where(supply_t > need_t, np.minimum(backstop, unused), backstop)
        return backstop

    def model(self) -> MarketModel:
        years = self.years
        backstop = each_year(self._backstop_within_reach().tolist(), years)
        home_t, rest_t = each_year(self.demand_t["home"], years), each_year(self.demand_t["rest"], years)
        model = MarketModel(years, backstop, {year: home_t[year] + rest_t[year] for year in years})
        if self.import_cap is None:
            self.leader.add_to(model, None)
        else:
            cap = each_year(self.import_cap, years)
            self.leader.add_to(model, {year: cap[year] * home_t[year] for year in years})
        for supplier in self.fringe:
            supplier.add_to(model)
        if self.stockpile:
            self.stockpile.add_to(model)
        for year in years:
            substitute = model.decide(Label("backstop", HOME, year))
            re_exported = model.decide(Label("re-exported", HOME, year))
            model.charge(backstop[year], substitute)
            model.supply(HOME, year, substitute - re_exported)
            model.supply(REST, year, re_exported)
            for market, demand_t in (HOME, home_t[year]), (REST, rest_t[year]):
                # The dual is the price, and nobody pays more than for the backstop.
                model.require(Label("demand", market, year), demand_t, model.supplied[market, year], backstop[year])
        return model

    def to_pyomo(self) -> Any:
        """The market's LP, in tonnes and USD. As it stands it is competitive; fix `offer_t` to clear it at an offer."""
        return self.model().pyomo

    def solve(
        self,
        *,
        gap: float = DEFAULT_GAP,
        time_limit_s: float | None = None,
        progress: Callable[[MarketProgress], None] | None = None,
    ) -> MarketSolution:
        """Find the offer that earns the leader most, and prove it to within `gap` of that profit.

        At `time_limit_s` or Ctrl-C the best offer so far is returned, with its bound. `progress` is called about once
        a second.
        """
        refuse(option_faults(gap, time_limit_s))
        warn(self.check())
        clearing = Clearing(self.model())
        try:
            search = OfferSearch(clearing, gap, time_limit_s, progress or (lambda _: None))
            cleared, proof = search.run()
            competitive = Figures.of(self, clearing.clear_competitively(cleared.offer_t))
        except PrecisionError as error:
            raise PrecisionError(f"{FAR_APART}: {error}. {self._far_out()}") from None
        if proof.status == "stalled" and math.isfinite(proof.upper_bound_usd):
            warn([f"{FAR_APART} for a proof. {self._far_out()}"])
        return MarketSolution(self, Figures.of(self, cleared), competitive, proof, search.history)

    def _far_out(self) -> str:
        """Names the figure that is furthest from those of its kind."""
        figures = {name: float(np.max(figure)) for name, figure in self.figures().items()}
        ratios: dict[str, float] = {}
        for unit in "usd_per_kg", "_t":
            alike = {name: figure for name, figure in figures.items() if unit in name.split(" of ")[0] and figure}
            ratios |= {
                name: abs(math.log(figure / statistics.median_low(alike.values()))) for name, figure in alike.items()
            }
        name = max(ratios, key=ratios.__getitem__)
        return (
            f"The furthest out is {name}, at {figures[name]:g}; bring it nearer to the others, or ask for a wider gap"
        )

    def __repr__(self) -> str:
        fringe = listing(supplier.name for supplier in self.fringe)
        return f"<MetalMarket {self.title!r}, {span(self.years)}: {self.leader.name} leads, and the fringe is {fringe}>"
