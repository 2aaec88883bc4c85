"""The simpy processes. Each does as much of its order as stock and capacity allow, so none ever waits for goods."""

from __future__ import annotations

import functools
import math
import numbers
from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from battopt.domain import CathodeProcess, Flow, Lane
from battopt.domain.flows import CARGO, KINDS, MATERIAL, RETIRED
from battopt.errors import InputError
from battopt.rollout.estate import Asset
from battopt.rollout.frictions import DAYS_PER_YEAR, Friction, Stoppage
from battopt.rollout.ledger import Books, RecycledShares
from battopt.rollout.operators import OperatingPolicy
from battopt.rollout.simulation import Simulation, Steps

# The phases of a round, in the order in which material moves. They lie evenly between its orders and its closing.
PHASES = np.linspace(0.05, 0.9, 11).tolist()
COLLECT, SHIP_BATTERIES, RECYCLE, SELL, SHIP_FEED, LOAD, CONVERT, UNLOAD, SHIP_POWDER, MAKE, END = PHASES
REFINE = (RECYCLE + SELL) / 2
MOST_TURNS = 100_000  # round a loop of processes in one round; enough for one that gives back 99.9%
JUST_OVER = 1 + 1e-9  # a load this far above capacity is at capacity, but for round-off
A_MOMENT = 1e-9  # in years; it lets the manager open the new year's books first


def run(simulation: Simulation, operator: OperatingPolicy, review: Callable[[Books], None]) -> None:
    env, chain, freight = simulation.env, simulation.chain, Freight(simulation)
    env.process(simulation.manage(operator, review))
    work: list[tuple[float, Callable[[int], None]]] = []
    refiners: list[Plant] = []
    places = set(simulation.plants.places)
    for zone in chain.zone_names:
        site = Site(simulation, zone)
        work += [(COLLECT, site.collect), (SELL, site.sell), (CONVERT, site.convert), (MAKE, site.manufacture)]
        if simulation.experiment.frictions:
            work.append((END, site.end_round))
        for facility in chain.facility_names:
            if (zone, facility) in places:
                plant, is_line = Plant(site, facility), facility in chain.lines
                work += [(LOAD, plant.load), (UNLOAD, plant.unload)] if is_line else [(RECYCLE, plant.recycle)]
                if not is_line and any(feed in chain.intermediates for feed in chain.recyclers[facility].yields):
                    refiners.append(plant)
    if chain.intermediates:
        work.append((REFINE, functools.partial(refine, freight, refiners)))
    if chain.lanes:
        for phase, cargo in (SHIP_BATTERIES, "batteries"), (SHIP_FEED, "materials"), (SHIP_POWDER, "materials"):
            work.append((phase, functools.partial(freight.dispatch, CARGO[cargo])))
    for phase, step in work:
        env.process(simulation.each_round(phase, step))
    env.run(until=len(simulation.experiment.horizon.years))


def refine(freight: Freight, refiners: Sequence[Plant], round_number: int) -> None:
    """Plants feed plants to any depth, so lanes and plants take turns until no more is processed."""
    for _ in range(MOST_TURNS):
        freight.dispatch(CARGO["materials"], round_number, freight.chain.intermediates)
        if sum(plant.process("refined", round_number) for plant in refiners) <= freight.simulation.books.round_off_t:
            return


