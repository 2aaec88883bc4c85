"""From tables to a market model and its tree, or to the tree of the user's own paths."""

import itertools
from collections.abc import Iterable

import attrs
import numpy as np

from battopt.domain import SupplyChain
from battopt.domain.conditions import METAL_PRICES
from battopt.domain.scope import listed
from battopt.errors import Faults, InputError, refuse, unknown, unknowns
from battopt.files.dataset import Tables, grouped, is_built_in, names_in
from battopt.files.given_paths import given_paths, given_series
from battopt.files.price_tables import read_reverting
from battopt.files.readers.names import fold
from battopt.files.readers.table import Row
from battopt.files.settings import Settings
from battopt.files.site_tables import Shares, cell_shares
from battopt.uncertainty.fleet import Fleet, each_year, mix_faults
from battopt.uncertainty.market import Market, MarketTree, PriceBand
from battopt.uncertainty.moving_prices import MovingPriceTree
from battopt.uncertainty.price_models import SampledPrices
from battopt.uncertainty.reduced_tree import ReducedTree
from battopt.uncertainty.scenario_path import ScenarioPath
from battopt.uncertainty.tree import ScenarioTree, Tree
from battopt.words import some

PROJECTIONS = "low", "high"
LEAST_ROOM = 1e-12  # keeps a division finite where the entrants had all sales already

Mix = dict[str, dict[int, float]]  # shares of sales, by chemistry and year


def series(rows: Iterable[Row], column: str) -> dict[int, float]:
    return {row["year"]: row[column] for row in rows}


def read_market(tables: Tables, settings: Settings, chain: SupplyChain, shares: Shares) -> Market:
    outlooks = names_in(tables, "chemistry_shares", "outlook")
    refuse(f"market.outlooks: {fault}" for fault in unknowns("outlook", settings.market.outlooks or (), outlooks))
    faults, fleets, prices = Faults(), [], {}
    makers = cell_shares(tables, settings)
    for name in dict.fromkeys(fleet for fleet, _ in (*shares.values(), *makers.values())):
        with faults.gather(f"fleet {name}"):
            fleets.append(_fleet(name, tables, settings))
    for metal, rows in grouped(tables["metal_prices"], "metal").items():
        bands = grouped(rows, "projection", "statistic")
        with faults.gather(f"metal_prices of {metal}"):
            low, high = ([series(bands[p, s], "usd_per_kg") for s in ("lower", "median", "upper")] for p in PROJECTIONS)
            prices[metal] = PriceBand(*low), PriceBand(*high)
    hazards: list[list[float]] = [[]]
    with faults.gather():
        hazards = lifespans(tables, settings) if fleets else hazards
    producers = {name: z.production_share for name, z in settings.zones.items() if z.production_share is not None}
    if lacking := [zone for zone, (_, share) in shares.items() if producers and share and zone not in producers]:
        faults.append(f"zones: production_share divides what all zones sell, so give one to {some(lacking)} too")
    if producers and makers:
        faults.append("zones: production_share and cell_weight both say where batteries are made; use one of them")
    faults.raise_any()

    counted = (row for row in tables["battery_masses"] if row["part"] == settings.market.battery_mass)
    masses = {(row["chemistry"], row["powertrain"]): row["kg"] for row in counted}
    weighed = (name for name in chain.chemistry_names if (name, "BEV") in masses and (name, "PHEV") in masses)
    rows = _path_rows(tables, settings)
    is_one_path = len({row["path"] for row in rows}) == 1
    return Market(
        fleets=fleets,
        shares=shares,
        cell_shares=makers,
        outlooks=(settings.market.outlooks or outlooks) if fleets else ["given"],
        hazard=hazards[0],
        other_hazards=hazards[1:],
        production_shares=producers,
        battery_kg={name: (masses[name, "BEV"], masses[name, "PHEV"]) for name in weighed},
        prices=prices,
        given=given_series(rows, chain, settings.horizon)[rows[0]["path"]] if is_one_path else {},
    )


