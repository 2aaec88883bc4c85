"""Fleets from an export of the IEA's Global EV Data Explorer (editions 2022 to 2026)."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from battopt.errors import Faults, InputError, unknown
from battopt.files.dataset import Tables
from battopt.files.sheets import fold, sheets_in
from battopt.files.table import Column, Row, Spellings, Table, heading
from battopt.uncertainty.fleet import each_year

HISTORY = "historical"
POWERTRAINS = "bev", "phev"
FADE_YEARS = 15  # after the last milestone, the stock's yearly gain falls to 0 over this time
LAST_YEAR = 2060
SAME_REGION = {"eu": "eu27", "europeanunion": "eu27", "us": "usa", "unitedstates": "usa", "southkorea": "korea"}
EXPORT = Table(
    "IEA export",
    "",
    (
        Column("region", "region", aliases=("region_country",)),
        *(Column(name, "text") for name in ("category", "parameter", "mode", "powertrain")),
        Column("year", "whole"),
    ),
    (Column("value"),),
)

Figures = dict[tuple[str, str, str], dict[int, float]]  # by scenario, parameter and powertrain, then by year


def region_key(name: object) -> str:
    return SAME_REGION.get(fold(name), fold(name))


def read_iea(path: Path, regions: Iterable[str], hazard: Sequence[float], first_year: int) -> Tables:
    """The tables of one fleet of BEV and PHEV cars for each region, based before `first_year`."""
    sheets = sheets_in(path)
    # A workbook may repeat the headings on several sheets; the data are on the longest.
    sheet, records = EXPORT.records(sheets) if sheets[0].delimiter else _longest(sheets)
    cars = [
        record
        for record in records
        if heading(record["mode"]) == "cars"
        and heading(record["powertrain"]) in POWERTRAINS
        and heading(record["parameter"]) in ("evstock", "evsales")
    ]
    names = dict.fromkeys(str(record["region"]).strip() for record in cars if record["region"])
    faults = Faults()
    tables: Tables = defaultdict(list)
    for region in regions:
        own = [record for record in cars if region_key(record["region"]) == region_key(region)]
        with faults.gather():
            if not own:
                raise InputError(f"{path}: {unknown('region', region, names)}")
            figures: Figures = defaultdict(dict)
            # Two spellings of one region may both be there; they must agree, like any repeated row.
            distinct = {
                (*map(fold, list(record.values())[1:7]),): Row(record | {"region": region}, record.place)
                for record in own
            }
            for row in EXPORT.parse(list(distinct.values()), Spellings(), sheet.delimiter):
                scenario = heading(row["category"]).removeprefix("projection")
                figures[scenario, heading(row["parameter"]), heading(row["powertrain"])][row["year"]] = row["value"]
            for name, rows in fleet_tables(
                region, figures, hazard, first_year, f"{path.name}, region {region}"
            ).items():
                tables[name] += rows
    faults.raise_any()
    return dict(tables)


def _longest(sheets: list) -> tuple:
    readable = []
    for sheet in sheets:
        try:
            readable.append(EXPORT.records([sheet]))
        except InputError:
            continue
    return max(readable, key=lambda found: len(found[1])) if readable else EXPORT.records(sheets)


def fleet_tables(fleet: str, figures: Figures, hazard: Sequence[float], first_year: int, place: str) -> Tables:
    def history(parameter: str, powertrain: str, years: Sequence[int]) -> np.ndarray:
        seen = figures.get((HISTORY, parameter, powertrain), {})
        return np.array([seen.get(year, 0.0) for year in years])  # the export leaves out years with none

    def row(basis: str, note: str, **cells: object) -> Row:
        return Row({"fleet": fleet, **cells, "source": "iea", "basis": basis, "note": note}, place)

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
    in_use *= sum(history("evstock", powertrain, [base_year])[0] for powertrain in POWERTRAINS) / in_use.sum()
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
        for year, vehicles in filled(given, total, base_year).items():
            basis, note = ("derived", "BEV plus PHEV cars") if year in given else ("estimate", "filled or extended")
            stock.append(row(basis, f"{scenario.upper()}: {note}", projection=projection, year=year, vehicles=vehicles))
        shares += [
            row("derived", f"{scenario.upper()}: BEV over all", projection=projection, year=year, share=float(b / t))
            for year, b, t in zip(given, bev, total)
            if year >= base_year
        ]
    return {"fleet_by_age": ages, "ev_stock": stock, "bev_shares": shares}


def filled(years: Sequence[int], stock: np.ndarray, base_year: int) -> dict[int, float]:
    """Every year's stock: a monotone cubic through those given, then yearly gains that fade in a straight line."""
    from scipy.interpolate import PchipInterpolator

    inside = PchipInterpolator(years, stock)(np.arange(base_year, years[-1] + 1))
    fading = each_year({0: 1.0, FADE_YEARS: 0.0}, np.arange(1, LAST_YEAR - years[-1] + 1))
    beyond = inside[-1] + np.cumsum(max(inside[-1] - inside[-2], 0.0) * fading)
    return dict(enumerate(np.r_[inside, beyond].tolist(), start=base_year))