class Site:
    """A zone's yard, sales desk, conversion shop and battery factory."""

    def __init__(self, simulation: Simulation, zone: str) -> None:
        self.simulation, self.chain, self.ledger, self.zone = simulation, simulation.chain, simulation.ledger, zone
        self.position, self.rounds = self.chain.zone_names[zone], simulation.experiment.rounds
        self.precursors_t: dict[str, float] = defaultdict(float)  # what the lines' batches need in this round
        self.converted_share: dict[str, float] = {}
        self._yard = [Flow(RETIRED, zone, chemistry) for chemistry in self.chain.chemistry_names]

    def collect(self, round_number: int) -> None:
        """All that is on offer, or for a merchant as much of it as was ordered. What is bought arrives too."""
        simulation, books = self.simulation, self.simulation.books
        for stock, supply_t in zip(self._yard, self.ledger.supply[books.row][self.position]):
            tonnes = offered = supply_t / self.rounds
            if offered and books.is_decided(flow := Flow("collected", self.zone, stock.item)):
                tonnes = min(offered, books.orders.get(flow, 0.0) / self.rounds)
                simulation.log("uncollected", self.zone, stock.item, "", offered - tonnes)
            self.ledger.stocks[stock] += tonnes
            simulation.log("collected", self.zone, stock.item, "", tonnes)
        for flow, tonnes in simulation.due("intermediate_bought", self.zone, round_number):
            self.ledger.stocks[Flow(MATERIAL, self.zone, flow.item)] += tonnes
            simulation.log(*flow, tonnes)

    def sell(self, round_number: int) -> None:
        """Only this year's recovery can be sold (equation 1e), unless it is an intermediate."""
        books, zone = self.simulation.books, self.zone
        for flow, wanted in self.simulation.due("sold", zone, round_number):
            recovered = sum(books.done_t(Flow("recovered", zone, flow.item, name)) for name in self.chain.recyclers)
            most = wanted if flow.item in self.chain.intermediates else min(wanted, recovered - books.done_t(flow))
            self.simulation.log(*flow, self.ledger.take(Flow(MATERIAL, zone, flow.item), most))

    def convert(self, round_number: int) -> None:
        """Precursors cannot be stored, so convert no more than the lines need now, and buy the rest."""
        simulation, converted = self.simulation, {}
        for flow, wanted in simulation.due("converted", self.zone, round_number):
            recipe = self.ledger.rates.conversions[flow.item].feed
            feed = {Flow(MATERIAL, self.zone, material): kg for material, kg in recipe.items() if kg}
            possible = min(self.ledger.stocks[stock] / kg for stock, kg in feed.items())
            needed = self.precursors_t.get(flow.item, 0.0)
            tonnes = converted[flow.item] = min(wanted, possible, needed)
            simulation.books.limited_by[flow] = "stock" if possible < needed else "mass_balance"
            for stock, kg in feed.items():
                self.ledger.take(stock, kg * tonnes)
            simulation.log(*flow, tonnes)
        self.converted_share = {name: converted.get(name, 0.0) / t for name, t in self.precursors_t.items() if t}
        for precursor, needed in self.precursors_t.items():
            simulation.books.record("precursor_needed", self.zone, precursor, tonnes=needed)
            simulation.log("precursor_bought", self.zone, precursor, "", needed - converted.get(precursor, 0.0))
        self.precursors_t.clear()

    def manufacture(self, round_number: int) -> None:
        """Demand is always met: powder that the stock cannot give is bought."""
        simulation, ledger, books, zone = self.simulation, self.ledger, self.simulation.books, self.zone
        wanted = {flow.item: (flow, tonnes) for flow, tonnes in simulation.due("cathode_reused", zone, round_number)}
        for chemistry, demand_t in zip(self.chain.chemistry_names, ledger.demand[books.row][self.position]):
            simulation.log("manufactured", zone, chemistry, "", demand_t / self.rounds)
        for powder, annual_t in zip(self.chain.powders, ledger.powder_needs[books.row][self.position]):
            needed, reused = books.record("cathode_needed", zone, powder, tonnes=annual_t / self.rounds), 0.0
            if powder in wanted:
                (flow, tonnes), stock = wanted[powder], Flow(MATERIAL, zone, powder)
                books.limited_by[flow] = "demand" if needed < min(tonnes, ledger.stocks[stock]) else "stock"
                reused, shares = ledger.take(stock, min(tonnes, needed)), ledger.recycled_shares(stock)
                simulation.log(*flow, reused)
                books.record("cathode_recycled", zone, powder, tonnes=reused * shares.mass)
                books.trace_metals("metal_recycled", flow, reused, shares)
            simulation.log("cathode_bought", zone, powder, "", needed - reused)

    def end_round(self, round_number: int) -> None:
        for friction in self.simulation.experiment.frictions:
            if self.zone in friction.zones_in(self.simulation.books):
                friction.end_round(self.simulation.books, self.zone)