def _path_rows(tables: Tables, settings: Settings) -> list[Row]:
    excluded = set(map(fold, settings.chemistries.exclude))
    return [row for row in tables["paths"] if fold(row["item"]) not in excluded]


def read_tree(market: Market, tables: Tables, settings: Settings, chain: SupplyChain, revert: bool) -> Tree:
    rows, horizon, asked = _path_rows(tables, settings), settings.horizon, settings.tree
    demand_branches = asked.demand_branches if market.fleets else 1  # without a fleet it has nothing to branch on
    tree = MarketTree(market, demand_branches, asked.price_branches if market.prices or revert else 1)
    if revert:
        model, later = read_reverting(tables, settings, chain, market), asked.later_price_branches
        tree = MovingPriceTree(
            market, demand_branches, tree.price_branches, price_model=model, later_price_branches=later
        )
    if len({row["path"] for row in rows}) <= 1:
        return tree
    central = attrs.evolve(tree, demand_branches=1, price_branches=1)
    refuse(central.faults_in(chain, horizon))
    paths = given_paths(rows, central.over(chain, horizon))
    if (branches := asked.path_branches) is None:
        return ScenarioTree.from_paths(paths, horizon)
    if sampled := _sampled_prices(rows, paths):
        return MovingPriceTree(market, demand_branches, branches, price_model=sampled, later_price_branches=branches)
    return ReducedTree.of(paths, horizon, branches)


def _sampled_prices(rows: list[Row], paths: list[ScenarioPath]) -> SampledPrices | None:
    """If the paths give nothing but prices for all zones, demand can keep its own branches."""
    if any(row["quantity"] != METAL_PRICES.name or row["zone"] for row in rows):
        return None
    metals = enumerate(paths[0].chain.metals)
    prices = {metal: [path.metal_usd_per_kg[:, 0, column].tolist() for path in paths] for column, metal in metals}
    return SampledPrices(int(paths[0].years[0]), prices, [path.probability or 1.0 for path in paths])


def lifespans(tables: Tables, settings: Settings) -> list[list[float]]:
    """The hazards of each."""
    names, faults, hazards = dict.fromkeys(listed(settings.market.lifespan)), Faults(), []
    for name in names:
        with faults.gather():
            hazards.append(_lifespan(tables, name))
    faults += ["market.lifespan is an empty list; name at least one"] * (not names)
    faults.raise_any()
    return hazards


def _lifespan(tables: Tables, name: str) -> list[float]:
    hazards = {row["age_years"]: row["hazard"] for row in tables["lifespans"] if row["lifespan"] == name}
    if not hazards:
        raise InputError(f"market.lifespan: {unknown('lifespan', name, names_in(tables, 'lifespans', 'lifespan'))}")
    if gaps := sorted(set(range(1, max(hazards))) - set(hazards)):
        raise InputError(f"lifespans: {name} has no row for age {gaps[0]}; give every age from 1 on")
    return [hazards[age] for age in sorted(hazards)]


