"""A capacity plan from a table of totals, or from a list of plants."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import attrs
import pandas as pd

from battopt.domain import AdaptivePlan, Horizon, LearningPlan, Plan, Slot, SupplyChain
from battopt.domain.adaptive_plan import DECIDED_AT, NOW
from battopt.domain.learning_plan import CURVE
from battopt.domain.plan import falling, slot_faults
from battopt.errors import InputError, refuse
from battopt.files.folder import saved_file
from battopt.files.readers.header import Header
from battopt.files.readers.layout import Layout, choose_sheet
from battopt.files.readers.names import Spellings, squash
from battopt.files.readers.reader import Reader, repeats
from battopt.files.readers.sheets import sheets_of
from battopt.files.readers.strays import KEEP_AS_NOTE, unused_columns, usual_additions
from battopt.files.readers.table import Row, Table
from battopt.files.readers.values import Values
from battopt.files.schema import ADAPTIVE_PLAN, ADDITION, FACILITY, LEARNING_PLAN, OPENING, PLAN, PLANT_LABEL
from battopt.results.plants import PLANT_COSTS
from battopt.words import count, some

PLAN_FILE = "capacity.csv"  # in a result's folder
SIZE = "capacity_t_per_year"
TECHNOLOGY_ENDINGS = "metallurgy", "metallurgical", "recycling"  # as in hydrometallurgy
# These three are for titles, and the others for columns that a plan does not have.
_ADDITIONS = re.compile(
    r"\badditions\b|capacity added|(added|new|additional|incremental) capacity(?! plan)", re.IGNORECASE
)
_TOTALS = re.compile(r"\b(total|installed) capacity", re.IGNORECASE)
_CUMULATIVE = re.compile("cumulative", re.IGNORECASE)
_COUNT = re.compile("plants|(plant)?count|(number|no)ofplants|number|quantity|qty|units")
_STATUS = re.compile("status|stage|state|notes?|comments?|remarks?")
_ABANDONED = re.compile(
    r"(cancell?ed|abandoned|shelved|suspended|paused|on hold|closed|idled?|mothballed)\b(?!.loop)", re.IGNORECASE
)

Plants = list[list[Row]]  # the rows of each, which give its size from their year on


class ReadPlan(NamedTuple):
    plan: Plan | AdaptivePlan | LearningPlan
    form: str  # how the table was read, in words
    warnings: list[str]


def read_plan(
    source: str | Path | pd.DataFrame, chain: SupplyChain, horizon: Horizon, learns: bool = False
) -> ReadPlan:
    """Unless the study `learns`, a column named curve may be the user's own."""
    reader = Reader(Spellings().learn("zone", chain.zone_names).learn("facility", chain.facility_names))
    for name in chain.facility_names:
        reader.spellings.allow("facility", name, (name + ending for ending in TECHNOLOGY_ENDINGS))
    table = _table_for(chain)
    found = choose_sheet(table, sheets := sheets_of(_located(source), reader.spellings))
    headings = {squash(str(cell)) for cell in found.header.cells}
    is_adaptive, is_by_curve = (
        squash(DECIDED_AT) in headings,
        CURVE in headings and (learns or "probability" in headings),
    )
    if is_adaptive or is_by_curve:
        if "plant" in headings:
            fault = (
                "an adaptive plan's list of plants lacks the nodes"
                if is_adaptive
                else "a list of plants lacks the curves"
            )
            raise InputError(f"{found.sheet.label}: {fault} that order none; read {PLAN_FILE}")
        return (_adaptive_plan if is_adaptive else _learning_plan)(reader, _located(source), chain, horizon)
    layout = reader.lay_out_one(found, sheets)
    values = Values(table, layout.records, reader.spellings, layout.sheet.delimiter)
    rows, faults = values.rows()
    for row in rows:
        row["facility"] = row["facility"] or chain.facilities[0].name
        row["plant"] = row["plant"] and reader.spellings.of("plant", row["plant"])
    faults += (f"{row.place}: {fault}" for row in rows for fault in slot_faults(_slot(row), chain, horizon))
    faults += (f"{layout.sheet.label}: {fault}" for fault in _refused_columns(layout.header))

    each_adds = _each_row_adds(layout)
    plants = [[row] for row in rows] if each_adds else _named_plants(rows, layout)
    for row, repeat in repeats(table, (row for row in rows if row["plant"] or not each_adds)):
        remedy = "keep one, or if they are two plants that add up, name each under 'plant'"
        faults.append(f"{row.place}: {repeat}; {remedy}")
    for series in plants or [rows]:
        places = {_slot(row): row.place for row in series}
        faults += (f"{places[slot]}: {fault}, or name each plant" for slot, fault in falling(_as_totals(series)))
    faults.raise_any()

    remarks = [] if each_adds or layout.header.across else list(_warnings_about_form(rows, plants, layout.header))
    if layout.header.is_exact and _says(layout, _ADDITIONS) and not plants:
        remarks.append("its title speaks of additions, but its headings make totals; for additions, head them so")
    if sums := [repr(row["plant"]) for row in rows if re.search(r"\b(sub)?total\b", row["plant"] or "", re.IGNORECASE)]:
        remarks.append(f"{some(dict.fromkeys(sums))} counts as a plant; delete the row if it is a total")
    regrouped = [name for name in chain.facility_names if name not in chain.lasting]
    if regrouped and set(map(squash, PLANT_COSTS)) <= usual_additions(layout.header):
        remarks.append(f"a result's list of plants leaves out {some(regrouped)}; for its whole plan, read {PLAN_FILE}")
    if late := dict.fromkeys(row.place.row for row in rows if row["first_year"] > horizon.last_year):
        remarks.append(f"capacity after {horizon.last_year} has no effect ({some(late)})")
    warnings = [*reader.warnings, *values.warnings, *(f"{layout.sheet.label}: {remark}" for remark in remarks)]
    if plants:
        form = f"a list of {count(len(plants), 'plant')}, added up and costed as the fewest plants that hold each sum"
        return ReadPlan(Plan(_added_up(plants)), form, warnings)
    return ReadPlan(Plan(_as_totals(rows)), "a table of installed totals", warnings)


