"""Fleets from an export of the IEA's Global EV Data Explorer (editions 2022 to 2026)."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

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
from battopt.files.readers.table import Column, Row, Table
from battopt.files.settings import Settings
from battopt.uncertainty.fleet import each_year

HISTORY = "historical"
POWERTRAINS = "bev", "phev"
FADE_YEARS = 15  # after the last milestone, the stock's yearly gain falls to 0 over this time
LAST_YEAR = 2060
LEAST_SALES = 0.8  # as a share of the stock; with less, the oldest cars are missing from the sales
SOURCE = "iea"
FLEET_TABLES = "fleet_by_age", "ev_stock", "bev_shares"
EXPORT = Table(
    "IEA export",
    "",
    (
        Column("region", "region", synonyms="region_country, country"),
        *(Column(name, "text") for name in ("category", "parameter", "mode", "powertrain")),
        Column("year", "year"),
    ),
    (Column("value", unit="vehicles"),),
    ignored=("Aggregate group",),
)

Figures = dict[tuple[str, str, str], dict[int, float]]  # by scenario, parameter and powertrain, then by year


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

    def fleet(self, region: str, settings: Settings, hazard: Sequence[float], own_stock: Sequence[Row]) -> Tables:
        """Its tables, based before the horizon. The user's own rows of ev_stock are milestones like the export's."""
        spellings = Spellings().learn("fleet", [region, *(zone for zone in settings.zones if not country_of(zone))])
        records = [one for name, own in self.cars.items() if spellings.find("fleet", name) == region for one in own]
        if not records:
            raise InputError(f"{self.path}: {unknown('region', region, filter(None, self.cars))}")
        figures, place = _figures(region, records, self.layout, self.reader), f"{self.path.name}, region {region}"
        _recover_history(figures, self.last_seen)
        return fleet_tables(
            region, figures, hazard, settings.horizon.first_year, own_stock, place, self.reader.warnings
        )


def _data_sheet(path: Path, reader: Reader) -> Layout:
    sheets = sheets_in(path)
    # A workbook may repeat the headings on several sheets; the data are on the longest.
    fitting = [sheet for sheet in sheets if sheet.name and not likeliest_header(EXPORT, sheet).header.missing]
    longest = [max(fitting, key=lambda sheet: len(list(sheet.rows)))] if fitting else sheets
    return reader.lay_out_one(choose_sheet(EXPORT, longest), sheets)


def _figures(region: str, records: Sequence[Record], layout: Layout, reader: Reader) -> Figures:
    # Two spellings of one region may both be there; they must agree, like any repeated row.
    distinct = {
        tuple(fold(record.cells[column.name]) for column in (*EXPORT.keys[1:], *EXPORT.values)): record
        for record in records
    }
    renamed = [record._replace(cells=record.cells | {"region": region}) for record in distinct.values()]
    figures: Figures = defaultdict(dict)
    for row in reader.rows(EXPORT, renamed, layout.sheet.delimiter):
        scenario = squash(row["category"]).removeprefix("projection")
        figures[scenario, squash(row["parameter"]), squash(row["powertrain"])][row["year"]] = row["value"]
    return figures


def _recover_history(figures: Figures, last_seen: int) -> None:
    """The edition of 2022 has Europe's past only under the projections. `last_seen` ends the history of the others."""
    if all(scenario != HISTORY for scenario, _, _ in figures):
        for (_, parameter, powertrain), series in sorted(figures.items()):
            figures[HISTORY, parameter, powertrain] |= {year: n for year, n in series.items() if year <= last_seen}


def is_derived(row: Row) -> bool:
    """Whether a row was made from an export."""
    return row["source"] == SOURCE and row.place.endswith(f", region {row['fleet']}")


def last_milestone(tables: Tables, fleet: str) -> int | None:
    """The last year that an export or the user projects, if battopt's extension follows it."""
    rows = [row for row in tables["ev_stock"] if row["fleet"] == fleet]
    filled_in = [row["year"] for row in rows if is_derived(row) and row["basis"] == "estimate"]
    return max(row["year"] for row in rows if not is_derived(row) or row["basis"] != "estimate") if filled_in else None


