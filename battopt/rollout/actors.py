"""The simpy processes. Each does as much of its order as stock and capacity allow, so none ever waits for goods."""

from __future__ import annotations

import functools
from collections import defaultdict
from collections.abc import Callable

import numpy as np

from battopt.domain.processes import CathodeProcess
from battopt.domain.year import KG_PER_T, Flow
from battopt.domain.zones import CARGO, Lane
from battopt.rollout.frictions import DAYS_PER_YEAR, LateStart, LimitedStorage, Outage, Transit, YieldShortfall
from battopt.rollout.ledger import Books, Origin
from battopt.rollout.operators import OperatingPolicy
from battopt.rollout.simulation import Process, World

# The phases of a round, in the order in which material moves.
COLLECT, SHIP_BATTERIES, RECYCLE, SELL, SHIP_FEED, LOAD, CONVERT, UNLOAD, SHIP_POWDER, MAKE, OVERFLOW = np.linspace(
    0.05, 0.9, 11
).tolist()


def run(world: World, operator: OperatingPolicy, review: Callable[[Books], None]) -> None:
    env, chain, freight = world.env, world.chain, Freight(world)
    env.process(world.manage(operator, review))
    for zone in chain.zone_names:
        site = Site(world, zone)
        work = [(COLLECT, site.collect), (SELL, site.sell), (CONVERT, site.convert), (MAKE, site.manufacture)]
        work += [(OVERFLOW, site.overflow)] * bool(world.frictions(LimitedStorage))
        for facility in chain.facility_names:
            if (zone, facility) in world.setting.installed_t:
                plant = Plant(world, site, facility)
                work += (
                    [(RECYCLE, plant.recycle)]
                    if facility in chain.recyclers
                    else [(LOAD, plant.load), (UNLOAD, plant.unload)]
                )
        for phase, step in work:
            env.process(world.each_round(phase, step))
    departures = (SHIP_BATTERIES, "batteries"), (SHIP_FEED, "materials"), (SHIP_POWDER, "materials")
    for phase, cargo in departures if chain.lanes else ():
        env.process(world.each_round(phase, functools.partial(freight.dispatch, cargo)))
    env.run(until=len(world.setting.horizon.years))


class Site:
    """A zone's yard, sales desk, conversion shop and battery factory."""

    def __init__(self, world: World, zone: str) -> None:
        self.world, self.zone, self.ledger, self.position = (world, zone, world.ledger, world.chain.zone_names[zone])
        self.precursors_t: dict[str, float] = defaultdict(float)  # what the lines' batches need in this round
        self.converted_share: dict[str, float] = {}

    def collect(self, tick: int) -> None:
        world = self.world
        for chemistry, supply in zip(world.chain.chemistry_names, self.ledger.supply[world.books.row][self.position]):
            self.ledger.stocks["retired_stock", self.zone, chemistry, ""] += supply / world.setting.rounds  # type: ignore[index]
            world.log("collected", self.zone, chemistry, "", supply / world.setting.rounds)

    def sell(self, tick: int) -> None:
        """Only this year's recovery can be sold (equation 1e)."""
        books = self.world.books
        for flow, wanted in self.world.due("sold", self.zone, tick):
            recovered = sum(
                books.done_t(Flow("recovered", self.zone, flow.item, name)) for name in books.chain.recyclers
            )
            stock = Flow("material_stock", self.zone, flow.item)
            self.world.log(*flow, self.ledger.take(stock, min(wanted, recovered - books.done_t(flow))))

    def convert(self, tick: int) -> None:
        """Precursors cannot be stored, so convert no more than the lines need now, and buy the rest."""
        world, converted = self.world, {}
        for flow, wanted in world.due("converted", self.zone, tick):
            feed = {
                Flow("material_stock", self.zone, m): kg
                for m, kg in self.ledger.rates.conversions[flow.item].feed.items()
                if kg
            }
            possible, needed = (
                min(self.ledger.stocks[stock] / kg for stock, kg in feed.items()),
                self.precursors_t.get(flow.item, 0.0),
            )
            tonnes = converted[flow.item] = min(wanted, possible, needed)
            world.books.limited_by[flow] = "stock" if possible < needed else "mass_balance"
            for stock, kg in feed.items():
                self.ledger.take(stock, kg * tonnes)
            world.log(*flow, tonnes)
        self.converted_share = {name: converted.get(name, 0.0) / t for name, t in self.precursors_t.items() if t}
        for precursor, needed in self.precursors_t.items():
            world.books.record("precursor_needed", self.zone, precursor, tonnes=needed)
            world.log("precursor_bought", self.zone, precursor, "", needed - converted.get(precursor, 0.0))
        self.precursors_t.clear()

    def manufacture(self, tick: int) -> None:
        """Demand is always met: powder that the stock cannot give is bought."""
        world, books, rounds = self.world, self.world.books, self.world.setting.rounds
        wanted = {flow.item: (flow, tonnes) for flow, tonnes in world.due("cathode_reused", self.zone, tick)}
        for chemistry, demand in zip(world.chain.chemistry_names, self.ledger.demand[books.row][self.position]):
            world.log("manufactured", self.zone, chemistry, "", demand / rounds)
        for powder, annual in zip(world.chain.powders, self.ledger.powder_needs[books.row][self.position]):
            needed, reused = annual / rounds, 0.0
            books.flows["cathode_needed"][self.zone, powder, ""] += needed
            if powder in wanted:
                (flow, tonnes), stock = wanted[powder], Flow("material_stock", self.zone, powder)
                books.limited_by[flow] = "demand" if needed < min(tonnes, self.ledger.stocks[stock]) else "stock"
                reused, origin = self.ledger.take(stock, min(tonnes, needed)), self.ledger.origin(stock)
                world.log(*flow, reused)
                books.flows["cathode_recycled"][flow[1:]] += reused * origin[0]
                trace_metals(world, "metal_recycled", flow, reused, origin)
            world.log("cathode_bought", self.zone, powder, "", needed - reused)

    def overflow(self, tick: int) -> None:
        books = self.world.books
        for yard in self.world.frictions(LimitedStorage):
            if self.zone in yard.zones_in(books) and (lost := books.order_excess("overflow", self.zone, yard.limit_t)):
                books.charge("overflow", self.zone, KG_PER_T * yard.usd_per_kg * lost)
                self.world.note("overflow", self.zone, tonnes=lost)


