"""The ledger's account of recycled-metal claims. It honours no claim that the powder does not back."""

from __future__ import annotations

from battopt.domain.year import Flow
from battopt.levers.recycled_content import claimants, lines_by_retention, metal_in, recycled_feed_t
from battopt.rollout.ledger import Books


def keep_claims(books: Books, metal: str) -> None:
    chain, accounts = books.chain, books.ledger.claims

    def account(zone: str) -> Flow:
        return Flow("claims_held", zone, metal)

    def spend(flow: Flow, backing_t: float) -> float:
        tonnes = max(min(wanted[flow] - books.done_t(flow), backing_t, accounts[account(flow.zone)]), 0.0)
        accounts[account(flow.zone)] -= books.record(*flow, tonnes=tonnes)
        books.limited_by[flow] = "claim"
        return tonnes

    for zone in chain.zone_names:
        earned, feed = (
            metal_in(books, metal, "recovered", zone) - metal_in(books, metal, "sold", zone),
            recycled_feed_t(books, metal, zone),
        )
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
        backing = metal_in(books, metal, "material_stock", zone) + metal_in(
            books, metal, "in_transit", zone, "material_stock"
        )
        accounts[account(zone)] = min(accounts[account(zone)], backing)


def _wanted(books: Books, metal: str) -> dict[Flow, float]:
    """The claims that were ordered. A policy that orders none claims the recycled metal where it physically goes."""
    if any(flow.kind.startswith("claims_") for flow in books.orders):
        kinds = "claims_shipped", "claims_counted"
        return {flow: tonnes for flow, tonnes in books.orders.items() if flow.kind in kinds and flow.item == metal}
    wanted = {
        Flow("claims_shipped", *place): t for place, t in books.flows["metal_shipped"].items() if place[1] == metal
    }
    for (zone, own, _), tonnes in books.flows["metal_recycled"].items():
        zones = claimants(books.ledger.setting.problem.policies, books.chain, books.number, metal, zone)
        if own == metal and zones:
            wanted[Flow("claims_counted", zone, metal, zone if zone in zones else zones[0])] = tonnes
    return wanted
