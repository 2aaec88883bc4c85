"""The ledger's accounts of the goods that a ban by origin lets pass."""

from battopt.domain import Flow
from battopt.domain.flows import CLEARANCE, CLEARED, MATERIAL
from battopt.levers.origin import Clearance
from battopt.results.rollout import Violation
from battopt.rollout.ledger import LIMIT_LEEWAY, RELATIVE, Books


def keep_cleared(books: Books, clearance: Clearance) -> None:
    """Cleared goods go where they were ordered to. If an operator orders none, they go first wherever they can."""
    cleared, moves = books.ledger.claims, clearance.moves
    for account, tonnes in clearance.changes_t(books).items():
        cleared[account] += tonnes
    for (zone, item, _), tonnes in books.flows["yield_lost"].items():  # the moves count full yields
        if lost_from := clearance.accounts.get(Flow(MATERIAL, zone, item)):
            cleared[lost_from] += tonnes
    left_t = [books.done_t(move.carrier) for move in moves]
    if any(flow.kind in CLEARANCE for flow in books.orders):
        left_t = [min(tonnes, books.orders.get(move.cleared, 0.0)) for tonnes, move in zip(left_t, moves)]
    for _ in moves:  # goods may pass through several zones and plants
        before_t = list(left_t)
        for number, (_, flow, fills) in enumerate(moves):
            source = Flow(CLEARED, flow.zone, flow.item)
            tonnes = min(left_t[number], max(cleared[source], 0.0))
            left_t[number] -= tonnes
            cleared[source] -= tonnes
            for account, kg in fills.items():
                cleared[account] += kg * tonnes
        if left_t == before_t:
            break
    for stock, account in clearance.accounts.items():
        barred_t = clearance.barred_t(books, stock) if cleared[account] < 0 else 0.0
        if (lacking_t := min(-cleared[account], barred_t)) > LIMIT_LEEWAY * books.tolerance_t + RELATIVE * barred_t:
            what = f"{stock.item} of a banned origin, passed on under {clearance.ban!r}"
            books.violations.append(Violation("policy", stock.zone, books.number, what, 0.0, lacking_t))
        held_t = books.ledger.stocks[stock] + books.ledger.in_transit.get(stock, 0.0)
        cleared[account] = max(min(cleared[account], held_t), 0.0)
