"""The market model of section 5: fleets, chemistry outlooks and demand-linked metal prices, and its tree."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Annotated, NamedTuple

import attrs
import numpy as np

from battopt.domain import Checked, Horizon, NonNegative, Range, Share, SupplyChain, UncertainFigure
from battopt.domain.conditions import DEMAND, METAL_PRICES, SUPPLY
from battopt.domain.year import KG_PER_T
from battopt.errors import unknowns
from battopt.uncertainty import quadrature
from battopt.uncertainty.fleet import Fleet, FleetModel, closeness, each_year
from battopt.uncertainty.node import EVERY_ZONE, Drivers, ScenarioNode, Yearly, keys_of
from battopt.uncertainty.scenario_path import ScenarioPath
from battopt.uncertainty.tree import SPECK, Futures, ScenarioTree, Tree, TreeSize
from battopt.words import listing

SHARE_ROUND_OFF = 1e-9  # by which shares that were meant to sum to 1 may exceed it
COARSE_BRANCHES, COARSEST_BRANCHES = 4, 2  # of the trees that a solve starts on, each cheap beside the next
COARSE_PRICE_LEVELS = 2  # one on each side of the median
REFERENCE_BRANCHES, MOST_REFERENCE_PATHS = 3, 300  # of a tree that is small enough to search for each forecast
PATHS_KEPT = 64  # more than there are threads

Branches = Annotated[int, Range(1, 1000)]
Given = Mapping[tuple[str, str, str], Mapping[int, NonNegative]]  # by quantity, zone and item, then by year


@attrs.frozen
class PriceBand(Checked):
    """A metal's price in USD/kg by year: the median and the central 40% around it."""

    lower: Mapping[int, NonNegative]
    median: Mapping[int, NonNegative]
    upper: Mapping[int, NonNegative]

    def faults(self) -> Iterator[str]:
        if not (self.lower and self.median and self.upper):
            yield "give a lower, a median and an upper price"
            return
        years = sorted({*self.lower, *self.median, *self.upper})
        for wrong in np.flatnonzero((np.diff(self.each_year(years), axis=0) < 0).any(axis=0))[:1]:
            remedy = "make each at least the one before"
            yield f"lower, median and upper prices are out of order in {years[wrong]}; {remedy}"

    def each_year(self, years: Sequence[int]) -> np.ndarray:
        return np.array([each_year(series, years) for series in (self.lower, self.median, self.upper)])


@attrs.frozen(kw_only=True, repr=False)
class Market(Checked):
    """What drives supply, demand and prices.

    `shares` gives each zone's fleet and its share of it (β). `hazard` is the share of batteries of age 1,
    2, ... that retire at that age (LS), and any `other_hazards` are as likely as it. `battery_kg` has the BEV and the
    PHEV mass of each chemistry, and `prices` each metal's band under the low and the high projection. A series in
    `given` replaces the modelled one.

    New batteries are made where they are sold, with two exceptions. Where `cell_shares` gives some zones a share of a
    fleet's, those are made there alone. The zones in `production_shares` each make that share of all that they sell.
    """

    fleets: Sequence[Fleet]
    shares: Mapping[str, tuple[str, Share]]
    outlooks: Sequence[str]
    hazard: Sequence[Share]
    battery_kg: Mapping[str, tuple[NonNegative, NonNegative]]
    prices: Mapping[str, tuple[PriceBand, PriceBand]]
    given: Given = attrs.field(factory=dict)
    cell_shares: Mapping[str, tuple[str, Share]] = attrs.field(factory=dict)
    other_hazards: Sequence[Sequence[Share]] = ()
    production_shares: Mapping[str, Share] = attrs.field(factory=dict)

    def faults(self) -> Iterator[str]:
        named = (fleet for fleet, _ in (*self.shares.values(), *self.cell_shares.values()))
        yield from unknowns("fleet", named, (fleet.name for fleet in self.fleets))
        if not self.outlooks:
            yield "give at least one chemistry outlook"
        if (total := sum(self.production_shares.values())) > 1 + SHARE_ROUND_OFF:
            yield f"the zones' production shares sum to {total:.6g}; keep the total at most 1"
        for fleet in self.fleets:
            yield from overfull(fleet.name, [share for name, share in self.shares.values() if name == fleet.name])
            yield from unknowns(f"outlook for {fleet.name}", self.outlooks, fleet.chemistry_shares)

    @property
    def hazards(self) -> list[Sequence[float]]:
        return [self.hazard, *self.other_hazards]

    def cases(self) -> dict[str, tuple[str, int]]:
        """Each outlook with the number of each lifespan, by name. They are equally likely, and known from the start."""
        pairs = itertools.product(self.outlooks, range(len(self.hazards)))
        return {outlook + f" l{life + 1}" * bool(self.other_hazards): (outlook, life) for outlook, life in pairs}

    def makers_of(self, fleet: str) -> Mapping[str, tuple[str, float]]:
        """The shares by which a fleet's new batteries are spread over the zones."""
        return self.cell_shares if any(name == fleet for name, _ in self.cell_shares.values()) else self.shares

    def sold_chemistries(self) -> list[str]:
        tables = (fleet.chemistry_shares[outlook] for fleet in self.fleets for outlook in self.outlooks)
        return list(dict.fromkeys(name for table in tables for name, shares in table.items() if any(shares.values())))

    def __repr__(self) -> str:
        shares = ", ".join(f"{zone} {share:.3g} of {fleet}" for zone, (fleet, share) in self.shares.items())
        return f"<Market: {shares}; outlooks {', '.join(self.outlooks)}>"