def fleet_tables(
    fleet: str,
    figures: Figures,
    hazard: Sequence[float],
    first_year: int,
    own_stock: Sequence[Row],
    place: str,
    warnings: list[str],
) -> Tables:
    def history(parameter: str, powertrain: str, years: Sequence[int]) -> np.ndarray:
        seen = figures.get((HISTORY, parameter, powertrain), {})
        return np.array([seen.get(year, 0.0) for year in years])  # the export leaves out years with none

    def row(basis: str, note: str, **cells: object) -> Row:
        return Row({"fleet": fleet, **cells, "source": SOURCE, "basis": basis, "note": note}, place)

    years = sorted({year for powertrain in POWERTRAINS for year in figures.get((HISTORY, "evstock", powertrain), {})})
    if len(years) < 2 or years[0] >= first_year:
        raise InputError(
            f"{place}: has no history of the car stock before {first_year}; export the historical data too"
        )
    base_year = min(years[-1], first_year - 1)
    sale_years = list(range(base_year - len(hazard) + 1, base_year + 1))
    bevs, phevs = (history("evsales", powertrain, sale_years) for powertrain in POWERTRAINS)
    in_use = (bevs + phevs) * np.cumprod(1 - np.r_[0.0, hazard[:-1]])[::-1]
    if not in_use.any():
        raise InputError(f"{place}: has no car sales up to {base_year}; export the EV sales too")
    on_the_road = sum(history("evstock", powertrain, [base_year])[0] for powertrain in POWERTRAINS)
    if in_use.sum() < LEAST_SALES * on_the_road:
        since, share = sale_years[np.flatnonzero(in_use)[0]], in_use.sum() / on_the_road
        warnings.append(
            f"{place}: its sales since {since} make up {share:.0%} of the stock of {base_year}. The other cars are "
            "taken to be as young, so they retire late; to mend that, add rows to fleet_by_age"
        )
    in_use *= on_the_road / in_use.sum()
    note = "sales times survival, scaled to the stock"
    ages = [
        row("derived", note, sale_year=year, batteries=float(n), bev_share=float(bev / sold) if sold else 1.0)
        for year, n, bev, sold in zip(sale_years, in_use, bevs, bevs + phevs)
    ]

    outlooks = []
    for scenario in sorted({key[0] for key in figures} - {HISTORY}):
        # Projections repeat some history; the history itself is kept.
        later = sorted(year for year in figures.get((scenario, "evstock", "bev"), {}) if year > years[-1])
        if later:
            bev, phev = (
                np.r_[
                    history("evstock", p, years), [figures.get((scenario, "evstock", p), {}).get(y, 0.0) for y in later]
                ]
                for p in POWERTRAINS
            )
            outlooks.append((scenario, [*years, *later], bev, bev + phev))
    if not outlooks:
        raise InputError(
            f"{place}: has no projection of the car stock; export the projections, or use a region that has one"
        )
    outlooks.sort(key=lambda outlook: outlook[3][-1])
    stock, shares = [], []
    for projection, (scenario, given, bev, total) in zip(("low", "high"), (outlooks[0], outlooks[-1])):
        milestones = dict(zip(given, total)) | {
            r["year"]: r["vehicles"] for r in own_stock if r["projection"] == projection
        }
        for year, vehicles in filled(dict(sorted(milestones.items())), base_year).items():
            basis, note = ("derived", "BEV plus PHEV cars") if year in given else ("estimate", "filled or extended")
            stock.append(row(basis, f"{scenario.upper()}: {note}", projection=projection, year=year, vehicles=vehicles))
        shares += [
            row("derived", f"{scenario.upper()}: BEV over all", projection=projection, year=year, share=float(b / t))
            for year, b, t in zip(given, bev, total)
            if year >= base_year
        ]
    return {"fleet_by_age": ages, "ev_stock": stock, "bev_shares": shares}


def filled(milestones: dict[int, float], base_year: int) -> dict[int, float]:
    """Every year's stock: a monotone cubic through those given, then yearly gains that fade in a straight line."""
    from scipy.interpolate import PchipInterpolator

    years = list(milestones)
    inside = PchipInterpolator(years, list(milestones.values()))(np.arange(base_year, years[-1] + 1))
    fading = each_year({0: 1.0, FADE_YEARS: 0.0}, np.arange(1, LAST_YEAR - years[-1] + 1))
    beyond = inside[-1] + np.cumsum(max(inside[-1] - inside[-2], 0.0) * fading)
    return dict(enumerate(np.r_[inside, beyond].tolist(), start=base_year))
