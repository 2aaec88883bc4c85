"""The kinds of flow: where each starts and ends, and which stocks it drains and fills."""

from typing import Literal, NamedTuple

import attrs

RETIRED, MATERIAL, CLAIMS = "retired_stock", "material_stock", "claims_held"
CLEARED = "cleared_held"  # the part of a stock that a ban by origin lets pass
STOCKS = RETIRED, MATERIAL  # those that weigh something
NAMED_BY_VIA = "whichever stock `via` names"
COST, ENERGY, GHG = "cost_usd", "energy_mj", "ghg_t_co2e"  # what is measured beside tonnes


class Flow(NamedTuple):
    """Names tonnes of an `item` in a `zone`. `via` is the facility, or a shipment's destination."""

    kind: str
    zone: str
    item: str
    via: str = ""


class Measure(NamedTuple):
    """Names one figure of a year's accounts: a flow, or else a `COST` with its term as `item`, `ENERGY` or `GHG`."""

    kind: str
    zone: str
    item: str = ""
    via: str = ""


@attrs.frozen
class FlowKind:
    """What a flow does to the stocks of its own item. What it does to other items follows from a recipe."""

    about: str
    via: Literal["", "facility", "destination", "stock", "claimant", "offer"] = ""
    drains: str = ""
    fills: str = ""

    def source(self, zone: str, item: str, via: str) -> Flow:
        """The stock that a flow drains."""
        return Flow(via if self.drains == NAMED_BY_VIA else self.drains, zone, item)

    def target(self, zone: str, item: str, via: str) -> Flow:
        """The stock that a flow fills, which for a shipment lies at its far end."""
        return Flow(via if self.fills == NAMED_BY_VIA else self.fills, via if self.via == "destination" else zone, item)


PUBLIC_KINDS = {
    "collected": FlowKind("retired batteries and scrap that reach the chain", fills=RETIRED),
    "uncollected": FlowKind("retired batteries and scrap that a `Merchant` leaves"),
    "retired_stock": FlowKind("retired batteries held at the end of the year"),
    "shipped_batteries": FlowKind("retired batteries sent", "destination", drains=RETIRED, fills=RETIRED),
    "recycled": FlowKind("batteries processed", "facility", drains=RETIRED),
    "refined": FlowKind("intermediate processed", "facility", drains=MATERIAL),
    "intermediate_bought": FlowKind("intermediate bought under `Purchase`", "offer", fills=MATERIAL),
    "recovered": FlowKind("material won", "facility", fills=MATERIAL),
    "sold": FlowKind("recovered material sold", drains=MATERIAL),
    "material_stock": FlowKind("material held at the end of the year"),
    "shipped_materials": FlowKind("material sent", "destination", drains=MATERIAL, fills=MATERIAL),
    "converted": FlowKind("precursor made from recovered material"),
    "precursor_needed": FlowKind("precursor that the cathode lines consume"),
    "precursor_bought": FlowKind("precursor bought new"),
    "cathode_output": FlowKind("powder made", "facility", fills=MATERIAL),
    "cathode_needed": FlowKind("powder that new batteries consume"),
    "cathode_reused": FlowKind("powder for new batteries taken from the stock", drains=MATERIAL),
    "cathode_bought": FlowKind("powder bought new"),
    "manufactured": FlowKind("new batteries made"),
    "disposed": FlowKind("retired batteries disposed of under `BatteryStorage`", "stock", drains=NAMED_BY_VIA),
    "powder_sold": FlowKind("powder sold under `OpenLoop`", "stock", drains=NAMED_BY_VIA),
    "content_required": FlowKind("recycled metal that `RecycledContent` asks for"),
    "content_shortfall": FlowKind("the part of it that is missing"),
    "claims_counted": FlowKind("recycled metal used here and counted towards a zone's target", "claimant", CLAIMS),
    "in_transit": FlowKind("in a rollout, goods on their way here at the end of the year", "stock"),
}
KINDS = PUBLIC_KINDS | {
    "claims_held": FlowKind("claims to recycled metal at the end of the year"),
    "claims_earned": FlowKind("claims to metal that passed through a cathode line", "facility", fills=CLAIMS),
    "claims_shipped": FlowKind("claims sent with powder", "destination", drains=CLAIMS, fills=CLAIMS),
    "claims_lapsed": FlowKind("claims given up", drains=CLAIMS),
    "cleared_held": FlowKind("goods held at the end of the year that are not of a banned origin"),
    "cleared_moved": FlowKind("such goods among those shipped or processed", "facility"),
    "cleared_lapsed": FlowKind("such goods that are used up", drains=CLEARED),
    "received": FlowKind("in a rollout, goods that arrive", "stock", fills=NAMED_BY_VIA),
}
CLEARANCE = CLEARED, "cleared_moved", "cleared_lapsed"  # bookkeeping, which no table shows
WITHDRAWAL = FlowKind("a way out of a stock that a policy or a friction has opened", "stock", drains=NAMED_BY_VIA)
PROCESSED = "recycled", "refined", "cathode_output"  # the kinds that take up a plant's capacity
CARGO = {"batteries": "shipped_batteries", "materials": "shipped_materials"}  # what lanes carry, and as which kind
