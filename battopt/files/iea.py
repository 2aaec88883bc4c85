"""Fleets from an export of the IEA's Global EV Data Explorer (editions 2022 to 2026)."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from battopt.countries import country_of
from battopt.errors import InputError, unknown
from battopt.files.dataset import Tables
from battopt.files.readers.cells import text_of
from battopt.files.readers.header import Record
from battopt.files.readers.layout import Layout, choose_sheet, likeliest_header
from battopt.files.readers.names import Spellings, fold, squash
from battopt.files.readers.numbers import year_label
from battopt.files.readers.reader import Reader
from battopt.files.readers.sheets import sheets_in
from battopt.files.readers.table import Column, Origin, Place, Row, Table
from battopt.files.settings import Settings
from battopt.uncertainty.fleet import each_year

HISTORY = "historical"
POWERTRAINS = "bev", "phev"
FADE_YEARS = 15  # after the last milestone, the stock's yearly gain falls to 0 over this time
LAST_YEAR = 2060  # the stock is extended this far, a decade beyond the built-in horizons
LEAST_SALES = 0.8  # as a share of the stock; with less, the oldest cars are missing from the sales
FLEET_TABLES = "fleet_by_age", "ev_stock", "bev_shares"
_LABELS = (Column(name, "text") for name in ("category", "parameter", "mode", "powertrain"))
_KEYS = Column("region", "region", synonyms="region_country, country"), *_LABELS, Column("year", "year")
EXPORT = Table("IEA export", "", _KEYS, (Column("value", unit="vehicles"),), ignored=(("Aggregate group",),))

# By scenario, parameter and powertrain, then by year. It is a defaultdict.
Figures = dict[tuple[str, str, str], dict[int, float]]


class Projection(NamedTuple):
    """The stock of one scenario, in the years of the history and then in its own."""

    scenario: str
    years: list[int]
    bevs: np.ndarray
    vehicles: np.ndarray


class Export:
    """The BEV and PHEV cars of an export, by region."""

    def __init__(self, path: Path, reader: Reader) -> None:
        self.path, self.reader, self.layout = path, reader, _data_sheet(path, reader)
        self.cars: dict[str, list[Record]] = defaultdict(list)
        for record in self.layout.records:
            mode, powertrain, parameter = (squash(record.cells[name]) for name in ("mode", "powertrain", "parameter"))
            if mode == "cars" and powertrain in POWERTRAINS and parameter in ("evstock", "evsales"):
                self.cars[text_of(record.cells["region"])].append(record)
        history = (record for record in self.layout.records if squash(record.cells["category"]) == HISTORY)
        self.last_seen = max((year_label(record.cells["year"]) or 0 for record in history), default=0)

    def fleet(self, region: str, settings: Settings, hazard: Sequence[float], user_stock: Sequence[Row]) -> Tables:
        """Its tables, based before the horizon. The user's own rows of ev_stock are milestones like the export's."""
        spellings = Spellings().learn("fleet", [region, *(zone for zone in settings.zones if not country_of(zone))])
        names = (name for name in self.cars if spellings.find("fleet", name) == region)
        records = [record for name in names for record in self.cars[name]]
        if not records:
            raise InputError(f"{self.path}: {unknown('region', region, filter(None, self.cars))}")
        place = Place(self.path.name, f"region {region}", Origin.IEA_EXPORT)
        cars, first_year = RegionCars(region, self._figures(region, records), place), settings.horizon.first_year
        if len(cars.past) < 2 or cars.past[0] >= first_year:
            fault = f"has no history of the car stock before {first_year}"
            raise InputError(f"{place}: {fault}; export the historical data too")
        base_year = min(cars.past[-1], first_year - 1)
        ages = cars.by_age(base_year, hazard, self.reader.warnings)
        return {"fleet_by_age": ages, **cars.projected(base_year, user_stock)}

    def _figures(self, region: str, records: Sequence[Record]) -> Figures:
        # Two spellings of one region may both be there; they must agree, like any repeated row.
        compared = [column.name for column in (*EXPORT.keys, *EXPORT.values) if column.name != "region"]
        distinct = {tuple(fold(record.cells[name]) for name in compared): record for record in records}
        renamed = [record._replace(cells=record.cells | {"region": region}) for record in distinct.values()]
        figures: Figures = defaultdict(dict)
        for row in self.reader.rows(EXPORT, renamed, self.layout.sheet.delimiter):
            scenario = squash(row["category"]).removeprefix("projection")
            figures[scenario, squash(row["parameter"]), squash(row["powertrain"])][row["year"]] = row["value"]
        # The edition of 2022 has Europe's past only under the projections, up to where other regions' history ends.
        if all(scenario != HISTORY for scenario, _, _ in figures):
            for (_, parameter, powertrain), series in sorted(figures.items()):
                seen = {year: cars for year, cars in series.items() if year <= self.last_seen}
                figures[HISTORY, parameter, powertrain] |= seen
        return figures


def _data_sheet(path: Path, reader: Reader) -> Layout:
    sheets = sheets_in(path)
    # A workbook may repeat the headings on several sheets; the data are on the longest.
    fitting = [sheet for sheet in sheets if sheet.name and not likeliest_header(EXPORT, sheet).header.missing]
    longest = [max(fitting, key=lambda sheet: len(list(sheet.rows)))] if fitting else sheets
    return reader.lay_out_one(choose_sheet(EXPORT, longest), sheets)


def last_milestone(tables: Tables, fleet: str) -> int | None:
    """The last year that an export or the user projects, if battopt's extension follows it."""
    rows = [row for row in tables["ev_stock"] if row["fleet"] == fleet]
    given = [row["year"] for row in rows if row.place.origin is not Origin.IEA_EXPORT or row["basis"] != "estimate"]
    return max(given) if len(given) < len(rows) else None


