"""What a zone can run, hold and take in, given the facilities that are open to it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

from battopt.domain.facilities import Facility
from battopt.domain.processes import Conversion
from battopt.domain.zones import Zone

if TYPE_CHECKING:
    from battopt.domain.chain import SupplyChain


class Trades(NamedTuple):
    """Only these get variables, which is what keeps a network of many sites small."""

    facilities: Sequence[Facility]
    conversions: Sequence[Conversion]
    precursors: Sequence[str]
    recovered: Sequence[str]  # the materials that it can sell
    stocked: Sequence[str]
    takes: Mapping[str, Sequence[str]]  # by cargo: what a lane may bring


def trades_of(chain: SupplyChain, zone: Zone) -> Trades:
    everything = {"batteries": list(chain.chemistry_names), "materials": chain.stocked}
    if zone.facilities is None:
        conversions = chain.usable_conversions
        return Trades(chain.facilities, conversions, chain.precursors, chain.recovered, chain.stocked, everything)
    recyclers = [process for name, process in chain.recyclers.items() if name in zone.facilities]
    lines = [line for name, line in chain.lines.items() if name in zone.facilities]
    precursors = list(dict.fromkeys(name for line in lines for name in line.precursors))
    conversions = tuple(conversion for conversion in chain.usable_conversions if conversion.product in precursors)
    recovered = {name for process in recyclers for yields in process.yields.values() for name in yields}
    feeds = {feed for process in recyclers for feed in process.yields}
    # Any zone may make batteries, and so use powder.
    used = {*chain.powders, *feeds.intersection(chain.intermediates), *(name for c in conversions for name in c.feed)}
    takes: Mapping[str, Sequence[str]] = {
        "batteries": [name for name in chain.chemistry_names if name in feeds],
        "materials": [name for name in chain.stocked if name in used],
    }
    if zone.storage_t and not zone.facilities:  # a depot, which passes goods on
        takes = everything
    return Trades(
        facilities=[facility for facility in chain.facilities if facility.name in zone.facilities],
        conversions=conversions,
        precursors=precursors,
        recovered=[name for name in chain.recovered if name in recovered],
        stocked=[name for name in chain.stocked if name in recovered or name in takes["materials"]],
        takes=takes,
    )
