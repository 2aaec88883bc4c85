"""Checks on a year's books: against the laws of the chain, and against what the optimiser promised."""

from collections import defaultdict
from collections.abc import Iterator, Mapping

from battopt.domain import Flow, FlowKey, Measure
from battopt.domain.flows import CARGO, COST, ENERGY, GHG, KINDS, MATERIAL, PROCESSED, STOCKS, WITHDRAWAL
from battopt.domain.lasting import EXISTING_PLANTS, INVESTMENT
from battopt.domain.year import among
from battopt.levers.capacity import Budget
from battopt.results.rollout import Violation
from battopt.rollout.ledger import LIMIT_LEEWAY, RELATIVE, Books

IN_OTHER_UNITS = "cost", "impact"  # the checks that are not in tonnes
ORDINARY_RATE = 1e5  # money and energy run to about this many units a tonne
# For each kind of order that a process carries out, the check that most likely fails if it falls short.
LIKELIEST_CHECK = {
    **dict.fromkeys(PROCESSED, "capacity"),
    **dict.fromkeys(CARGO.values(), "shipment"),
    **dict.fromkeys(("collected", "converted", "sold", "cathode_reused"), "stock"),
    **dict.fromkeys(("claims_shipped", "claims_counted"), "claim"),
}

Promised = Mapping[Measure, float]
Pairs = Iterator[tuple[str, str, str, float, float]]  # check, zone, item, and two figures: expected and found


def audit(books: Books, promised: Promised | None) -> list[Violation]:
    """`promised` holds the optimiser's own figures, where the orders are its solution and should come true."""
    experiment = books.ledger.experiment
    pairs = [*_stocks(books), *_yields(books), *_shipments(books), *_capacity(books), *_demand(books)]
    pairs += _storage(books) if books.chain.works_unbuilt and not experiment.frictions else ()
    pairs += _investment(books) if books.chain.lasting or experiment.investor or experiment.learns else ()
    pairs += _promises(books, promised) if promised else ()
    violations, tolerance_t = list(books.violations), books.tolerance_t
    violations += _orders(books) if experiment.investor else ()
    for check, zone, item, expected, found in pairs:
        error = abs(expected - found) - RELATIVE * abs(expected)
        if error <= tolerance_t or (check in IN_OTHER_UNITS and error <= _worth_of_round_off(books, check, zone, item)):
            continue
        violations.append(Violation(check, zone, books.number, item, expected, found))
    return violations


def _worth_of_round_off(books: Books, check: str, zone: str, item: str) -> float:
    """In money or energy. At a prohibitive rate even a microgram is worth much."""
    templates = books.ledger.experiment.problem.templates
    measure = templates.measures.get(Measure(COST, zone, item) if check == "cost" else Measure(item, zone))
    figures = templates.layout.figures(books.ledger.conditions)[books.row]
    rate = templates.by_year[books.number].largest_rate(measure, figures)
    return ORDINARY_RATE * books.tolerance_t + rate * books.round_off_t


def _stocks(books: Books) -> Pairs:
    """Each stock closes with what it opened with, plus the flows that fill it, less those that drain it.

    Like the checks below, it gives the figures that differ at all, and `audit` applies the tolerance.
    """
    expected = defaultdict(float, books.opening_t)
    for name, flows in books.flows.items():
        kind = KINDS.get(name, WITHDRAWAL)
        for place, tonnes in flows.items() if kind.drains else ():
            expected[kind.source(*place)] -= tonnes
        if kind.fills and kind.via != "destination":  # a shipment fills its stock only once it is `received`
            for place, tonnes in flows.items():
                expected[kind.target(*place)] += tonnes
    for (zone, product, _), tonnes in books.flows["converted"].items():
        for material, kg in books.ledger.rates.conversions[product].feed.items():
            expected[Flow(MATERIAL, zone, material)] -= kg * tonnes
    for stock, tonnes in expected.items():
        if stock.kind in STOCKS and (closing := books.closing_t.get(stock, 0.0)) != tonnes:
            yield "mass_balance", stock.zone, stock.item, tonnes, closing
    yield from (("stock", s.zone, s.item, 0.0, closing) for s, closing in books.closing_t.items() if closing < 0)


def _yields(books: Books) -> Pairs:
    recovered, lost = books.flows["recovered"], books.flows["yield_lost"]
    expected: dict[FlowKey, float] = defaultdict(float)
    for (zone, feed, facility), tonnes in (*books.flows["recycled"].items(), *books.flows["refined"].items()):
        for material, share in books.chain.recyclers[facility].yields[feed].items():
            expected[zone, material, facility] += share * tonnes
    for place in expected.keys() | recovered.keys():
        if (found := recovered.get(place, 0.0) + lost.get(place, 0.0)) != expected[place]:
            zone, material, _ = place
            yield "mass_balance", zone, material, expected[place], found


def _shipments(books: Books) -> Pairs:
    received, in_transit = books.flows["received"], books.flows["in_transit"]
    sent = defaultdict(float, {(s.zone, s.item, s.kind): tonnes for s, tonnes in books.opening_in_transit_t.items()})
    for kind in CARGO.values():
        for (_, item, destination), tonnes in books.flows[kind].items():
            sent[destination, item, KINDS[kind].fills] += tonnes
    for place in sent.keys() | received.keys():
        zone, item, _ = place
        yield "shipment", zone, item, sent[place], received.get(place, 0.0) + in_transit.get(place, 0.0)


