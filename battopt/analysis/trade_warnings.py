"""Bans that goods can get round."""

from collections.abc import Iterator, Sequence

from battopt.domain import SupplyChain
from battopt.domain.scope import listed
from battopt.domain.year import among
from battopt.levers.origin import OriginBan
from battopt.levers.trade import TradeBan
from battopt.model import Problem

Good = tuple[str, str]  # a cargo and an item


def leaking_bans(problem: Problem) -> Iterator[str]:
    bans, chain = [policy for policy in problem.policies if isinstance(policy, TradeBan)], problem.chain
    on_lanes = [ban for ban in bans if ban.origin and ban.zone and not isinstance(ban, OriginBan)]
    lanes: dict[Good, list[tuple[str, str]]] = {}
    for lane in chain.lanes if on_lanes else ():
        for good in lane.cargoes(chain):
            lanes.setdefault(good, []).append((lane.origin, lane.destination))
    for ban in on_lanes:
        in_force = dict.fromkeys(tuple(b for b in bans if b.covers(y)) for y in problem.horizon.years if ban.covers(y))
        goods = [good for good in lanes if ban.hits(*good, chain)]
        ways = (_way_round(ban, together, good, lanes[good], chain) for together in in_force for good in goods)
        if way := next(filter(None, ways), None):
            fault = f"{ban!r} can be bypassed: goods can go from {way[0]} to {way[-1]} by way of {', '.join(way[1:-1])}"
            yield f"{fault}; make it an origin_ban to follow them"


def _way_round(
    ban: TradeBan, in_force: Sequence[TradeBan], good: Good, lanes: Sequence[tuple[str, str]], chain: SupplyChain
) -> list[str] | None:
    """The zones on a shortest open way from the ban's origin to its zone."""
    hitting = [each for each in in_force if each.hits(*good, chain)]
    followed = [each for each in hitting if isinstance(each, OriginBan)]

    def is_barred(start: str, end: str, bans: Sequence[TradeBan]) -> bool:
        return any(among(start, each.origin) and among(end, each.zone) for each in bans)

    for origin in listed(ban.origin):
        ways, reached = [[origin]], {origin}
        for way in ways:
            onward = [end for start, end in lanes if start == way[-1] and not is_barred(start, end, hitting)]
            for end in (end for end in onward if not any(is_barred(passed, end, followed) for passed in way)):
                if among(end, ban.zone):
                    return [*way, end]
                if end not in reached:
                    ways.append([*way, end])
                    reached.add(end)
    return None