def _adaptive_plan(reader: Reader, source: Path | pd.DataFrame, chain: SupplyChain, horizon: Horizon) -> ReadPlan:
    rows = reader.read(ADAPTIVE_PLAN, source)
    refuse(f"{row.place}: {fault}" for row in rows for fault in slot_faults(_slot(row), chain, horizon))
    by_node: dict[str, dict[Slot, float]] = defaultdict(dict)
    for row in rows:
        by_node[NOW if squash(row[DECIDED_AT]) == squash(NOW) else row[DECIDED_AT]][_slot(row)] = row[SIZE]
    plan = AdaptivePlan(Plan(by_node.pop(NOW, {})), by_node)
    return ReadPlan(
        plan, f"an adaptive plan: the totals under {SIZE}, at {count(len(by_node), 'node')}", reader.warnings
    )


def _learning_plan(reader: Reader, source: Path | pd.DataFrame, chain: SupplyChain, horizon: Horizon) -> ReadPlan:
    rows = reader.read(LEARNING_PLAN, source)
    faults = [f"{row.place}: {fault}" for row in rows for fault in slot_faults(_slot(row), chain, horizon)]
    by_curve: dict[str, list[Row]] = defaultdict(list)
    for row in rows:
        by_curve[row[CURVE]].append(row)
    for own in by_curve.values():
        places = {_slot(row): row.place for row in own}
        faults += (f"{places[slot]}: {fault}" for slot, fault in falling(_as_totals(own)))
    refuse(faults)
    plan = LearningPlan(
        {name: Plan({slot: t for slot, t in _as_totals(own).items() if t}) for name, own in by_curve.items()}
    )
    return ReadPlan(plan, f"a table of installed totals for each of {count(len(by_curve), 'curve')}", reader.warnings)


def _located(source: object) -> Path | pd.DataFrame:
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
    keys = (attrs.evolve(key, optional=True) if key.name == FACILITY.name else key for key in PLAN.keys)
    return attrs.evolve(PLAN, keys=tuple(keys))


def _slot(row: Row) -> Slot:
    return row["zone"], row["facility"], row["first_year"]