class Plant:
    """All of a zone's capacity of one facility type."""

    def __init__(self, site: Site, facility: str) -> None:
        simulation, experiment, zone = site.simulation, site.simulation.experiment, site.zone
        self.simulation, self.site, self.zone, self.facility = simulation, site, zone, facility
        self.frictions = [friction for friction in experiment.frictions if friction.hits_plant(zone, facility)]
        self.free_t = 0.0  # what is left of this round's capacity
        self.batch: list[tuple[Flow, float]] = []
        self._start_ups: list[tuple[range, float, float, float]] = []
        self._stopped: list[float] = []  # the share that each stoppage now under way has stopped
        self._lost_years = self._since = self._last_round = 0.0
        for friction in self.frictions:
            rng = simulation.stream(friction, site.position, site.chain.facility_names[facility])
            simulation.env.process(self._stop_at_times(friction, rng))

    def _start_up(self, asset: Asset) -> tuple[range, float, float, float]:
        """Its years of service counted from 0, its tonnes, and its years of delay and of ramp."""
        first_year, opens, delay, ramp = self.simulation.experiment.horizon.first_year, asset.years.start, 0.0, 0.0
        for friction in (friction for friction in self.frictions if opens >= first_year and friction.covers(opens)):
            late, slow = _sized(friction, "a delay and a ramp", friction.start_up_years(self.zone, self.facility), 2)
            delay, ramp = delay + _valid(friction, "a delay", late), ramp + _valid(friction, "a ramp", slow)
        return range(opens - first_year, asset.years.stop - first_year), asset.t_per_year, delay, ramp

    def _stop_at_times(self, friction: Friction, rng: np.random.Generator) -> Steps:
        simulation, env = self.simulation, self.simulation.env
        while (answer := friction.next_stoppage(self.zone, self.facility, rng)) is not None:
            after_years, for_years, share = _sized(friction, "a Stoppage or None", answer, len(Stoppage._fields))
            if not _valid(friction, "after_years", after_years):
                raise InputError(f"{friction!r} gives 0 as after_years; make it above 0, or no time would pass")
            for_years, share = _valid(friction, "for_years", for_years), _valid(friction, "a share", share, most=1)
            yield env.timeout(after_years)
            if friction.covers(simulation.experiment.horizon.first_year + int(env.now)):
                self._count_downtime()
                self._stopped.append(share)
                simulation.note("outage_starts", self.zone, via=self.facility)
                yield env.timeout(for_years)
                self._count_downtime()
                self._stopped.remove(share)
                simulation.note("outage_ends", self.zone, via=self.facility)

    def _count_downtime(self) -> None:
        now = self.simulation.env.now
        self._lost_years += (now - self._since) * (1 - math.prod(1 - share for share in self._stopped))
        self._since = now

    def capacity_this_round_t(self, round_number: int) -> float:
        experiment, now, estate = self.simulation.experiment, self.simulation.env.now, self.simulation.plants.estate
        if not experiment.frictions:
            return estate.capacity_t(self.zone, self.facility, experiment.horizon.first_year + round_number)
        self._start_ups += map(self._start_up, estate.of(self.zone, self.facility)[len(self._start_ups) :])
        self._count_downtime()
        running = max(1 - self._lost_years / (now - self._last_round), 0.0)
        self._lost_years, self._last_round = 0.0, now
        ready_t, middle = 0.0, (round_number + 0.5) / experiment.rounds
        for rows, tonnes, delay, ramp in self._start_ups:
            if (age := middle - rows.start - delay) >= 0 and middle < rows.stop:
                ready_t += tonnes * (min(age / ramp, 1.0) if ramp else 1.0)
        return ready_t * running / experiment.rounds

    def recycle(self, round_number: int) -> None:
        self.free_t = self.capacity_this_round_t(round_number)
        self.process("recycled", round_number)

    def process(self, kind: str, round_number: int) -> float:
        """Work off the orders of a kind, and return the tonnes. When capacity is short, every feed is cut alike."""
        simulation, ledger, zone, facility = self.simulation, self.simulation.ledger, self.zone, self.facility
        free, kept, feed_stock = self.free_t, self._yield_factor(), KINDS[kind].drains
        wanted = {flow: t for flow, t in simulation.due(kind, zone, round_number) if flow.via == facility}
        on_hand = {flow: min(t, ledger.stocks[Flow(feed_stock, zone, flow.item)]) for flow, t in wanted.items()}
        load = sum(on_hand.values())
        for flow, tonnes in on_hand.items():
            lacks_stock = tonnes < wanted[flow] and load <= free * JUST_OVER
            simulation.books.limited_by[flow] = "stock" if lacks_stock else "capacity"
            tonnes = ledger.take(Flow(feed_stock, zone, flow.item), tonnes * free / load if load > free else tonnes)
            simulation.log(*flow, tonnes)
            for material, share in simulation.chain.recyclers[facility].yields[flow.item].items():
                simulation.log("recovered", zone, material, facility, won := kept * share * tonnes)
                if kept < 1:
                    simulation.log("yield_lost", zone, material, facility, share * tonnes - won)
                if (stock := Flow(MATERIAL, zone, material)) in ledger.stocks:
                    ledger.put(stock, won, ledger.all_recycled)
                else:
                    simulation.log("sold", zone, material, "", won)
        self.free_t = max(free - load, 0.0)
        return min(load, free)

    def _yield_factor(self) -> float:
        kept = 1.0
        for friction in self.frictions:
            if friction.covers(self.simulation.books.number):
                kept *= _valid(friction, "yield_factor", friction.yield_factor(self.zone, self.facility), most=1)
        return kept

    def load(self, round_number: int) -> None:
        """A cathode line starts a batch, and tells the conversion shop what it needs."""
        free = self.capacity_this_round_t(round_number)
        due = self.simulation.due("cathode_output", self.zone, round_number)
        self.batch = [(flow, min(wanted, free)) for flow, wanted in due if flow.via == self.facility]
        for _, tonnes in self.batch:
            for precursor, kg in self.site.chain.lines[self.facility].precursors.items():
                self.site.precursors_t[precursor] += kg * tonnes

    def unload(self, round_number: int) -> None:
        for flow, tonnes in self.batch:
            self.simulation.log(*flow, tonnes)
            shares = self._recycled_shares(self.site.chain.lines[self.facility])
            self.site.ledger.put(Flow(MATERIAL, self.zone, flow.item), tonnes, shares)

    def _recycled_shares(self, line: CathodeProcess) -> RecycledShares:
        """Each metal is as recycled as the precursors that brought it, and the powder as its metals together."""
        chain, shares = self.site.chain, self.site.converted_share
        fed, recycled = dict.fromkeys(chain.metals, 0.0), dict.fromkeys(chain.metals, 0.0)
        for precursor, kg in line.precursors.items():
            for metal, content in chain.material(precursor).metal_content.items():
                fed[metal] += kg * content
                recycled[metal] += kg * content * shares.get(precursor, 0.0)
        whole, part = sum(fed.values()), sum(recycled.values())
        if not whole:  # no metal is traced, so go by the mass of the precursors
            whole = sum(line.precursors.values())
            part = sum(kg * shares.get(precursor, 0.0) for precursor, kg in line.precursors.items())
        metals = tuple(recycled[metal] / fed[metal] if fed[metal] else 0.0 for metal in fed)
        return RecycledShares(part / whole if whole else 0.0, metals)


