"""Figures that are valid but hard to believe."""

from collections.abc import Iterator, Mapping

from battopt.analysis.network_warnings import network_warnings
from battopt.analysis.trade_warnings import leaking_bans
from battopt.domain import Conditions, SupplyChain
from battopt.domain.year import KG_PER_T, among
from battopt.levers.merchant import Purchase
from battopt.model import Problem
from battopt.words import listing

FAR = 50  # a figure this many times its yardstick, or this small a part of it, suggests a wrong unit
ROUNDING = 1.02  # published recipes are rounded, and may give out this much more than they take in
RICHEST_SCRAP = 2.5  # times the metal of a whole cell: electrode scrap has no casing and no electrolyte
# Wide enough for any real figure, and too narrow for one that is a thousand times off.
USUAL = {"material": (0.01, 500), "metal": (0.05, 1000), "plant": (0.01, 100), "processing": (0.005, 20)}  # USD/kg
USUAL |= {"lever": (0, 100), "freight": (0.001, 10), "wage": (0.5, 300), "equipment": (0.1, 10)}
USUAL["tonnes"] = 0, 1_000_000_000  # of batteries a year; half a tonne in every new car would make 5e7

Amounts = Mapping[str, float]  # kg by material


def implausible(problem: Problem, usual_usd_per_kg: Mapping[tuple[str, str], float]) -> list[str]:
    """`usual_usd_per_kg` has the built-in prices, by material and market."""
    figures = [*_balances(problem.chain), *_prices(problem, usual_usd_per_kg)]
    return [*figures, *_gaps(problem), *_feeds(problem), *network_warnings(problem), *leaking_bans(problem)]


def _balances(chain: SupplyChain) -> Iterator[str]:
    for facility, process in chain.recyclers.items():
        for name, yields in process.yields.items():
            step, reagents = f"{facility} on {name}", process.recipe(name).materials
            fed: Amounts
            if name in chain.intermediates:  # its products may be salts, which take up the reagents
                what, fed, most_kg = name, {name: 1.0}, 1 + sum(reagents.values())
            else:
                what, fed, most_kg = "battery", chain.chemistry(name).inputs, 1.0
                fed = {
                    material: kg * (RICHEST_SCRAP if chain.chemistry(name).scrap_of else 1)
                    for material, kg in fed.items()
                }
            if (kg := sum(yields.values())) > ROUNDING * most_kg:
                yield f"{step} creates mass: it recovers {kg:.3g} kg from 1 kg of {what}; are the yields in percent?"
            yield from _created_metal(chain, step, [fed, reagents], yields)
    for name, line in chain.lines.items():
        yield from _created_metal(chain, name, [line.precursors, line.recipe.materials], {line.powder: 1.0})
    for c in chain.conversions:
        yield from _created_metal(chain, f"conversion to {c.product}", [c.feed, c.recipe.materials], {c.product: 1.0})
    for material in chain.materials:
        if sum(material.metal_content.values()) > ROUNDING:
            yield f"the metals in {material.name} weigh more than the material; check metal_content"


def _created_metal(chain: SupplyChain, step: str, inputs: list[Amounts], outputs: Amounts) -> Iterator[str]:
    for metal in chain.metals:
        fed, made = sum(chain.metal_kg(amounts, metal) for amounts in inputs), chain.metal_kg(outputs, metal)
        if made > ROUNDING * fed:
            yield f"{step} creates {metal}: {made:.3g} kg come out of {fed:.3g} kg; check the recipe and metal_content"


def _far(what: str, value: float, yardstick: float, named: str) -> Iterator[str]:
    if value and yardstick and not 1 / FAR < value / yardstick < FAR:
        yield f"{what} is {value:,.4g}, but {named} is {yardstick:,.4g}; is it in the right unit (per kg, not per t)?"


def _outside(what: str, value: float, kind: str) -> Iterator[str]:
    low, high = USUAL[kind]
    if value and not low <= value <= high:
        yield f"{what} is {value:,.4g}, outside the usual {low:g} to {high:g}; is it in the right unit?"