def _fleet(name: str, tables: Tables, settings: Settings) -> Fleet:
    cohorts = {row["sale_year"]: row for row in tables["fleet_by_age"] if row["fleet"] == name}
    if not cohorts:
        raise InputError("it has no rows in fleet_by_age; add its batteries in use")
    base_year, spread = max(cohorts), settings.market.spread
    if gaps := sorted(set(range(min(cohorts), base_year)) - set(cohorts)):
        raise InputError(f"fleet_by_age has no row for {gaps[0]}; give every year, with 0 where none were sold")
    ages = [cohorts[year] for year in sorted(cohorts, reverse=True)]
    stock, bevs = (grouped(tables[table], "fleet", "projection") for table in ("ev_stock", "bev_shares"))
    stocks = {}
    for projection, factor in zip(PROJECTIONS, (1 - spread, 1 + spread)):
        vehicles = stocks[projection] = series(stock[name, projection], "vehicles")
        if vehicles and spread:
            start = float(each_year(vehicles, [base_year])[0])
            stocks[projection] = {y: start + factor * (n - start) if y > base_year else n for y, n in vehicles.items()}
            for row in (row for row in stock[name, projection] if stocks[projection][row["year"]] <= 0):
                fault = f"{row['vehicles']:,.10g} vehicles are so far below the {start:,.0f} of {base_year}"
                remedy = "if ev_stock counts in millions, say so in its heading"
                raise InputError(f"{row.place}: {fault} that market.spread leaves none; {remedy}")
    return Fleet(
        name=name,
        base_year=base_year,
        batteries_by_age=[row["batteries"] for row in ages],
        bev_share_by_age=[row["bev_share"] for row in ages],
        low_stock=stocks["low"],
        high_stock=stocks["high"],
        low_bev_share=series(bevs[name, "low"], "share"),
        high_bev_share=series(bevs[name, "high"], "share"),
        chemistry_shares=_chemistry_shares(_mix_name(name, tables, settings), tables),
    )


def _mix_name(fleet: str, tables: Tables, settings: Settings) -> str:
    """A fleet with no shares of its own, such as an export's Europe, takes the built-in ones of its zone."""
    rows, zones = grouped(tables["chemistry_shares"], "fleet"), settings.zones.items()
    takers = [name for name, zone in zones if zone.fleet == fleet and any(map(is_built_in, rows[name]))]
    return takers[0] if len(takers) == 1 and not rows[fleet] and fleet != settings.market.fleet else fleet


def _chemistry_shares(fleet: str, tables: Tables) -> dict[str, Mix]:
    groups = grouped(tables["chemistry_shares"], "fleet", "outlook")

    def shares_in(outlook: str | None) -> Mix:
        regional, common = groups[fleet, outlook], groups[None, outlook]
        if not any(map(is_built_in, regional)):
            return _mix(regional or common)
        if own := [row for row in regional if not is_built_in(row)]:  # they change the built-in mix, or are a whole one
            changed, whole = _mix(regional), _mix(own)
            return whole if any(mix_faults("", changed)) and not any(mix_faults("", whole)) else changed
        return _taking_years(_mix(regional), _mix(common), {row["year"] for row in common if not is_built_in(row)})

    entrants, outlooks = shares_in(None), {}
    for outlook in names_in(tables, "chemistry_shares", "outlook"):
        if shares := shares_in(outlook):
            outlooks[outlook] = _with_entrants(shares, entrants) if entrants else shares
    return outlooks


def _mix(rows: list[Row]) -> Mix:
    return {chemistry: series(group, "share") for chemistry, group in grouped(rows, "chemistry").items()}


def _taking_years(mix: Mix, other: Mix, taken: set[int]) -> Mix:
    """With the other's shares in some years."""
    years = sorted({*taken, *itertools.chain(*mix.values())})

    def share(name: str, year: int) -> float:
        return float(each_year((other if year in taken else mix).get(name, {0: 0.0}), [year])[0])

    return {name: {year: share(name, year) for year in years} for name in mix | other} if taken else mix


def _with_entrants(shares: Mix, entrants: Mix) -> Mix:
    """The other chemistries shrink in proportion, to make room."""
    given = list(itertools.chain(*shares.values(), *entrants.values()))
    years = list(range(min(given), max(given) + 1))
    room = 1 - sum(each_year(by_year, years) for by_year in entrants.values())
    before = 1 - sum((each_year(shares[name], years) for name in entrants if name in shares), np.zeros(len(years)))
    others = (name for name in shares if name not in entrants)
    shrunk = {name: each_year(shares[name], years) * room / before.clip(min=LEAST_ROOM) for name in others}
    return {name: dict(zip(years, yearly.clip(0, 1).tolist())) for name, yearly in shrunk.items()} | entrants