def _capacity(books: Books) -> Pairs:
    for (zone, facility), tonnes in books.throughput_t.items():
        if tonnes > books.capacity_t(zone, facility):
            yield "capacity", zone, facility, books.capacity_t(zone, facility), tonnes


def _storage(books: Books) -> Pairs:
    """Under friction it is not checked: what is held up has to wait where it is."""
    for zone in books.chain.zones:
        if (limit_t := zone.storage_limit_t) is not None:
            held_t = sum(books.total(stock, zone.name) for stock in STOCKS)
            if held_t > limit_t + LIMIT_LEEWAY * books.tolerance_t:
                yield "storage", zone.name, "all stocks", limit_t, held_t


def _investment(books: Books) -> Pairs:
    """The ledger's register of plants against the optimiser's capacity and payments, and against each budget."""
    experiment, year, plants = books.ledger.experiment, books.number, books.ledger.plants
    capacities, bills = plants.capacities, plants.estate.bills_usd
    for zone, facility in plants.places:
        yield (
            "capacity",
            zone,
            facility,
            capacities.in_service_t(zone, facility, year),
            books.capacity_t(zone, facility),
        )
    planned: dict[tuple[str, str, str], float] = defaultdict(float)
    for decision, payment in capacities.payments:
        if payment.year == year:
            planned[payment.term, decision.zone, decision.facility] += payment.usd
    for term, zone, facility in planned.keys() | bills[year].keys():
        if term != EXISTING_PLANTS:
            key = term, zone, facility
            yield "investment", zone, f"{term} of {facility}", planned[key], bills[year].get(key, 0.0)
    for budget in (policy for policy in books.policies if isinstance(policy, Budget)):
        for years in budget.spans(experiment.problem.study_horizon or experiment.horizon):
            entries = (entry for each in (years if years[-1] == year else ()) for entry in bills[each].items())
            scope = INVESTMENT, budget.zone, budget.facility
            if (spent_usd := sum(usd for key, usd in entries if all(map(among, key, scope)))) > budget.usd:
                yield "investment", budget.zones(books.chain)[0], "budget", budget.usd, spent_usd


def _orders(books: Books) -> Iterator[Violation]:
    """An investor's plants take their lead time, and in the end they must have kept the limits on capacity."""
    experiment, plants = books.ledger.experiment, books.ledger.plants
    for zone, facility, _, building_years in (each for each in plants.start_ups if each.year == books.number):
        if building_years < (lead_years := experiment.problem.investment.lead_of(books.chain, facility)) - RELATIVE:
            yield Violation("lead_time", zone, books.number, facility, lead_years, building_years)
    if books.number == experiment.horizon.last_year and books.policies:
        for limit in experiment.replanner.investment.broken_limits(plants.capacities.t_per_year):
            yield Violation("policy", "the plan", books.number, limit, 0.0, 1.0)


def _demand(books: Books) -> Pairs:
    bought, reused = books.flows["cathode_bought"], books.flows["cathode_reused"]
    for zone, needs in zip(books.chain.zone_names, books.ledger.powder_needs[books.row]):
        for powder, needed in zip(books.chain.powders, needs):
            place = zone, powder, ""
            yield "demand", zone, powder, needed, max(bought.get(place, 0.0), 0.0) + reused.get(place, 0.0)


def unmet(books: Books) -> Iterator[tuple[Flow, float, float]]:
    """The orders that were not carried out in full, with what was ordered and what was done."""
    for flow, ordered in books.orders.items():
        if (flow.kind in LIKELIEST_CHECK or flow.via in STOCKS) and (done := books.done_t(flow)) < ordered:
            yield flow, ordered, done


def _promises(books: Books, promised: Promised) -> Pairs:
    for flow, ordered, done in unmet(books):
        check = books.limited_by.get(flow) or LIKELIEST_CHECK[flow.kind]
        yield check, flow.zone, f"{flow.item} {flow.via}".strip(), ordered, done
    for stock, tonnes in books.closing_t.items():
        yield "mass_balance", stock.zone, stock.item, promised.get(Measure(*stock), 0.0), tonnes
    for term, zone in books.costs_usd.keys() | {(key.item, key.zone) for key in promised if key.kind == COST}:
        yield "cost", zone, term, promised.get(Measure(COST, zone, term), 0.0), books.costs_usd.get((term, zone), 0.0)
    for zone in books.chain.zone_names:
        yield "impact", zone, ENERGY, promised.get(Measure(ENERGY, zone), 0.0), books.energy_mj[zone]
        yield "impact", zone, GHG, promised.get(Measure(GHG, zone), 0.0), books.ghg_t_co2e[zone]
        for powder in books.chain.powders:  # the numerator and the denominator of equation (12)
            for flow in Flow("cathode_reused", zone, powder), Flow("cathode_needed", zone, powder):
                yield "recycling_potential", zone, powder, promised.get(Measure(*flow), 0.0), books.done_t(flow)