def _refused_columns(header: Header) -> Iterator[str]:
    """What a list of plants may have beside its sizes, and would change them."""
    notes = [header.headings["note"]] if "note" in header.headings and not header.is_exact else []
    for position, text in (*header.strays.items(), *((note.position, note.text) for note in notes)):
        cells = header.texts_under(position)
        if _STATUS.search(squash(text)):
            said = cells
        else:  # a heading such as Cancelled says it of each row that does not deny it
            said = [text for cell in cells if squash(cell) not in ("no", "0", "false")]
        if abandoned := next(filter(_ABANDONED.match, said), None):
            yield f"the column {text!r} has {abandoned!r}, but every row counts; delete such rows, {KEEP_AS_NOTE}"
        is_count = _COUNT.fullmatch(squash(text)) and all(map(str.isdecimal, cells)) and not header.is_exact
        if is_count and set(cells) - {"1"}:
            yield f"the column {text!r} would not multiply the sizes; give the whole size in each row, {KEEP_AS_NOTE}"


def _says(layout: Layout, pattern: re.Pattern[str]) -> bool:
    """Whether a title or the heading of the sizes has these words."""
    return any(map(pattern.search, [*layout.titles, *(heading.name for heading in layout.header.figure_headings)]))


def _each_row_adds(layout: Layout) -> bool:
    """Whether a heading such as Opening year or Added capacity says so, or else a title."""
    names = {heading.name for heading in (*layout.header.figure_headings, *layout.header.key_headings.values())}
    if names & set(ADDITION.split(", ")):
        return True
    says_so = names & set(OPENING.split(", ")) or (_says(layout, _ADDITIONS) and not layout.header.is_exact)
    return bool(says_so) and not _says(layout, _TOTALS) and not _says(layout, _CUMULATIVE)


def _named_plants(rows: Sequence[Row], layout: Layout) -> Plants:
    """A table of totals has none."""
    header = layout.header
    if not any(row["plant"] for row in rows) or (_says(layout, _CUMULATIVE) and not header.across):
        return []
    # Under battopt's own headings for totals, a site or a company is only a label.
    if header.is_exact and header.headings["plant"].name in PLANT_LABEL.split(", ") and _could_be_totals(rows):
        return []
    plants = defaultdict(list)
    for row in rows:
        plants[row["plant"] or row.place, row["zone"], row["facility"]].append(row)
    return list(plants.values())


def _as_totals(rows: Sequence[Row]) -> dict[Slot, float]:
    return {_slot(row): row[SIZE] for row in rows}


def _could_be_totals(rows: Sequence[Row]) -> bool:
    return len(_as_totals(rows)) == len(rows) and not any(falling(_as_totals(rows)))


def _added_up(plants: Plants) -> dict[Slot, float]:
    sizes: dict[tuple[str, str], dict[int, float]] = defaultdict(dict)  # by zone and facility, then by plant
    totals = {}
    steps = [(number, row) for number, rows in enumerate(plants) for row in rows]
    for number, row in sorted(steps, key=lambda step: step[1]["first_year"]):
        by_plant = sizes[row["zone"], row["facility"]]
        by_plant[number] = row[SIZE]
        totals[_slot(row)] = math.fsum(by_plant.values())
    return totals


def _warnings_about_form(rows: Sequence[Row], plants: Plants, header: Header) -> Iterator[str]:
    """Where totals might have been meant as a list of plants, or the other way round."""
    names = header.headings["plant"] if any(row["plant"] for row in rows) else None
    # Without steps, both forms are the same.
    has_steps = len({(row["zone"], row["facility"]) for row in rows}) < len(rows)
    if not plants:
        if names or (has_steps and not header.is_exact and any(unused_columns(header))):
            unused = f", and {names.text!r} is not used" if names else ""
            yield f"its rows are read as installed totals{unused}; plants that add up need a column 'plant'"
    elif growing := [repr(plant[0]["plant"]) for plant in plants if plant[1:]]:
        remedy = "if each row adds to it, head the column of years 'opening year'"
        yield f"the rows of {some(growing)} are read as one plant's size over the years; {remedy}"
    elif names and names.name != "plant" and header.is_exact and _could_be_totals(rows) and has_steps:
        yield f"the column {names.text!r} makes this a list of plants; for totals, rename it '_{names.text}'"
