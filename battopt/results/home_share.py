"""How much of its own feed a zone takes all the way to final products."""

from collections.abc import Mapping

from battopt.domain import Measure, SupplyChain
from battopt.domain.flows import CARGO


def home_share(chain: SupplyChain, totals_t: Mapping[Measure, float], zone: str) -> float:
    processed_t = {key: t for key, t in totals_t.items() if key.kind in ("recycled", "refined") and t > 0}
    feed_t = _feed_behind(chain, processed_t)
    net_t = sum(
        t * feed_t[key.item] for key, t in processed_t.items() if key.zone == zone and not _passed_on(chain, key)
    )
    collected_t = 0.0
    for key, tonnes in totals_t.items():
        is_feed = key.kind == CARGO["batteries"] or (key.kind == CARGO["materials"] and key.item in chain.intermediates)
        if (is_feed and key.via == zone) or (key.kind, key.zone) == ("intermediate_bought", zone):
            net_t -= tonnes * feed_t[key.item]
        elif (key.kind, key.zone) == ("collected", zone):
            collected_t += tonnes
    return min(max(net_t / collected_t, 0.0), 1.0) if collected_t > 0 else 0.0


def _passed_on(chain: SupplyChain, processed: Measure) -> dict[str, float]:
    """The intermediates that a plant makes of each tonne of a feed."""
    yields = chain.recyclers[processed.via].yields[processed.item]
    return {name: kg for name, kg in yields.items() if name in chain.intermediates and kg}


def _feed_behind(chain: SupplyChain, processed_t: Mapping[Measure, float]) -> dict[str, float]:
    """The tonnes of batteries and scrap that each tonne of a good stands for."""
    feed_t = dict.fromkeys([*chain.chemistry_names, *chain.intermediates], 1.0)
    outputs = {key: _passed_on(chain, key) for key in processed_t}
    for _ in chain.recyclers:  # each turn reaches one plant further down the chain
        for name in chain.intermediates:
            if made_t := {key: processed_t[key] * kg[name] for key, kg in outputs.items() if name in kg}:
                behind_t = sum(t * feed_t[key.item] / sum(outputs[key].values()) for key, t in made_t.items())
                feed_t[name] = behind_t / sum(made_t.values())
    return feed_t
