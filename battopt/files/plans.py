"""A capacity plan from a table of totals, or from a list of plants."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import attrs

from battopt.domain.chain import SupplyChain
from battopt.domain.horizon import Horizon
from battopt.domain.plan import Plan, Slot, falling, misfit
from battopt.errors import Faults, InputError
from battopt.files.folder import saved_file
from battopt.files.readers.header import Header
from battopt.files.readers.names import Spellings
from battopt.files.readers.reader import Reader, repeats
from battopt.files.readers.table import Row, Table
from battopt.files.readers.values import PartlyRead, Values
from battopt.files.schema import ADDITION, FACILITY, OPENING, PLAN
from battopt.words import count, some

PLAN_FILE = "capacity.csv"  # in a result's folder
SIZE = "capacity_t_per_year"


class ReadPlan(NamedTuple):
    plan: Plan
    form: str  # how the table was read, in words
    warnings: list[str]


def read_plan(source: Any, chain: SupplyChain, horizon: Horizon) -> ReadPlan:
    reader = Reader(Spellings().learn("zone", chain.zone_names).learn("facility", chain.facility_names))
    table = _table_for(chain)
    layout, faults = reader.lay_out(table, _located(source)), Faults()
    values = Values(table, layout.records, reader.spellings, layout.sheet.delimiter)
    try:
        rows = values.rows()
    except PartlyRead as error:
        rows, faults = error.rows, Faults(error.faults)
    for row in rows:
        row["facility"] = row["facility"] or chain.facilities[0].name
    faults += [f"{row.place}: {fault}" for row in rows for fault in misfit(_slot(row), chain, horizon)]

    plants = _plants(rows, layout.header)
    each_adds = _each_row_adds(layout.header)
    for row, repeat in repeats(table, (row for row in rows if row["plant"] or not each_adds)):
        advice = "keep one of the two" if row["plant"] else "if they are two plants, add a column plant that names each"
        faults.append(f"{row.place}: {repeat}; {advice}")
    for series in plants or [rows]:
        by_slot = {_slot(row): row for row in series}
        falls = falling({slot: row[SIZE] for slot, row in by_slot.items()})
        faults += [f"{by_slot[slot].place}: {fault}, or list each plant under its own name" for slot, fault in falls]
    faults.raise_any()

    warnings = [*reader.warnings, *values.warnings]
    if late := dict.fromkeys(row.place.rpartition(", ")[2] for row in rows if row["first_year"] > horizon.last_year):
        warnings.append(f"{layout.sheet.place}: capacity after {horizon.last_year} has no effect ({some(late)})")
    if not plants:
        return ReadPlan(Plan({_slot(row): row[SIZE] for row in rows}), "a table of installed totals", warnings)
    if not each_adds and not layout.header.across:
        warnings += (f"{layout.sheet.place}: {doubt}" for doubt in _doubts(plants, layout.header))
    return ReadPlan(Plan(_added_up(plants)), f"a list of {count(len(plants), 'plant')}, added up", warnings)


def _located(source: Any) -> Any:
    if hasattr(source, "itertuples"):
        return source
    if not isinstance(source, str | Path):
        raise InputError(f"a plan must be a Plan, a file or a DataFrame, not {source!r:.60}")
    path = Path(source) / PLAN_FILE if Path(source).is_dir() else Path(source)
    if path.name != PLAN_FILE:
        return path
    # After a kill during a save, the result's file may not be in its place yet.
    return saved_file(path.parent, PLAN_FILE) or path


def _table_for(chain: SupplyChain) -> Table:
    """With one type of plant, a plan need not name it."""
    if len(chain.facilities) != 1:
        return PLAN
    return attrs.evolve(PLAN, keys=tuple(attrs.evolve(k, optional=True) if k is FACILITY else k for k in PLAN.keys))


def _slot(row: Row) -> Slot:
    return row["zone"], row["facility"], row["first_year"]


def _each_row_adds(header: Header) -> bool:
    """Whether a heading, such as Opening year or Added capacity, says so."""
    headings = [*header.headings.values(), *(own.heading for own in header.across)]
    return any(heading.name in f"{OPENING}, {ADDITION}".split(", ") for heading in headings)


def _plants(rows: Sequence[Row], header: Header) -> list[list[Row]]:
    """The rows of each plant, which give its size from their year on. A table of totals has no plants."""
    if _each_row_adds(header):
        return [[row] for row in rows]
    if not any(row["plant"] for row in rows):
        return []
    plants = defaultdict(list)
    for row in rows:
        plants[row["plant"] or row.place, row["zone"], row["facility"]].append(row)
    return list(plants.values())


def _added_up(plants: Sequence[Sequence[Row]]) -> dict[Slot, float]:
    sizes: dict[tuple[str, str], dict[int, float]] = defaultdict(dict)  # by zone and facility, then by plant
    totals = {}
    steps = [(number, row) for number, rows in enumerate(plants) for row in rows]
    for number, row in sorted(steps, key=lambda step: step[1]["first_year"]):
        own = sizes[row["zone"], row["facility"]]
        own[number] = row[SIZE]
        totals[_slot(row)] = math.fsum(own.values())
    return totals


def _doubts(plants: Sequence[Sequence[Row]], header: Header) -> Iterator[str]:
    """Where a list of plants might as well have been meant the other way."""
    if growing := [repr(rows[0]["plant"]) for rows in plants if len(rows) > 1]:
        yield (
            f"the rows of {some(growing)} are read as one plant's size over the years; if each row adds to it, "
            "head the column of years 'opening year'"
        )
    rows = [row for own in plants for row in own]
    as_totals = {_slot(row): row[SIZE] for row in rows}
    could_be_totals = len(as_totals) == len(rows) and not any(falling(as_totals))
    looks_like_totals = header.is_exact and header.headings["plant"].name != "plant"
    if looks_like_totals and could_be_totals and as_totals != _added_up(plants):
        yield (
            f"the column {header.headings['plant'].text!r} makes this a list of plants, which add up; if its "
            "figures are totals, start that heading with _"
        )