def overfull(fleet: str, shares: Sequence[float]) -> Iterator[str]:
    if sum(shares) > 1 + SHARE_ROUND_OFF:
        yield f"the zones' market shares of the {fleet} fleet sum to {sum(shares):.6g}; keep the total at most 1"


@attrs.frozen
class MarketTree(Tree):
    """The tree of section 5.3: outlooks × lifespans × price levels × demand branches in each stage."""

    market: Market
    demand_branches: Branches = 3
    price_branches: Branches = 3

    def size(self, horizon: Horizon) -> TreeSize:
        subtrees = len(self.market.cases()) * self.price_branches * self.demand_branches
        rows = sum(self.demand_branches**stage * len(years) for stage, years in enumerate(horizon.stages))
        return TreeSize(subtrees * self.demand_branches ** (len(horizon.stages) - 1), subtrees * rows, rows)

    def faults_in(self, chain: SupplyChain, horizon: Horizon) -> Iterator[str]:
        market = self.market
        yield from unknowns("zone", [*market.shares, *market.cell_shares, *market.production_shares], chain.zone_names)
        yield from unknowns("metal", market.prices, chain.metals)
        for name in market.sold_chemistries():
            if name in chain.chemistry_names and name not in market.battery_kg:
                yield f"chemistry {name!r} has a share of sales; give it a BEV and a PHEV battery mass too"
        for fleet in market.fleets:
            if horizon.first_year <= fleet.base_year or horizon.last_year > fleet.last_year:
                years = f"{fleet.base_year + 1}-{fleet.last_year} that the {fleet.name} fleet is projected for"
                fault = f"the horizon {horizon.first_year}-{horizon.last_year} reaches outside the years {years}"
                yield f"{fault}; shorten the horizon, or extend the ev_stock table"

    def over(self, chain: SupplyChain, horizon: Horizon) -> MarketFutures:
        return MarketFutures(chain, horizon, self)

    def describe_prices(self) -> str:
        return self._but_for_given("one level within their bands for all years" if self.market.prices else "")

    def _but_for_given(self, words: str) -> str:
        given = dict.fromkeys(item for figure, _, item in self.market.given if figure == METAL_PRICES.name)
        return "; ".join(filter(None, [words, f"given for {listing(given)}" if given else ""]))

    def coarser(self) -> MarketTree | None:
        if self.demand_branches <= COARSEST_BRANCHES:
            return None
        is_fine = self.demand_branches > COARSE_BRANCHES
        branches = min(self.demand_branches - COARSEST_BRANCHES, COARSE_BRANCHES) if is_fine else COARSEST_BRANCHES
        return MarketTree(self.market, branches, min(self.price_branches, COARSE_PRICE_LEVELS))


