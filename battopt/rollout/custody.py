"""The ledger's account of recycled-metal claims. It honours no claim that the powder does not back."""

from battopt.domain import Flow
from battopt.domain.flows import CLAIMS, KINDS, MATERIAL
from battopt.levers.recycled_content import claimants, lines_by_retention, metal_in, metal_kept_t, recycled_feed_t
from battopt.rollout.ledger import Books


def keep_claims(books: Books, metal: str) -> None:
    chain, accounts = books.chain, books.ledger.accounts

    def account(zone: str) -> Flow:
        return Flow(CLAIMS, zone, metal)

    def spend(flow: Flow, backing_t: float) -> float:
        tonnes = max(min(wanted[flow] - books.done_t(flow), backing_t, accounts[account(flow.zone)]), 0.0)
        accounts[account(flow.zone)] -= books.record(*flow, tonnes=tonnes)
        books.limited_by[flow] = "claim"
        return tonnes

    for zone in chain.zone_names:
        earned, feed = metal_kept_t(books, metal, zone), recycled_feed_t(books, metal, zone)
        for retention, lines in lines_by_retention(chain, metal).items() if feed else ():
            made = sum(metal_in(books, metal, "cathode_output", zone, line) for line in lines)
            credited = min(made, feed * retention)
            earned, feed = earned + credited, feed - credited / retention
        accounts[account(zone)] += earned

    wanted = _wanted(books, metal)
    shipments = [flow for flow in wanted if flow.kind == "claims_shipped"]
    cargo = {flow: metal_in(books, metal, "shipped_materials", flow.zone, flow.via) for flow in shipments}
    for _ in chain.zones:  # claims may pass through other zones on their way
        for flow in shipments:
            accounts[account(flow.via)] += spend(flow, cargo[flow] - books.done_t(flow))
    for zone in chain.zone_names:
        unclaimed = metal_in(books, metal, "cathode_reused", zone)
        for flow in wanted:
            if flow.kind == "claims_counted" and flow.zone == zone:
                unclaimed -= spend(flow, unclaimed)
        backing = metal_in(books, metal, MATERIAL, zone) + metal_in(books, metal, "in_transit", zone, MATERIAL)
        accounts[account(zone)] = min(accounts[account(zone)], backing)


def _wanted(books: Books, metal: str) -> dict[Flow, float]:
    """The claims that were ordered. A policy that orders none claims the recycled metal where it physically goes."""
    ordered = {flow.kind for flow in books.orders}
    if any(CLAIMS in (name, kind.drains, kind.fills) for name, kind in KINDS.items() if name in ordered):
        kinds = "claims_shipped", "claims_counted"
        return {flow: tonnes for flow, tonnes in books.orders.items() if flow.kind in kinds and flow.item == metal}
    shipped = books.flows["metal_shipped"].items()
    wanted = {Flow("claims_shipped", zone, item, to): tonnes for (zone, item, to), tonnes in shipped if item == metal}
    for (zone, item, _), tonnes in books.flows["metal_recycled"].items():
        if item == metal and (zones := claimants(books.policies, books.chain, books.number, metal, zone)):
            wanted[Flow("claims_counted", zone, metal, zone if zone in zones else zones[0])] = tonnes
    return wanted
