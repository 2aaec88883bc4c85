"""What a plan builds, as tables: capacity by planning period, and a list of plants."""

import itertools
from collections.abc import Iterator
from typing import Any

import pandas as pd

from battopt.domain import LastingFacility
from battopt.domain.facilities import PLANTS
from battopt.domain.plan import COLUMNS
from battopt.model.capacity import Capacities

IN_SERVICE_COLUMNS = "existing_t_per_year", "retired_t_per_year", "in_service_t_per_year"
PLANT_COLUMNS = "plant", "zone", "facility", "opening_year", "capacity_t_per_year"
PLANT_COSTS = "identical_plants", "order_year", "last_year", "investment_usd"


def capacity_table(capacities: Capacities) -> pd.DataFrame:
    decisions, chain = capacities.decisions, capacities.decisions.chain
    before = [(slot, tonnes) for slot, tonnes in capacities.existing.capacity_t_per_year.items() if tonnes]
    rows: list[tuple[object, ...]] = [
        (*slot, t, chain.facility(slot[1]).plants(t), 0.0, 0.0, 0.0, t) for slot, t in before
    ]
    built = {place: list(each) for place, each in itertools.groupby(capacities.built(), lambda entry: entry[0][:2])}
    annual_usd = {each: payment.usd for each, payment in capacities.payments if payment.term == PLANTS}
    for (zone, name), year in itertools.product(capacities.by_year_t, decisions.horizon.period_starts):
        so_far = [(each, tonnes) for each, tonnes in built.get((zone, name), ()) if each.first_year <= year]
        serving = {each: tonnes for each, tonnes in so_far if year in decisions.years_served(each)}
        retired_t = sum(tonnes for each, tonnes in so_far if each not in serving) if name in chain.lasting else 0.0
        existing_t, serving_t = decisions.existing_t(zone, name, year), sum(serving.values())
        if so_far or existing_t:
            total_t = capacities.plan.capacity_t_per_year.get((zone, name, year), 0.0)
            plants = sum(map(chain.facility(name).plants, serving.values())) + len(chain.existing_in(zone, name, year))
            usd = sum(annual_usd.get(each, 0.0) for each in serving)
            rows.append((zone, name, year, total_t, plants, usd, existing_t, retired_t, serving_t + existing_t))
    table = pd.DataFrame(rows, columns=[*COLUMNS, "plants", "annual_cost_usd", *IN_SERVICE_COLUMNS])
    amounts = dict.fromkeys(["capacity_t_per_year", "annual_cost_usd", *IN_SERVICE_COLUMNS], float)
    table = table.astype(amounts) if rows else table
    return table if chain.lasting else table.drop(columns=list(IN_SERVICE_COLUMNS))


def plants_table(capacities: Capacities) -> pd.DataFrame:
    rows = sorted(_lasting_plants(capacities), key=lambda row: (row["order_year"], -row["investment_usd"]))
    numbered = [{"plant": f"plant {number}", **row} for number, row in enumerate(rows, start=1)]
    return pd.DataFrame(numbered, columns=[*PLANT_COLUMNS, *PLANT_COSTS])


def _lasting_plants(capacities: Capacities) -> Iterator[dict[str, Any]]:
    for decision, tonnes in capacities.built():
        facility, zone = capacities.decisions.objects_of(decision)
        if isinstance(facility, LastingFacility):
            full, rest_t = facility.split(tonnes)
            for size_t, plants in (facility.max_capacity_t_per_year, full), (rest_t, 1):
                if size_t * plants:
                    yield {
                        "zone": zone.name,
                        "facility": facility.name,
                        "opening_year": decision.first_year,
                        "capacity_t_per_year": float(size_t * plants),
                        "identical_plants": plants,
                        "order_year": decision.first_year - facility.lead_years,
                        "last_year": decision.first_year + facility.life_years - 1,
                        "investment_usd": facility.investment_usd(zone, size_t * plants),
                    }
