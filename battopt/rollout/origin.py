"""The ledger's accounts of the goods that bans by origin let pass."""

from battopt.domain import Flow
from battopt.domain.flows import CLEARANCE, CLEARED
from battopt.levers.clearance import Clearance, Move
from battopt.results.rollout import Violation
from battopt.rollout.ledger import LIMIT_LEEWAY, RELATIVE, Books


def keep_cleared(books: Books, clearance: Clearance) -> None:
    """Cleared goods go where they were ordered to, and then to the shipments that need them.

    For an operator that orders none, they also go first wherever else they can.
    """
    accounts, moves = books.ledger.accounts, clearance.moves
    for account, tonnes in clearance.gains_t(books).items():
        accounts[account] += tonnes
    left_t = {move.carrier: books.done_t(move.carrier) for move in moves}
    banned = [move for move in moves if move.barred_in(books)]
    if is_ordered := any(flow.kind in CLEARANCE for flow in books.orders):
        _carry(books, moves, left_t, dict(books.orders))
    _carry(books, banned if is_ordered else [*banned, *moves], left_t, None)
    for carrier in (move.carrier for move in banned):
        if left_t[carrier] > LIMIT_LEEWAY * books.tolerance_t + RELATIVE * books.done_t(carrier):
            what = f"{carrier.item} of a banned origin, passed on to {carrier.via}"
            books.violations.append(Violation("policy", carrier.zone, books.number, what, 0.0, left_t[carrier]))
    for stock, parts in clearance.accounts.items():
        _keep_within(books, stock, list(parts.values()))


def _carry(books: Books, moves: list[Move], left_t: dict[Flow, float], ordered_t: dict[Flow, float] | None) -> None:
    """Goods may pass through several zones and plants, so go round until nothing more moves."""
    accounts = books.ledger.accounts
    for _ in moves:
        before_t = dict(left_t)
        for move in (move for move in moves if left_t[move.carrier] > 0):
            barred = move.barred_in(books)
            for _, flow, changes in (part for part in reversed(move.parts) if not part.label & barred):
                tonnes = min(left_t[move.carrier], max(accounts[Flow(CLEARED, flow.zone, flow.item)], 0.0))
                if ordered_t is not None:
                    tonnes = min(tonnes, ordered_t.get(flow, 0.0))
                    ordered_t[flow] = ordered_t.get(flow, 0.0) - tonnes
                left_t[move.carrier] -= tonnes
                for account, kg in changes.items():
                    accounts[account] += kg * tonnes
        if left_t == before_t:
            return


def _keep_within(books: Books, stock: Flow, parts: list[Flow]) -> None:
    """The stock backs first what was ordered to be held, and then the accounts with the fewest marks."""
    accounts, ledger = books.ledger.accounts, books.ledger
    room_t, kept_t = ledger.stocks[stock] + ledger.in_transit.get(stock, 0.0), dict.fromkeys(parts, 0.0)
    for account, wanted_t in [
        *((each, books.orders.get(each, 0.0)) for each in parts),
        *((each, room_t) for each in parts),
    ]:
        tonnes = max(min(wanted_t, accounts[account] - kept_t[account], room_t), 0.0)
        kept_t[account], room_t = kept_t[account] + tonnes, room_t - tonnes
    accounts.update(kept_t)