def _prices(problem: Problem, usual: Mapping[tuple[str, str], float]) -> Iterator[str]:
    chain, horizon = problem.chain, problem.horizon
    for chemistry in chain.chemistries:
        yield from _outside(f"the price of {chemistry.name} as feed in USD/kg", abs(chemistry.usd_per_kg), "lever")
    for material in chain.materials:
        for market, price in ("virgin", material.usd_per_kg), ("recovered", material.recovered_usd_per_kg):
            what = f"the {market} price of {material.name} in USD/kg"
            if (material.name, market) in usual:
                yield from _far(what, price or 0.0, usual[material.name, market], "the built-in one")
            else:
                yield from _outside(what, price or 0.0, "material")
    prices = problem.futures.central_path().metal_usd_per_kg
    for position, (metal, reference) in enumerate(chain.metals.items()):
        yield from _outside(f"the reference price of {metal} in USD/kg", reference, "metal")
        for extreme in dict.fromkeys([prices[:, :, position].min(), prices[:, :, position].max()]):
            if found := list(_far(f"a price of {metal} in USD/kg", extreme, reference, "its reference price")):
                yield from found
                break
    for zone in chain.zones:
        yield from _outside(f"the wage in {zone.name} in USD/h", zone.labor_usd_per_hour, "wage")
        yield from _outside(f"the equipment multiplier of {zone.name}", zone.equipment_multiplier, "equipment")
        for facility in chain.trades(zone).facilities:
            usd_per_kg = facility.decision_cost(zone, horizon.first_year, horizon).envelope_usd_per_t / KG_PER_T
            yield from _outside(f"a full {facility.name} plant's cost in {zone.name} in USD/kg", usd_per_kg, "plant")
        for name, process in (each for each in chain.recyclers.items() if among(each[0], zone.facilities)):
            dearest = max((process.variable_cost_usd_per_kg(chain, zone, c) for c in process.yields), default=0.0)
            yield from _outside(f"the variable cost of {name} in {zone.name} in USD/kg", dearest, "processing")
    for policy in problem.policies:
        yield from _outside(f"usd_per_kg of {policy!r}", abs(getattr(policy, "usd_per_kg", 0.0)), "lever")
    for lane in (lane for lane in chain.lanes if lane.goods is None):  # one by distance may well be very short
        dearest = max(lane.batteries_usd_per_kg, lane.materials_usd_per_kg)
        yield from _outside(f"freight from {lane.origin} to {lane.destination} in USD/kg", dearest, "freight")


def _feeds(problem: Problem) -> Iterator[str]:
    chain = problem.chain

    def unfed(future: Conditions) -> list[str]:
        totals = problem.adjusted(future).supply_t.sum(axis=(0, 1))
        retiring = {name for name, total in zip(chain.chemistry_names, totals) if total}
        offers = (policy for policy in problem.policies if isinstance(policy, Purchase))
        at_hand = retiring | {material for offer in offers for _, material in offer.places(chain)}
        for _ in chain.recyclers:  # each turn reaches one plant further down the chain
            steps = (
                process.yields[feed] for process in chain.recyclers.values() for feed in at_hand & {*process.yields}
            )
            at_hand = at_hand.union(*(yields.keys() & chain.intermediates for yields in steps))
        return [name for name, process in chain.recyclers.items() if retiring and at_hand.isdisjoint(process.yields)]

    # The mean needs the whole tree, so it only confirms what the central future suggests.
    for name in unfed(problem.futures.central_path()) and unfed(problem.futures.mean_path()):
        feeds = chain.recyclers[name].yields
        remedy = "give its feed a share of sales, or a supply in paths"
        if outputs := [feed for feed in feeds if feed in chain.recovered and feed in chain.chemistry_names]:
            remedy = f"it takes the chemistry, not the recovered {listing(outputs)}. To take that, drop the chemistry"
        elif set(feeds) <= set(chain.intermediates):
            remedy = "add a plant that yields it, or a purchase policy"
        feed = " or ".join(feeds) or "battery that it takes"
        yield f"nothing can feed {name}, since no {feed} retires anywhere; {remedy}"
    for name, process in chain.recyclers.items():
        zones = [zone for zone in chain.zones if among(name, zone.facilities)]
        costs = {c: [process.variable_cost_usd_per_kg(chain, zone, c) for zone in zones] for c in process.yields}
        if free := [chemistry for chemistry, by_zone in costs.items() if by_zone and not any(by_zone)]:
            remedy = "add rows to recycling_inputs, or give the facility a usd_per_kg"
            yield f"{name} processes {listing(free)} for free; {remedy}"


def _gaps(problem: Problem) -> Iterator[str]:
    chain, central = problem.chain, problem.futures.central_path().with_scrap()
    linked = {end for lane in chain.lanes for end in (lane.origin, lane.destination)}
    for zone in chain.zone_names if len(chain.zones) > 1 else ():
        if zone not in linked:
            remedy = "add rows to lanes or distances"
            if chain.zone(zone).facilities == () and chain.zone(zone).coordinates:
                remedy = f"give it a fleet_weight, a cell_weight or tonnes in paths, or {remedy}"
            yield f"no lane reaches {zone}, so it trades with no other zone; {remedy}"
    for what, by_year in ("supply", central.supply_t), ("demand", central.demand_t):
        yield from _outside(f"the largest {what} of a zone in t a year", by_year.sum(axis=2).max(), "tonnes")
    if not central.supply_t.any():
        yield "no batteries retire anywhere, so there is nothing to recycle; check the market shares and paths"
    for name in set(chain.precursors) & set(chain.recovered) - {c.product for c in chain.conversions}:
        yield f"recovered {name} can only be sold; to feed it to cathode lines, add a conversion from {name} to itself"
    bought = dict.fromkeys(name for chemistry in chain.chemistries for name in chemistry.inputs)
    unknown = [name for name in bought if not chain.material(name).footprint.ghg_kg_co2e]
    if 0 < len(unknown) < len(bought):
        names = ", ".join(unknown)
        yield f"{names} have no footprint, so energy and greenhouse gases leave them out; add rows to footprints"