class Freight:
    def __init__(self, simulation: Simulation) -> None:
        self.simulation, self.chain, self.ledger = simulation, simulation.chain, simulation.ledger
        lanes = enumerate(self.chain.lanes)
        self._years = {(lane.origin, lane.destination): self._transit_years(lane, number) for number, lane in lanes}

    def _transit_years(self, lane: Lane, number: int) -> list[float]:
        """For goods sent in each round. All are drawn, so that a friction's years do not shift its random numbers."""
        simulation, experiment = self.simulation, self.simulation.experiment
        total = np.zeros(simulation.rounds_in_horizon)
        for friction in (friction for friction in experiment.frictions if friction.hits_lane(lane)):
            rng = simulation.stream(friction, number)
            days = [_valid(friction, "transit_days", friction.transit_days(lane, rng)) for _ in total]
            applies = np.repeat([friction.covers(year) for year in experiment.horizon.years], experiment.rounds)
            total += np.where(applies, days, 0.0) / DAYS_PER_YEAR
        return total.tolist()

    def dispatch(self, kind: str, round_number: int, only: Sequence[str] | None = None) -> None:
        """Goods may pass through other zones, so go round until nothing more moves."""
        simulation, stock_kind = self.simulation, KINDS[kind].drains
        for _ in self.chain.zones:
            moved = short = False
            for zone in self.chain.zone_names:
                for flow, wanted in simulation.due(kind, zone, round_number):
                    if only and flow.item not in only:
                        continue
                    lane, stock = (zone, flow.via), Flow(stock_kind, zone, flow.item)
                    tonnes = 0.0 if lane in simulation.closed_lanes else self.ledger.take(stock, wanted)
                    moved, short = moved or tonnes > 0, short or tonnes < wanted
                    if tonnes:
                        self._send(flow, stock, tonnes, self._years[lane][round_number])
            if not (moved and short):
                return

    def _send(self, flow: Flow, stock: Flow, tonnes: float, years: float) -> None:
        shares, bound_for = self.ledger.recycled_shares(stock), Flow(stock.kind, flow.via, flow.item)
        self.simulation.log(*flow, tonnes)
        if stock.kind == MATERIAL and flow.item in self.chain.powders:
            self.simulation.books.trace_metals("metal_shipped", flow, tonnes, shares)
        if years:
            self.ledger.in_transit[bound_for] += tonnes
            self.simulation.env.process(self._voyage(bound_for, tonnes, shares, years))
        else:
            self._deliver(bound_for, tonnes, shares)

    def _voyage(self, stock: Flow, tonnes: float, shares: RecycledShares, years: float) -> Steps:
        simulation, env = self.simulation, self.simulation.env
        yield env.timeout(years)
        if simulation.books.is_closed:  # so it is landed in the next year
            yield env.timeout(simulation.books.row + 1 - env.now + A_MOMENT)
        self.ledger.in_transit[stock] -= tonnes
        self._deliver(stock, tonnes, shares)

    def _deliver(self, stock: Flow, tonnes: float, shares: RecycledShares) -> None:
        self.ledger.put(stock, tonnes, shares)
        self.simulation.log("received", stock.zone, stock.item, stock.kind, tonnes)


def _valid(friction: Friction, what: str, value: float, most: float = math.inf) -> float:
    """A user's hook may return anything."""
    if not (isinstance(value, float | numbers.Real) and 0 <= value <= most):
        limit = "at least 0" if most == math.inf else f"from 0 to {most:g}"
        raise InputError(f"{friction!r} gives {value!r} as {what}; make it a number, {limit}")
    return value


def _sized(friction: Friction, what: str, answer: Sequence[float], size: int) -> Sequence[float]:
    if not (isinstance(answer, tuple | list) and len(answer) == size):
        raise InputError(f"{friction!r} gives {answer!r}; return {what}")
    return answer