class Volumes(NamedTuple):
    supply_t: np.ndarray  # paths by years by zones by chemistries, as is demand_t
    demand_t: np.ndarray
    closeness: np.ndarray  # paths by years


class Case(NamedTuple):
    """The tree of demand under one outlook and one lifespan."""

    name: str
    branches: list[tuple[str, float, Drivers]]  # of each node, with their names and probabilities
    tables: dict[UncertainFigure, list[list[Yearly]]]  # by stage and node
    closeness: np.ndarray


class MarketFutures(Futures):
    """Grows a market's tree, and draws paths from the continuous distributions behind it."""

    tree: MarketTree
    drawn = "out of sample"
    reference_price_levels = REFERENCE_BRANCHES

    def __init__(self, chain: SupplyChain, horizon: Horizon, tree: MarketTree) -> None:
        super().__init__(chain, horizon, tree)
        market = self.market = tree.market
        self._fleets = [[FleetModel(f, hazard, horizon.last_year) for f in market.fleets] for hazard in market.hazards]
        self._stage_of_year = np.repeat(np.arange(len(horizon.stages)), [len(s) for s in horizon.stages])
        masses_kg = np.array([market.battery_kg.get(name, (0, 0)) for name in chain.chemistry_names])
        self._bev_t, self._phev_t = masses_kg.T / KG_PER_T
        self._latest: dict[tuple[object, ...], list[ScenarioPath]] = {}
        self._mix = {}  # by fleet and outlook: cohorts by chemistries
        for model in self._fleets[0]:
            for outlook, shares in model.fleet.chemistry_shares.items():
                columns = [each_year(shares.get(name, {0: 0.0}), model.cohorts) for name in chain.chemistry_names]
                self._mix[model.fleet.name, outlook] = np.column_stack(columns)
        # projection by statistic by year by metal
        self._bands = np.tile(list(chain.metals.values()), (2, 3, len(horizon.years), 1)).astype(float)
        for position, metal in enumerate(chain.metals):
            for projection, band in enumerate(market.prices.get(metal, ())):
                self._bands[projection, :, :, position] = band.each_year(horizon.years)

    def volumes(self, outlook: str, demand_z: np.ndarray, life: int = 0) -> Volumes:
        """Section 5.1. `demand_z` is paths by stages, and `life` the number of a lifespan."""
        years, chain = len(self.horizon.years), self.chain
        supply = np.zeros((len(demand_z), years, len(chain.zones), len(chain.chemistries)))
        demand = np.zeros_like(supply)
        stock, low, high = np.zeros((len(demand_z), years)), np.zeros(years), np.zeros(years)
        for model in self._fleets[life]:
            lead = len(model.years) - 1 - years  # years before the horizon grow as its first stage does
            turnover = model.turnover(demand_z[:, np.r_[np.zeros(lead, dtype=int), self._stage_of_year]])
            bev = turnover.bev_share_of_sales[:, lead:, None]
            mass, mix = bev * self._bev_t + (1 - bev) * self._phev_t, self._mix[model.fleet.name, outlook]
            owners = self._by_zone(self.market.shares, model.fleet.name)
            makers = self._by_zone(self.market.makers_of(model.fleet.name), model.fleet.name)
            supply += owners * (mass * (turnover.retired_by_cohort[:, lead:] @ mix))[:, :, None]
            demand += makers * (mass * turnover.sold[:, lead:, None] * mix[-years:])[:, :, None]
            stock, low, high = (stock + turnover.stock[:, lead:], low + model.low[-years:], high + model.high[-years:])
        if shares := self.market.production_shares:
            zones = [chain.zone_names[zone] for zone in shares]
            demand[:, :, zones] = where_made(demand[:, :, zones], np.array(list(shares.values())))
        overlay(supply, SUPPLY, self.market.given, chain, self.horizon)
        overlay(demand, DEMAND, self.market.given, chain, self.horizon)
        return Volumes(supply, demand, closeness(stock, low, high))

    def _by_zone(self, shares: Mapping[str, tuple[str, float]], fleet: str) -> np.ndarray:
        each = (shares.get(zone, ("", 0.0)) for zone in self.chain.zone_names)
        return np.array([share * (name == fleet) for name, share in each])[:, None]

    def prices(self, closeness: np.ndarray, price_z: float) -> np.ndarray:
        """Section 5.2, in USD/kg: paths by years by zones by metals."""
        lower, median, upper = self._bands.swapaxes(0, 1)
        edge = upper if price_z >= 0 else lower
        low, high = median + (edge - median) * abs(price_z) / quadrature.PRICE_LIMIT
        prices = np.repeat((low + closeness[:, :, None] * (high - low))[:, :, None], len(self.chain.zones), axis=2)
        overlay(prices, METAL_PRICES, self.market.given, self.chain, self.horizon)
        return prices

    def path(self, outlook: str, demand_z: Sequence[float], price_z: float, life: int = 0) -> ScenarioPath:
        """The future with these values of the random variables; `demand_z` has one for each stage."""
        volumes = self.volumes(outlook, np.array([demand_z], dtype=float), life)
        by_stage = [Drivers(outlook, float(z), float(price_z)) for z in demand_z]
        drivers = tuple(by_stage[stage] for stage in self._stage_of_year)
        (supply,), (demand,), (prices,) = volumes.supply_t, volumes.demand_t, self.prices(volumes.closeness, price_z)
        return ScenarioPath(self.chain, np.array(self.horizon.years), supply, demand, prices, drivers=drivers)

    def draw(self, rng: np.random.Generator) -> ScenarioPath:
        outlook = self.market.outlooks[int(rng.integers(len(self.market.outlooks)))]
        demand_z = quadrature.draw(rng, quadrature.DEMAND_LIMIT, len(self.horizon.stages))
        price_z = quadrature.draw(rng, quadrature.PRICE_LIMIT, 1)[0]
        life = int(rng.integers(len(self._fleets))) if self.market.other_hazards else 0
        return self.path(outlook, demand_z.tolist(), price_z, life)

    def _for_each_life(self, outlook: str, demand_z: Sequence[float], price_z: float) -> list[ScenarioPath]:
        """The latest are kept, since all forecasts within one stage of a path ask for the same."""
        if (paths := self._latest.get(key := (outlook, *demand_z, price_z))) is None:
            paths = [self.path(outlook, demand_z, price_z, life) for life in range(len(self._fleets))]
            self._latest = dict([*self._latest.items()][-PATHS_KEPT:]) | {key: paths}
        return paths

    def central_path(self) -> ScenarioPath:
        paths = self._for_each_life(self.market.outlooks[0], [0.0] * len(self.horizon.stages), 0.0)
        return paths[0].with_figures(lambda figure: np.mean([figure.of(path) for path in paths], axis=0))

    def expected_after(self, history: ScenarioPath) -> ScenarioPath:
        """Growth in a stage's first year reveals its Z^EV, and the retirements so far reveal the lifespan.

        Later stages are expected at their mean of 0.
        """
        if not history.drivers:
            return self._reference.expected_after(history)
        starts = (years.start - self.horizon.first_year for years in self.horizon.stages)
        seen = [history.drivers[row].demand_z if row < len(history.years) else 0.0 for row in starts]
        paths = self._for_each_life(history.drivers[-1].outlook, seen, history.drivers[-1].price_z)
        return min(paths, key=lambda path: abs(path.supply_t[: len(history.years)] - history.supply_t).sum())

    @cached_property
    def _reference(self) -> Futures:
        """For paths that come with no drivers."""
        stages = len(self.horizon.stages)
        branches = max(n for n in range(1, REFERENCE_BRANCHES + 1) if n**stages <= MOST_REFERENCE_PATHS)
        tree = MarketTree(self.market, branches, self.reference_price_levels)
        return ScenarioTree(MarketFutures(self.chain, self.horizon, tree).roots).over(self.chain, self.horizon)

    def _cases(self) -> Iterator[Case]:
        demand_z, demand_p = quadrature.demand_rule(self.tree.demand_branches)
        paths, cases = np.array(list(itertools.product(demand_z, repeat=len(self.horizon.stages)))), self.market.cases()
        for name, (outlook, life) in cases.items():
            volumes = self.volumes(outlook, paths, life)
            tables = {SUPPLY: self._by_node(volumes.supply_t, SUPPLY), DEMAND: self._by_node(volumes.demand_t, DEMAND)}
            pairs = enumerate(zip(demand_z.tolist(), demand_p.tolist()), start=1)
            branches = [(f"d{number}", p, Drivers(outlook, z, 0.0)) for number, (z, p) in pairs]
            yield Case(name, branches, tables, volumes.closeness)

    @cached_property
    def roots(self) -> list[ScenarioNode]:
        roots, width, cases = [], self.tree.demand_branches, len(self.market.cases())
        for case in self._cases():
            for level, (price_z, price_p) in enumerate(zip(*quadrature.price_rule(self.tree.price_branches)), start=1):
                figures = case.tables | {
                    METAL_PRICES: self._by_node(self.prices(case.closeness, price_z), METAL_PRICES)
                }
                kinds = [(name, p, drivers._replace(price_z=float(price_z))) for name, p, drivers in case.branches]
                nodes: list[ScenarioNode] = []
                for stage in reversed(range(len(self.horizon.stages))):
                    below, nodes = nodes, []
                    for i, (name, probability, drivers) in enumerate(kinds * width**stage):
                        tables = {figure.name: by_node[stage][i] for figure, by_node in figures.items()}
                        children = below[i * width : (i + 1) * width]
                        nodes.append(ScenarioNode(name, probability, children=children, drivers=drivers, **tables))
                share, above = float(price_p) / cases, f"{case.name} p{level}"
                roots += [attrs.evolve(n, name=f"{above} {n.name}", probability=share * n.probability) for n in nodes]
        return roots

    def _by_node(self, figures: np.ndarray, figure: UncertainFigure) -> list[list[Yearly]]:
        """Cut figures for all demand paths into one table for each node of each stage."""
        keys, stages = keys_of(tuple(self.chain.zone_names), tuple(figure.items(self.chain))), self.horizon.stages
        tables = []
        for stage, years in enumerate(stages):
            firsts = figures[:: self.tree.demand_branches ** (len(stages) - 1 - stage)]
            cut = firsts[:, self._stage_of_year == stage].reshape(len(firsts), len(years), len(keys))
            tables.append([Yearly(keys, table) for table in cut])
        return tables


