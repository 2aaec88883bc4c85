"""The accounts that follow goods under bans by origin."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from battopt.domain import Amount, Flow, ModelYear, SupplyChain, Year
from battopt.domain.flows import CARGO, CLEARED, KINDS, MATERIAL, RETIRED
from battopt.domain.scope import listed
from battopt.domain.year import among
from battopt.errors import InputError
from battopt.levers.origin import OriginBan

MOST_MARKS = 4  # each one more doubles the accounts

Label = frozenset[int]  # the marks that some goods bear


class Mark(NamedTuple):
    """What the goods that a ban covers pick up in its origin. Bans with the same origin and goods share one."""

    origins: frozenset[str]
    goods: frozenset[tuple[str, str]]  # the kind of stock, and the item


class Part(NamedTuple):
    """The goods with one label in a flow."""

    label: Label
    decision: Flow
    changes: dict[Flow, float]  # to accounts, for each tonne


class Move(NamedTuple):
    """A shipment, or feed that enters a plant. What is in none of its `parts` bears every mark."""

    carrier: Flow
    changes: dict[Flow, float]  # to accounts, for each tonne of the whole
    parts: list[Part]
    bans: list[tuple[OriginBan, int]]  # that it may fall under, with their marks

    def barred_in(self, year: Year) -> Label:
        return frozenset(mark for ban, mark in self.bans if year.is_under(ban))


class Clearance:
    """Each stock has an account for every label but the worst, which is the rest of the stock.

    Goods can always be counted as worse than they are, so an account only has to stay within what backs it:

        account[t] = account[t-1] + what arises with its label + parts moved in - parts moved out - lapsed
        sum of a stock's accounts <= the stock,    sum of a flow's parts <= the flow
        a shipment under a ban <= its parts without that ban's mark

    >>> workshop.mass_t("recycled", OriginBan("Abroad", origin="Home"))  # only at home
    60
    """

    def __init__(self, bans: Sequence[OriginBan], chain: SupplyChain) -> None:
        self.chain, self._marks = chain, list(dict.fromkeys(_mark_of(ban, chain) for ban in bans))
        if len(self._marks) > MOST_MARKS:
            fault = f"the origin bans differ in their origin or goods in {len(self._marks)} ways"
            raise InputError(f"{fault}, and the limit is {MOST_MARKS}; merge some by listing their origins in one")
        self._bans = [(ban, self._marks.index(_mark_of(ban, chain))) for ban in bans]
        # A sole importer needs no accounts: nothing is gained by sending goods out of it and back.
        importers = {zone for ban in bans for zone in ban.zones(chain)}
        self._sinks = importers if len(importers) == 1 else set()
        self.accounts: dict[Flow, dict[Label, Flow]] = {}  # by stock, the fewest marks first
        for zone in (zone for zone in chain.zones if zone.name not in self._sinks):
            for kind, items in (RETIRED, chain.chemistry_names), (MATERIAL, chain.trades(zone).stocked):
                for stock in (Flow(kind, zone.name, item) for item in items):
                    if labels := self._labels(stock):
                        name = f"{stock.item} in {kind}, marked"
                        self.accounts[stock] = {
                            each: Flow(CLEARED, zone.name, f"{name} {sorted(each)}") for each in labels
                        }
        moves = itertools.starmap(self._move, self._carriers())
        self.moves = [move for move in moves if move.changes or move.parts or move.bans]

    def _worst(self, stock: Flow) -> Label:
        return frozenset(n for n, mark in enumerate(self._marks) if (stock.kind, stock.item) in mark.goods)

    def _arrived(self, label: Label, stock: Flow) -> Label:
        """The label that goods bear once they, or what is made of them, are in a stock."""
        return frozenset(n for n in self._worst(stock) if n in label or stock.zone in self._marks[n].origins)

    def _labels(self, stock: Flow) -> list[Label]:
        worst, best = sorted(self._worst(stock)), self._arrived(Label(), stock)
        labels = (Label(marks) for size in range(len(worst)) for marks in itertools.combinations(worst, size))
        return [label for label in labels if label >= best]

    def _carriers(self) -> Iterator[tuple[Flow, dict[Flow, float]]]:
        """Each flow that takes goods from one stock into others, with the tonnes that those gain for each tonne."""
        chain = self.chain
        for lane in chain.lanes:
            for cargo, item in lane.cargoes(chain):
                shipment = Flow(CARGO[cargo], lane.origin, item, lane.destination)
                yield shipment, {KINDS[shipment.kind].target(*shipment[1:]): 1.0}
        for zone in chain.zones:
            for name, process in (each for each in chain.recyclers.items() if among(each[0], zone.facilities)):
                for feed, yields in process.yields.items():
                    made = {Flow(MATERIAL, zone.name, m): kg for m, kg in yields.items() if m in chain.intermediates}
                    yield Flow(chain.processed_as(feed), zone.name, feed, name), made

    def _gains(self, label: Label, filled: dict[Flow, float]) -> dict[Flow, float]:
        found = ((self.accounts.get(stock, {}).get(self._arrived(label, stock)), kg) for stock, kg in filled.items())
        return {account: kg for account, kg in found if account}

    def _move(self, carrier: Flow, filled: dict[Flow, float]) -> Move:
        source, parts, bans = KINDS[carrier.kind].source(*carrier[1:]), [], []
        if carrier.kind in CARGO.values():  # a lane out of an origin is closed by the ban itself
            marks = self._worst(source) - self._arrived(Label(), source)
            bans = [(ban, mark) for ban, mark in self._bans if mark in marks and among(carrier.via, ban.zone)]
        whole = self._gains(Label() if source.zone in self._sinks else self._worst(source), filled)
        for label, account in self.accounts.get(source, {}).items():
            if (gains := self._gains(label, filled)) != whole or bans:
                changes = {each: gains.get(each, 0.0) - whole.get(each, 0.0) for each in (*gains, *whole)}
                decision = Flow("cleared_moved", account.zone, account.item, f"{carrier.kind} {carrier.via}")
                parts.append(Part(label, decision, changes | {account: changes.get(account, 0.0) - 1}))
        return Move(carrier, whole, parts, bans)

    def gains_t(self, year: Year) -> dict[Flow, Amount]:
        """What the accounts gain whatever the parts are, in the optimiser's year or in the ledger's."""
        gains: dict[Flow, Amount] = defaultdict(float)
        for stock in self.accounts:
            kinds = ["recovered", "cathode_output"] if stock.kind == MATERIAL else ["collected"]
            if stock.kind == MATERIAL and stock.item in self.chain.intermediates:
                kinds = ["intermediate_bought"]  # what plants make of it comes by the moves
            for account in self._gains(Label(), {stock: 1.0}):
                gains[account] += sum(year.total(kind, stock.zone, stock.item) for kind in kinds)
        for move in self.moves:
            for account, kg in move.changes.items():
                gains[account] += kg * year.total(*move.carrier)
        return gains

    def add_to(self, year: ModelYear) -> None:
        for stock, accounts in self.accounts.items():
            held = sum(year.carry(CLEARED, account.zone, account.item) for account in accounts.values())
            year.constrain("cleared_within_stock", stock[:3], held, at_most=year.closing_t[stock])
            for account in accounts.values():
                year.decide("cleared_lapsed", account.zone, account.item)
        for account, tonnes in self.gains_t(year).items():
            year.change_stock(account, tonnes)
        for move in self.moves:
            barred, parts_t = move.barred_in(year), []
            for part in (part for part in move.parts if not part.label & barred):
                parts_t.append(tonnes := year.record(*part.decision, tonnes=year.decision(part.decision)))
                for account, kg in part.changes.items():
                    year.change_stock(account, kg * tonnes)
            whole_t = year.total(*move.carrier)
            if barred:
                year.constrain("shipped_only_if_cleared", move.carrier, sum(parts_t), at_least=whole_t, at_most=whole_t)
            elif parts_t:
                year.constrain("cleared_within_flow", move.carrier, sum(parts_t), at_most=whole_t)


def _mark_of(ban: OriginBan, chain: SupplyChain) -> Mark:
    stocks = {cargo: KINDS[kind].drains for cargo, kind in CARGO.items()}
    goods = (
        (kind, item) for cargo, kind in stocks.items() for item in chain.items_in(kind) if ban.hits(cargo, item, chain)
    )
    return Mark(frozenset(listed(ban.origin)), frozenset(goods))
