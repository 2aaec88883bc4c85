"""What a table is: its columns, with their other names and their units, and its rows."""

import enum
import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

import attrs

from battopt.domain import Range
from battopt.files.readers.units import as_unit


def _listed(names: str | tuple[str, ...]) -> tuple[str, ...]:
    return tuple(filter(None, names.split(", "))) if isinstance(names, str) else names


@attrs.frozen(eq=False)
class Column:
    """`kind` is number, share, whole, year, text, or the family of names that it holds.

    `synonyms` are other headings, the likeliest first. `choices` are the texts allowed, each with its synonyms.
    `unit` is the one that figures are converted to. It may depend on a choice in the same row, `unit_by`.
    A `closed` column holds only names that the study has.
    """

    name: str
    kind: str = "number"
    optional: bool = False
    choices: Mapping[str, tuple[str, ...]] = attrs.field(factory=dict)
    allowed: Range = Range(0)
    synonyms: tuple[str, ...] = attrs.field(default=(), converter=_listed)
    unit: str | Mapping[str, str] = ""
    unit_by: str = ""
    closed: bool = False

    @functools.cached_property
    def numeric(self) -> bool:
        return self.kind in ("number", "share", "whole", "year")

    @functools.cached_property
    def is_figure(self) -> bool:
        return self.kind in ("number", "share")

    @property
    def units(self) -> list[str]:
        """All that its figures may be converted to."""
        return [self.unit] if isinstance(self.unit, str) else list(self.unit.values())

    def unit_in(self, row: Mapping[str, object]) -> str:
        return self.unit if isinstance(self.unit, str) else self.unit[str(row[self.unit_by])]


SOURCE = Column("source", "text", optional=True, synonyms="sources, data source")
NOTE = Column("note", "text", optional=True, synonyms="notes, comment, comments, remark, remarks")
PROVENANCE = SOURCE, Column("basis", "text", optional=True), NOTE
# Any table may have these. They say how to read its figures, and are not kept.
UNIT = Column("unit", "text", optional=True, synonyms="units, uom, unit of measure, per")
CURRENCY = Column("currency", "text", optional=True, synonyms="ccy")
KG_PER_KWH = Column("kg_per_kwh", optional=True, allowed=Range(0, strict=True), synonyms="specific mass", unit="kg/kWh")
WH_PER_KG = attrs.evolve(KG_PER_KWH, name="wh_per_kg", synonyms="energy density, specific energy", unit="Wh/kg")


class Origin(enum.Enum):
    USER = enum.auto()
    BUILT_IN = enum.auto()
    IEA_EXPORT = enum.auto()


class Place(NamedTuple):
    """Where a row comes from. Messages quote it, as in "prices.csv, row 7"."""

    table: str
    row: str
    origin: Origin = Origin.USER

    def __str__(self) -> str:
        return f"{self.table}, {self.row}"


class Row(dict[str, Any]):
    """Cells by column, with None where an optional one is empty, and the place to quote in messages."""

    __slots__ = ("place",)

    def __init__(self, cells: Mapping[str, object], place: Place) -> None:
        super().__init__(cells)
        self.place = place


@attrs.frozen(eq=False)
class Table:
    """`ignored` has the headings that each of the table's usual sources adds, and that need no warning."""

    name: str
    about: str
    keys: tuple[Column, ...]
    values: tuple[Column, ...]
    ignored: tuple[tuple[str, ...], ...] = ()

    @property
    def columns(self) -> tuple[Column, ...]:
        return (*self.keys, *self.values, *PROVENANCE)

    @functools.cached_property
    def required(self) -> list[Column]:
        return [column for column in self.columns if not column.optional]

    @functools.cached_property
    def may_vary_by_year(self) -> bool:
        return any(key.name == "year" and key.optional for key in self.keys)

    @functools.cached_property
    def unit_key(self) -> Column | None:
        """The key whose choice sets the unit of the figure, as the quantity does in paths."""
        return next((key for key in self.keys if key.name == self.figures[0].unit_by), None)

    @functools.cached_property
    def figures(self) -> list[Column]:
        return [column for column in self.values if column.is_figure]

    @functools.cached_property
    def aids(self) -> list[Column]:
        """The columns that it may have beyond its own."""
        units = [unit for column in self.figures for unit in column.units]
        aids = [] if any(column.name == UNIT.name for column in self.values) else [UNIT]
        if any(as_unit(unit).power("USD") for unit in units):
            aids.append(CURRENCY)
        if "t/yr" in units:
            aids += KG_PER_KWH, WH_PER_KG
        return aids

    def key(self, row: Row) -> tuple[object, ...]:
        return tuple(row[column.name] for column in self.keys)