def trace_metals(world: World, kind: str, flow: Flow, tonnes: float, origin: Origin) -> None:
    content, entries = world.chain.material(flow.item).metal_content, world.books.flows[kind]
    for metal, share in zip(world.chain.metals, origin[1:]):
        if metal in content:
            entries[flow.zone, metal, flow.via] += tonnes * content[metal] * share


class Plant:
    """All of a zone's capacity of one facility type."""

    def __init__(self, world: World, site: Site, facility: str) -> None:
        self.world, self.site, self.zone, self.facility = world, site, site.zone, facility
        self.installed_t = world.setting.installed_t[site.zone, facility]
        self.existing_t = world.setting.existing.installed_t(site.zone, facility, world.setting.horizon.first_year)
        self.batch: list[tuple[Flow, float]] = []
        self._down: list[float] = []  # the share that each outage now under way has stopped
        self._lost_years = self._since = self._last_round = 0.0
        for outage in world.frictions(Outage):
            if outage.hits(self.zone, facility) and outage.per_year and outage.mean_days:
                rng = world.stream(outage, site.position, world.chain.facility_names[facility])
                world.env.process(self.break_down(outage, rng))

    def break_down(self, outage: Outage, rng: np.random.Generator) -> Process:
        world = self.world
        while True:
            yield world.env.timeout(rng.exponential(1 / outage.per_year))
            repair = rng.exponential(outage.mean_days / DAYS_PER_YEAR)
            if outage.covers(world.setting.horizon.first_year + int(world.env.now)):
                self._count_downtime()
                self._down.append(outage.share)
                world.note("outage_starts", self.zone, via=self.facility)
                yield world.env.timeout(repair)
                self._count_downtime()
                self._down.remove(outage.share)
                world.note("outage_ends", self.zone, via=self.facility)

    def _count_downtime(self) -> None:
        now = self.world.env.now
        self._lost_years += (now - self._since) * (1 - float(np.prod([1 - share for share in self._down])))
        self._since = now

    def capacity_this_round_t(self, tick: int) -> float:
        setting, now = self.world.setting, self.world.env.now
        if not setting.frictions:
            return self.installed_t[tick]
        self._count_downtime()
        running = max(1 - self._lost_years / (now - self._last_round), 0.0)
        self._lost_years, self._last_round = 0.0, now
        ready, middle = self.existing_t, (tick + 0.5) / setting.rounds
        for row, (before, after) in enumerate(
            zip([self.existing_t, *self.installed_t], self.installed_t[: self.world.books.row + 1])
        ):
            if after > before:
                late = [
                    f
                    for f in self.world.frictions(LateStart)
                    if f.hits(self.zone, self.facility, setting.horizon.first_year + row)
                ]
                age, ramp = middle - row - sum(f.delay_years for f in late), sum(f.ramp_years for f in late)
                ready += (after - before) * (min(max(age / ramp, 0.0), 1.0) if ramp else age >= 0)
        return ready * running / setting.rounds

    def recycle(self, tick: int) -> None:
        world, ledger, books = self.world, self.world.ledger, self.world.books
        free, process, kept = self.capacity_this_round_t(tick), world.chain.recyclers[self.facility], 1.0
        for shortfall in world.frictions(YieldShortfall):
            kept *= 1 - shortfall.share * shortfall.hits(self.zone, self.facility, books.number)
        orders = [
            (flow, min(wanted, ledger.stocks[Flow("retired_stock", self.zone, flow.item)]), wanted)
            for flow, wanted in world.due("recycled", self.zone, tick)
            if flow.via == self.facility
        ]
        loaded = sum(tonnes for _, tonnes, _ in orders)
        for flow, tonnes, wanted in orders:  # when capacity is short, every chemistry is cut alike
            books.limited_by[flow] = "stock" if tonnes < wanted and loaded <= free * (1 + 1e-9) else "capacity"
            tonnes = ledger.take(
                Flow("retired_stock", self.zone, flow.item), tonnes * free / loaded if loaded > free else tonnes
            )
            world.log(*flow, tonnes)
            for material, share in process.yields[flow.item].items():
                world.log("recovered", self.zone, material, self.facility, won := kept * share * tonnes)
                if kept < 1:
                    world.log("yield_lost", self.zone, material, self.facility, share * tonnes - won)
                if (stock := Flow("material_stock", self.zone, material)) in ledger.stocks:
                    ledger.put(stock, won, ledger.all_recycled)
                else:
                    world.log("sold", self.zone, material, "", won)

    def load(self, tick: int) -> None:
        """A cathode line starts a batch, and tells the conversion shop what it needs."""
        free = self.capacity_this_round_t(tick)
        due = self.world.due("cathode_output", self.zone, tick)
        self.batch = [(flow, min(wanted, free)) for flow, wanted in due if flow.via == self.facility]
        for _, tonnes in self.batch:
            for precursor, kg in self.world.chain.lines[self.facility].precursors.items():
                self.site.precursors_t[precursor] += kg * tonnes

    def unload(self, tick: int) -> None:
        for flow, tonnes in self.batch:
            self.world.log(*flow, tonnes)
            origin = self._origin(self.world.chain.lines[self.facility])
            self.world.ledger.put(Flow("material_stock", self.zone, flow.item), tonnes, origin)

    def _origin(self, line: CathodeProcess) -> Origin:
        """Each metal is as recycled as the precursors that brought it, and the powder as its metals together."""
        chain, shares = self.world.chain, self.site.converted_share
        fed, recycled = dict.fromkeys(chain.metals, 0.0), dict.fromkeys(chain.metals, 0.0)
        for precursor, kg in line.precursors.items():
            for metal, content in chain.material(precursor).metal_content.items():
                fed[metal] += kg * content
                recycled[metal] += kg * content * shares.get(precursor, 0.0)
        whole, part = sum(fed.values()), sum(recycled.values())
        if not whole:  # no metal is traced, so go by the mass of the precursors
            whole, part = (
                sum(line.precursors.values()),
                sum(kg * shares.get(m, 0.0) for m, kg in line.precursors.items()),
            )
        return part / whole if whole else 0.0, *(recycled[metal] / fed[metal] if fed[metal] else 0.0 for metal in fed)


