"""A capacity plan from a file or a DataFrame."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from battopt.domain.chain import SupplyChain
from battopt.domain.horizon import Horizon
from battopt.domain.plan import Plan, falling, misfit
from battopt.errors import Faults, InputError
from battopt.files.schema import PLAN
from battopt.files.table import PartlyRead, Spellings


def read_plan(source: Any, chain: SupplyChain, horizon: Horizon) -> Plan:
    spellings = Spellings().learn("zone", chain.zone_names).learn("facility", chain.facility_names)
    faults = Faults()
    try:
        if isinstance(source, str | Path):
            rows = PLAN.read(Path(source) / "capacity.csv" if Path(source).is_dir() else Path(source), spellings)
        elif hasattr(source, "itertuples"):
            rows = PLAN.read(source, spellings)
        else:
            raise InputError(f"a plan must be a Plan, a file or a DataFrame, not {source!r:.60}")
    except PartlyRead as error:
        rows, faults = error.rows, Faults(error.faults)
    by_slot: dict[Any, Any] = {PLAN.key(row): row for row in rows}
    capacities = {slot: row["capacity_t_per_year"] for slot, row in by_slot.items()}
    faults += [f"{row.place}: {fault}" for slot, row in by_slot.items() for fault in misfit(slot, chain, horizon)]
    faults += [f"{by_slot[slot].place}: {fault}" for slot, fault in falling(capacities)]
    faults.raise_any()
    return Plan(capacities)