def where_made(sold_t: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Each zone makes its share of what all of them sell: for its own market first, and then of what the others lack.

    The last two axes of `sold_t` are zones and chemistries.
    """
    own_t = sold_t.sum(axis=-1, keepdims=True)
    made_t = shares[:, None] * own_t.sum(axis=-2, keepdims=True)
    for_home_t = sold_t * np.minimum(made_t, own_t) / own_t.clip(min=SPECK)
    lacking_t = (sold_t - for_home_t).clip(min=0).sum(axis=-2, keepdims=True)
    return for_home_t + (made_t - own_t).clip(min=0) * lacking_t / lacking_t.sum(axis=-1, keepdims=True).clip(min=SPECK)


def overlay(array: np.ndarray, figure: UncertainFigure, given: Given, chain: SupplyChain, horizon: Horizon) -> None:
    """Write the given series of one figure into an array that ends in the axes year, zone and item."""
    items = list(figure.items(chain))
    for (name, zone, item), series in sorted(given.items()):  # EVERY_ZONE sorts first, so a zone's own wins
        if name == figure.name:
            zones = slice(None) if zone == EVERY_ZONE else chain.zone_names[zone]
            for year in set(series) & set(horizon.years):
                array[..., year - horizon.first_year, zones, items.index(item)] = series[year]