class Freight:
    def __init__(self, world: World) -> None:
        self.world = world
        self._years: dict[tuple[str, str], list[float]] = {}  # the time on each lane, for goods sent in each round
        for number, lane in enumerate(world.chain.lanes if world.frictions(Transit) else ()):
            self._years[lane.origin, lane.destination] = self._transit_years(lane, number)

    def _transit_years(self, lane: Lane, number: int) -> list[float]:
        world, total = self.world, np.zeros(self.world.ticks)
        for transit in world.frictions(Transit):
            applies = np.repeat(
                [transit.hits(lane, year) for year in world.setting.horizon.years], world.setting.rounds
            )
            total += applies * transit.years(world.stream(transit, number), world.ticks)
        return total.tolist()

    def dispatch(self, cargo: str, tick: int) -> None:
        """Goods may pass through other zones, so go round until nothing more moves."""
        world, (kind, stock_kind) = self.world, CARGO[cargo]
        for _ in world.chain.zones:
            moved = short = False
            for zone in world.chain.zone_names:
                for flow, wanted in world.due(kind, zone, tick):
                    stock = Flow(stock_kind, zone, flow.item)
                    tonnes = 0.0 if (zone, flow.via) in world.closed_lanes else world.ledger.take(stock, wanted)
                    moved, short = moved or tonnes > 0, short or tonnes < wanted
                    if tonnes:
                        self._send(flow, stock, tonnes, self._years[zone, flow.via][tick] if self._years else 0.0)
            if not (moved and short):
                return

    def _send(self, flow: Flow, stock: Flow, tonnes: float, years: float) -> None:
        world, origin = self.world, self.world.ledger.origin(stock)
        world.log(*flow, tonnes)
        if stock.kind == "material_stock" and flow.item in world.chain.powders:
            trace_metals(world, "metal_shipped", flow, tonnes, origin)
        bound_for = Flow(stock.kind, flow.via, flow.item)
        if years:
            world.ledger.in_transit[bound_for] += tonnes
            world.env.process(self._voyage(bound_for, tonnes, origin, years))
        else:
            self._deliver(bound_for, tonnes, origin)

    def _voyage(self, stock: Flow, tonnes: float, origin: Origin, years: float) -> Process:
        world = self.world
        yield world.env.timeout(years)
        if world.books.closing:  # the year's books are closed, so it is landed in the next
            yield world.env.timeout(world.books.row + 1 - world.env.now + 1e-9)
        world.ledger.in_transit[stock] -= tonnes
        self._deliver(stock, tonnes, origin)

    def _deliver(self, stock: Flow, tonnes: float, origin: Origin) -> None:
        self.world.ledger.put(stock, tonnes, origin)
        self.world.log("received", stock.zone, stock.item, stock.kind, tonnes)
