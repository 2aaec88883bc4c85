"""Networks that are valid, but cannot do what their author is likely to mean."""

from collections.abc import Iterator

from battopt.domain import SupplyChain
from battopt.domain.geography import misplaced
from battopt.domain.year import among
from battopt.levers.capacity import Budget
from battopt.levers.merchant import Merchant
from battopt.levers.operations import BatteryStorage
from battopt.model import Problem
from battopt.words import some

REAL_PLANT_T, TOO_LITTLE_USD = 1000, 10_000  # no plant of so many tonnes a year costs less


def network_warnings(problem: Problem) -> list[str]:
    chain = problem.chain
    return [
        *_stocks(problem),
        *_plants(problem),
        *_millions(problem),
        *_signs(chain),
        *_lanes(chain),
        *_payables(chain),
    ]


def _stocks(problem: Problem) -> Iterator[str]:
    chain, policies = problem.chain, problem.policies
    merchants = [policy for policy in policies if isinstance(policy, Merchant)]
    stores = [policy for policy in policies if isinstance(policy, BatteryStorage)]
    if merchants:
        unlimited = (zone.name for zone in chain.zones if zone.storage_limit_t is None)
        if free := [name for name in unlimited if not any(among(name, store.zone) for store in stores)]:
            remedy = "list their facilities, or give them a storage_t or a battery_storage policy"
            yield f"storage is free and unlimited in {some(free)}, so the merchant can hoard feed there; {remedy}"
    tight = [zone.name for zone in chain.zones if zone.storage_limit_t == 0]
    if tight and not merchants and all(store.disposal_usd_per_kg is None for store in stores):
        remedy = "to leave some, add a merchant policy, or a battery_storage policy with a price for disposal"
        yield f"{some(tight)} can hold no stock, so all feed there must be processed in its own year; {remedy}"


def _plants(problem: Problem) -> Iterator[str]:
    chain, horizon = problem.chain, problem.horizon
    for name in chain.facility_names:
        if not any(among(name, zone.facilities) for zone in chain.zones):
            yield f"no zone is open to {name}; add it to the facilities of some site"
    for name, facility in chain.lasting.items():
        earliest = horizon.first_year + facility.lead_years
        if not facility.decision_years(horizon):
            fault = f"no {name} can be built: plants open when a planning period starts, and none does from {earliest}"
            yield f"{fault}; shorten period_years, or lengthen the horizon"
        elif earliest not in horizon.period_starts:
            fault = f"{name} could open in {earliest}, but plants open only when a planning period starts"
            yield f"{fault}, here in {facility.decision_years(horizon)[0]}; start one earlier with period_years"
    for plant in chain.existing_plants:
        years = plant.years(chain.lasting[plant.facility])
        if years.stop <= horizon.first_year or years.start > horizon.last_year:
            fault = f"the existing {plant.facility} in {plant.zone} serves {years.start}-{years[-1]}"
            yield f"{fault}, which is outside {horizon.span}; check its year and its life"


def _millions(problem: Problem) -> Iterator[str]:
    """Money that was meant in millions, in a study of real size."""
    chain, remedy = problem.chain, "write it in USD, not in millions"
    large = [facility for facility in chain.lasting.values() if facility.max_capacity_t_per_year >= REAL_PLANT_T]
    for facility in large:
        if 0 < (usd := facility.investment(facility.max_capacity_t_per_year)) < TOO_LITTLE_USD:
            yield f"a whole {facility.name} plant takes an investment of only {usd:,.0f} USD; {remedy}"
    for policy in problem.policies if large else ():
        if isinstance(policy, Budget) and 0 < policy.usd < TOO_LITTLE_USD:
            yield f"the budget is only {policy.usd:,.0f} USD; {remedy}"


def _signs(chain: SupplyChain) -> Iterator[str]:
    """No error, since Beijing with the wrong sign does lie in Nevada."""
    for zone in misplaced(chain.zones, lambda north, east: (north, -east)):
        yield f"{zone.name} lies far from the other zones; check its longitude, which is negative to the west"
    for zone in misplaced(chain.zones, lambda north, east: (-north, east)):
        yield f"{zone.name} lies far from the other zones; check its latitude, which is negative to the south"


def _lanes(chain: SupplyChain) -> Iterator[str]:
    useful = {frozenset((lane.origin, lane.destination)) for lane in chain.lanes if lane.cargoes(chain)}
    ends = (frozenset((lane.origin, lane.destination)) for lane in chain.lanes)
    if idle := [" and ".join(sorted(pair)) for pair in dict.fromkeys(ends) if pair not in useful]:
        fault = f"nothing can go between {some(idle)}, since neither end can use what the other has"
        yield f"{fault}; a region passes goods on only if it has a storage_t"


def _payables(chain: SupplyChain) -> Iterator[str]:
    for material in chain.materials:
        if material.payables and not material.metal_content:
            yield f"{material.name} has payables but holds no metal, so it sells for nothing; add rows to metal_content"
