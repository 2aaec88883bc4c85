"""A ban that follows goods through third zones."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import attrs

from battopt.domain import Amount, Flow, ModelYear, Policy, Selection, SupplyChain, Year
from battopt.domain.flows import CARGO, CLEARED, KINDS, MATERIAL, RETIRED
from battopt.domain.scope import listed, naming
from battopt.domain.year import among
from battopt.errors import InputError
from battopt.levers.trade import TradeBan

ARISING = {RETIRED: ["collected"], MATERIAL: ["recovered", "cathode_output", "intermediate_bought"]}
SHIPPED = {KINDS[kind].drains: kind for kind in CARGO.values()}  # by stock


@attrs.frozen(kw_only=True, repr=False)
class OriginBan(TradeBan):
    """Nothing that has been in `origin` is imported into `zone`, whether directly or through a third zone.

    A third zone can still send what is its own, also while its plants take the origin's. What a plant makes of banned
    feed is that zone's own, unless it is an intermediate that the ban covers too. Of two, each holds.

    Each third zone keeps an account of its cleared goods, which have not been in the origin:

        imports from the origin <= 0
        cleared[t] = cleared[t-1] + its own + cleared in - cleared out - shipped into the zone - lapsed
        cleared[t] <= stock[t]

    >>> workshop.mass_t("shipped_batteries", OriginBan("Abroad", origin="Home"))
    0
    """

    kind = "origin_ban"
    origin: Selection = naming("zone", lambda chain: chain.zone_names, attrs.NOTHING)

    def faults(self) -> Iterator[str]:
        yield from super().faults()
        if not self.origin:
            yield "name its origin, or use a trade_ban to bar imports from anywhere"
        elif both := [zone for zone in listed(self.origin) if zone in listed(self.zone)]:
            yield f"{both[0]} is both its origin and its zone; name different zones"

    def add_to(self, year: Year, zone: str) -> None:
        if self not in year.policies:
            raise InputError(f"{self!r} needs accounts of its own; list it among the policies, and not inside one")
        super().add_to(year, zone)


class Move(NamedTuple):
    """A shipment between third zones, or feed that enters a plant there."""

    carrier: Flow
    cleared: Flow  # the decision on how much of it is cleared goods
    fills: dict[Flow, float]  # accounts, with the tonnes that each gains for each tonne


class Clearance:
    """One ban's accounts in a chain, by the stock that each is a part of."""

    def __init__(self, ban: OriginBan, chain: SupplyChain) -> None:
        self.ban, self.importers = ban, [zone for zone in ban.zones(chain) if not among(zone, ban.origin)]
        thirds = [zone for zone in chain.zones if zone.name not in (*listed(ban.origin), *self.importers)]
        self.accounts = {
            Flow(stock, zone.name, item): Flow(CLEARED, zone.name, f"{item} as {cargo} under {ban!r}")
            for zone in thirds
            for cargo, stock in (("batteries", RETIRED), ("materials", MATERIAL))
            for item in (chain.chemistry_names if stock == RETIRED else chain.trades(zone).stocked)
            if ban.hits(cargo, item, chain)
        }
        self.moves: list[Move] = []
        for lane in chain.lanes:
            for cargo, item in lane.cargoes(chain):
                carrier = Flow(CARGO[cargo], lane.origin, item, lane.destination)
                self._add_move(carrier, {KINDS[carrier.kind].target(*carrier[1:]): 1.0})
        for zone in thirds:
            for name, process in (each for each in chain.recyclers.items() if among(each[0], zone.facilities)):
                for feed, yields in process.yields.items():
                    made = {Flow(MATERIAL, zone.name, m): kg for m, kg in yields.items() if m in chain.intermediates}
                    self._add_move(Flow(chain.processed_as(feed), zone.name, feed, name), made)

    def _add_move(self, carrier: Flow, stocks_filled: dict[Flow, float]) -> None:
        source = self.accounts.get(KINDS[carrier.kind].source(*carrier[1:]))
        fills = {self.accounts[stock]: kg for stock, kg in stocks_filled.items() if stock in self.accounts}
        if source and fills:
            cleared = Flow("cleared_moved", source.zone, source.item, f"{carrier.kind} {carrier.via}")
            self.moves.append(Move(carrier, cleared, fills))

    def barred_t(self, year: Year, stock: Flow) -> Amount:
        """What is shipped from a stock and has to be cleared."""
        return year.total(SHIPPED[stock.kind], stock.zone, stock.item, self.importers) if year.is_under(self.ban) else 0

    def changes_t(self, year: Year) -> dict[Flow, Amount]:
        """What each account gains and loses before the moves."""
        changes = {}
        for stock, account in self.accounts.items():
            own = sum(year.total(kind, stock.zone, stock.item) for kind in ARISING[stock.kind])
            imported = year.total(SHIPPED[stock.kind], self.importers, stock.item, stock.zone)
            changes[account] = own + imported - self.barred_t(year, stock)
        for carrier, _, fills in (move for move in self.moves if move.carrier.kind not in CARGO.values()):
            for account, kg in fills.items():  # what a plant makes is cleared only as far as its feed is
                changes[account] = changes[account] - kg * year.total(*carrier)
        return changes

    def add_to(self, year: ModelYear) -> None:
        for stock, account in self.accounts.items():
            place = account.zone, account.item
            year.constrain("cleared_within_stock", place, year.carry(CLEARED, *place), at_most=year.closing_t[stock])
            year.decide("cleared_lapsed", *place)
        for account, tonnes in self.changes_t(year).items():
            year.change_stock(account, tonnes)
        for carrier, cleared, fills in self.moves:
            tonnes = year.decide(*cleared)
            year.constrain("cleared_within_flow", cleared[1:], tonnes, at_most=year.total(*carrier))
            for account, kg in fills.items():
                year.change_stock(account, kg * tonnes)


def clearances(policies: Sequence[Policy], chain: SupplyChain) -> list[Clearance]:
    """Two bans that are alike share their accounts."""
    return [Clearance(ban, chain) for ban in dict.fromkeys(each for each in policies if isinstance(each, OriginBan))]
