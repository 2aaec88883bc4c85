"""Checks on a year's books: against the laws of the chain, and against what the optimiser promised."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping

from battopt.domain.year import STOCKS, Flow
from battopt.domain.zones import CARGO
from battopt.model.template import COST, ENERGY, GHG
from battopt.rollout.ledger import Books, Violation

CHECKS = {
    "mass_balance": "opening stock, inflows and outflows give the closing stock, and recovery follows the yields",
    "stock": "no stock is negative, and no replayed order takes more than there is",
    "capacity": "no plant processes more than is installed",
    "shipment": "what was sent has been received or is in transit",
    "demand": "every new battery gets its powder, and no more",
    "cost": "the ledger's cost equals the optimiser's, term by term",
    "impact": "the ledger's energy and greenhouse gases equal the optimiser's",
    "recycling_potential": "the ledger's share of reused powder equals the optimiser's",
    "policy": "every policy's limit holds",
    "claim": "every claim of recycled metal is backed by powder",
}
RELATIVE = 1e-6
ORDINARY_RATE = 1e5  # money and energy run to about this many units a tonne
WORK = {  # the kinds of order that a process carries out, with the likeliest reason for falling short
    "recycled": "capacity",
    "cathode_output": "capacity",
    "converted": "stock",
    "sold": "stock",
    "cathode_reused": "stock",
    "shipped_batteries": "shipment",
    "shipped_materials": "shipment",
    "claims_shipped": "claim",
    "claims_counted": "claim",
}

Pair = tuple[str, str, str, float, float]  # check, zone, item, expected, found


def audit(books: Books, promised: Mapping[Flow, float] | None) -> list[Violation]:
    """`promised` holds the optimiser's own figures, where the orders are its solution and should come true."""
    tolerance = books.tolerance_t
    pairs = [*_balances(books), *_limits(books), *(_promises(books, promised) if promised else ())]
    return books.violations + [
        Violation(check, zone, books.number, item, expected, found)
        for check, zone, item, expected, found in pairs
        if not (error := abs(expected - found) - RELATIVE * abs(expected)) <= tolerance
        and not (check in ("cost", "impact") and error <= _worth_of_round_off(books, check, zone, item))
    ]


def _worth_of_round_off(books: Books, check: str, zone: str, item: str) -> float:
    """In money or energy. At a prohibitive rate even a microgram is worth much."""
    templates = books.ledger.setting.problem.templates
    measure = templates.measures.get(Flow(COST, zone, item) if check == "cost" else Flow(item, zone, ""), -1)
    figures = templates.layout.figures(books.ledger.conditions)[books.row]
    rate = templates.by_year[books.number].largest_rate(measure, figures)
    return ORDINARY_RATE * books.tolerance_t + rate * books.round_off_t


def _balances(books: Books) -> Iterator[Pair]:
    chain, flows = books.chain, books.flows
    stocks: dict[tuple[str, ...], float] = defaultdict(float, books.opening)  # type: ignore[arg-type]
    for kind, stock, sign in (
        ("collected", "retired_stock", 1),
        ("recycled", "retired_stock", -1),
        ("shipped_batteries", "retired_stock", -1),
        ("recovered", "material_stock", 1),
        ("cathode_output", "material_stock", 1),
        ("sold", "material_stock", -1),
        ("shipped_materials", "material_stock", -1),
        ("cathode_reused", "material_stock", -1),
    ):
        for (zone, item, _), tonnes in flows[kind].items():
            stocks[stock, zone, item, ""] += sign * tonnes
    for (zone, product, _), tonnes in flows["converted"].items():
        for material, kg in books.ledger.rates.conversions[product].feed.items():
            stocks["material_stock", zone, material, ""] -= kg * tonnes
    for kind in (
        flows.keys()
        - WORK.keys()
        - {"in_transit", "recovered", "cathode_needed", "cathode_bought", "manufactured", "collected"}
    ):
        for (zone, item, via), tonnes in flows[kind].items():
            if via in STOCKS:  # arrivals, and the ways out that policies and frictions open
                stocks[via, zone, item, ""] += tonnes if kind == "received" else -tonnes
    for key, tonnes in stocks.items():
        if (closing := books.closing.get(key, 0.0)) != tonnes:  # type: ignore[call-overload]
            yield "mass_balance", key[1], key[2], tonnes, closing
        if closing < 0:
            yield "stock", key[1], key[2], 0.0, closing

    yields: dict[tuple[str, str, str], float] = defaultdict(float)
    for (zone, chemistry, facility), tonnes in flows["recycled"].items():
        for material, share in chain.recyclers[facility].yields[chemistry].items():
            yields[zone, material, facility] += share * tonnes
    for place in yields.keys() | flows["recovered"].keys():
        if (found := flows["recovered"].get(place, 0.0) + flows["yield_lost"].get(place, 0.0)) != yields[place]:
            yield "mass_balance", place[0], place[1], yields[place], found

    sent = defaultdict(float, {(s.zone, s.item, s.kind): tonnes for s, tonnes in books.opening_in_transit.items()})
    for kind, stock in CARGO.values():
        for (_, item, destination), tonnes in flows[kind].items():
            sent[destination, item, stock] += tonnes
    for place in sent.keys() | flows["received"].keys():
        yield (
            "shipment",
            *place[:2],
            sent[place],
            flows["received"].get(place, 0.0) + flows["in_transit"].get(place, 0.0),
        )


def _limits(books: Books) -> Iterator[Pair]:
    chain, flows = books.chain, books.flows
    for (zone, facility), tonnes in books.throughput_t.items():
        if tonnes > books.capacity_t(zone, facility):
            yield "capacity", zone, facility, books.capacity_t(zone, facility), tonnes
    for zone, needs in zip(chain.zone_names, books.ledger.powder_needs[books.row]):
        for powder, needed in zip(chain.powders, needs):
            bought = max(flows["cathode_bought"].get((zone, powder, ""), 0.0), 0.0)
            yield ("demand", zone, powder, needed, bought + flows["cathode_reused"].get((zone, powder, ""), 0.0))


def unmet(books: Books) -> Iterator[tuple[Flow, float, float]]:
    """The orders that were not carried out in full, with what was ordered and what was done."""
    for flow, ordered in books.orders.items():
        if (flow.kind in WORK or flow.via in STOCKS) and (done := books.done_t(flow)) < ordered:
            yield flow, ordered, done


def _promises(books: Books, promised: Mapping[Flow, float]) -> Iterator[Pair]:
    for flow, ordered, done in unmet(books):
        yield (books.limited_by.get(flow) or WORK[flow.kind], flow.zone, " ".join(flow[2:]).strip(), ordered, done)
    for stock, tonnes in books.closing.items():
        yield "mass_balance", stock.zone, stock.item, promised.get(stock, 0.0), tonnes
    for term, zone in books.costs_usd.keys() | {(key.item, key.zone) for key in promised if key.kind == COST}:
        yield ("cost", zone, term, promised.get(Flow(COST, zone, term), 0.0), books.costs_usd.get((term, zone), 0.0))
    for zone in books.chain.zone_names:
        yield "impact", zone, ENERGY, promised.get(Flow(ENERGY, zone, ""), 0.0), books.energy_mj[zone]
        yield "impact", zone, GHG, promised.get(Flow(GHG, zone, ""), 0.0), books.ghg_t_co2e[zone]
        for powder in books.chain.powders:  # the numerator and the denominator of equation (12)
            for flow in Flow("cathode_reused", zone, powder), Flow("cathode_needed", zone, powder):
                yield "recycling_potential", zone, powder, promised.get(flow, 0.0), books.done_t(flow)