class RegionCars:
    """Makes the rows of a fleet from the figures of one region."""

    def __init__(self, fleet: str, figures: Figures, place: Place) -> None:
        self.fleet, self.figures, self.place = fleet, figures, place
        self.past = sorted({year for powertrain in POWERTRAINS for year in figures[HISTORY, "evstock", powertrain]})

    def _counts(self, scenario: str, parameter: str, years: Sequence[int]) -> np.ndarray:
        """BEVs and PHEVs, by year. The export leaves out years with none."""
        given = (self.figures[scenario, parameter, powertrain] for powertrain in POWERTRAINS)
        return np.array([[series.get(year, 0.0) for year in years] for series in given])

    def _row(self, basis: str, note: str, **cells: object) -> Row:
        return Row({"fleet": self.fleet, **cells, "source": "iea", "basis": basis, "note": note}, self.place)

    def by_age(self, base_year: int, hazard: Sequence[float], warnings: list[str]) -> list[Row]:
        sale_years = list(range(base_year - len(hazard) + 1, base_year + 1))
        bevs, phevs = self._counts(HISTORY, "evsales", sale_years)
        in_use = (bevs + phevs) * np.cumprod(1 - np.r_[0.0, hazard[:-1]])[::-1]
        if not in_use.any():
            raise InputError(f"{self.place}: has no car sales up to {base_year}; export the EV sales too")
        on_the_road = self._counts(HISTORY, "evstock", [base_year]).sum()
        if in_use.sum() < LEAST_SALES * on_the_road:
            since, share = sale_years[np.flatnonzero(in_use)[0]], in_use.sum() / on_the_road
            fault = f"{self.place}: its sales since {since} make up {share:.0%} of the stock of {base_year}"
            effect = "The other cars are taken to be as young, so they retire late"
            warnings.append(f"{fault}. {effect}; to mend that, add rows to fleet_by_age")
        in_use *= on_the_road / in_use.sum()
        note = "sales times survival, scaled to the stock"
        return [
            self._row("derived", note, sale_year=year, batteries=float(n), bev_share=float(bev / sold) if sold else 1.0)
            for year, n, bev, sold in zip(sale_years, in_use, bevs, bevs + phevs)
        ]

    def _low_and_high(self) -> dict[str, Projection]:
        projections, history = [], self._counts(HISTORY, "evstock", self.past)
        for scenario in sorted({scenario for scenario, _, _ in self.figures} - {HISTORY}):
            # Projections repeat some history; the history itself is kept.
            if later := sorted(year for year in self.figures[scenario, "evstock", "bev"] if year > self.past[-1]):
                bevs, phevs = np.hstack([history, self._counts(scenario, "evstock", later)])
                projections.append(Projection(scenario, [*self.past, *later], bevs, bevs + phevs))
        if not projections:
            remedy = "export the projections, or use a region that has one"
            raise InputError(f"{self.place}: has no projection of the car stock; {remedy}")
        projections.sort(key=lambda projection: projection.vehicles[-1])
        return {"low": projections[0], "high": projections[-1]}

    def projected(self, base_year: int, user_stock: Sequence[Row]) -> Tables:
        stock, shares = [], []
        for name, (scenario, years, bevs, vehicles) in self._low_and_high().items():
            milestones = dict(zip(years, vehicles))
            milestones |= {row["year"]: row["vehicles"] for row in user_stock if row["projection"] == name}
            for year, cars in filled(dict(sorted(milestones.items())), base_year).items():
                basis, note = ("derived", "BEV plus PHEV cars") if year in years else ("estimate", "filled or extended")
                stock.append(self._row(basis, f"{scenario.upper()}: {note}", projection=name, year=year, vehicles=cars))
            note = f"{scenario.upper()}: BEV over all"
            for year, bev, total in zip(years, bevs, vehicles):
                if year >= base_year:
                    shares.append(self._row("derived", note, projection=name, year=year, share=float(bev / total)))
        return {"ev_stock": stock, "bev_shares": shares}


def filled(milestones: dict[int, float], base_year: int) -> dict[int, float]:
    """Every year's stock: a monotone cubic through those given, then yearly gains that fade in a straight line."""
    from scipy.interpolate import PchipInterpolator

    years = list(milestones)
    inside = PchipInterpolator(years, list(milestones.values()))(np.arange(base_year, years[-1] + 1))
    fading = each_year({0: 1.0, FADE_YEARS: 0.0}, np.arange(1, LAST_YEAR - years[-1] + 1))
    beyond = inside[-1] + np.cumsum(max(inside[-1] - inside[-2], 0.0) * fading)
    return dict(enumerate(np.r_[inside, beyond].tolist(), start=base_year))
