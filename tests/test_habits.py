"""Every table, written with random mixes of a planner's habits, gives the clean rows or a message that names the cause.

The headings and factors here are written out by hand, and are not taken from the reader.
"""

import random
from collections import Counter
from decimal import Decimal

import pytest
from pytest import approx
from spreadsheets import WORKBOOKS, Shown, write_csv

import battopt as bo
from battopt.files import dataset
from battopt.files.readers.reader import Reader
from battopt.files.schema import PLAN, TABLES

ALL = {**TABLES, "capacity": PLAN}
MIXES = 30  # for each table
HEADINGS = {
    "zone": ["Region", "Country"],
    "fleet": ["Region", "Country"],
    "year": ["Year", "Calendar year"],
    "first_year": ["Year", "Start year"],
    "facility": ["Technology", "Process"],
    "origin": ["From"],
    "destination": ["To"],
    "path": ["Scenario"],
    "probability": ["Probabilities", "prob", "weight"],
}
# A figure's plain heading, and other units with the number of them in one of the table's own.
TONNES = {"t/yr": 1, "kt/yr": "1e-3", "ktpa": "1e-3", "Mt": "1e-6", "thousand tonnes per year": "1e-3", "kg/yr": 1000}
PRICES = {"USD/kg": 1, "$/t": 1000, "US$ per tonne": 1000, "$/lb": "0.45359237", "cents/kg": 100}
COUNTS = {"millions": "1e-6", "'000": "1e-3"}
FIGURES = {
    "capacity_t_per_year": ("Capacity", TONNES),
    "max_capacity_t_per_year": ("Max capacity", TONNES),
    "reference_t_per_year": ("Reference capacity", TONNES),
    "reference_usd_per_kg": ("Reference price", PRICES),
    "prices.usd_per_kg": ("Price", PRICES),
    "metal_prices.usd_per_kg": ("Price", PRICES),
    "batteries_usd_per_kg": ("Batteries", PRICES),
    "materials_usd_per_kg": ("Materials", PRICES),
    "feed_prices.usd_per_kg": ("Price", PRICES),
    "storage_t": ("Storage", {"kt": "1e-3"}),
    "paths.value": ("Value", TONNES),
    "investment_usd": ("Capex", {"USD m": "1e-6", "$bn": "1e-9"}),
    "lifetime_years": ("Lifetime", {"months": 12}),
    "vehicles": ("Stock", COUNTS),
    "batteries": ("Batteries", COUNTS),
    "km": ("Distance", {"km": 1, "miles": 1 / Decimal("1.609344")}),
    "usd_per_t_km": ("Rate", {"cents/tkm": 100}),
    "kg": ("Weight", {"t": "1e-3", "kg per vehicle": 1}),
    "recycling_yields.kg_per_kg": ("Yield", {"kg/t": 1000, "g/kg": 1000}),
    "cell_inputs.kg_per_kg": ("Amount", {"kg/t": 1000}),
    "energy_mj_per_kg": ("Energy", {"GJ/t": 1, "kWh/kg": 1 / Decimal("3.6")}),
    "ghg_kg_co2e_per_kg": ("Emissions", {"kgCO2e/t": 1000}),
}
COUNTRIES = {"US": ["USA", "United States", "U.S."], "China": ["CN", "CHN", "People's Republic of China"]}
MADE_UP = {
    "capacity": [
        (z, "hydro", y, None, n * (y - 2020)) for z, n in (("US", 2000), ("China", 12500)) for y in (2026, 2031)
    ],
    "lanes": [("US", "China", 0.25, 0.125, 1.5, 0.1, 0.5, 0.75), ("US", "EU", 0.4, 0.2, None, None, None, None)],
    "sites": [
        ("US", 50400, None, None, 40.46, -82.77, "none", None, None),
        ("China", None, 43, 2500, 31.2, 121.5, "hydro", None, None),
    ],
    "construction": [("hydro", 3, 20, 6.25, 0.06), ("pyro", 1, 15, None, None)],
    "existing_plants": [
        ("US", "hydro", "Old works", 2019, None, 30000, 25),
        ("China", "pyro", "New works", 2023, None, 4500, None),
    ],
    "payables": [("black_mass", "Ni", None, 0.7), ("batteries", "Co", "NCA", 0.35)],
    "feed_prices": [("batteries", "LFP", -2.5), ("scrap", "NCA", 1.75)],
    "scrap_rates": [(2026, "LFP", 0.15), (2032, "LFP", 0.05)],
    "facility_investments": [("hydro", 6e7, 20000, 0.6, 15, 0.08, 4e6), ("pyro", 1.25e8, 50000, 0.7, 20, 0.1, 0)],
    "paths": [
        (path, year, "US", quantity, "LFP", tonnes + 250 * (year - 2026), probability)
        for path, probability in (("boom", 0.1), ("bust", 0.9))
        for quantity, tonnes in (("supply_t", 12000), ("demand_t", 50000))
        for year in (2026, 2027)
    ],
}
WIDE_DIGITS = str.maketrans("0123456789.", "０１２３４５６７８９．")


def clean_rows(name):
    columns = [column.name for column in (*ALL[name].keys, *ALL[name].values)]
    if name in MADE_UP:
        return [dict(zip(columns, row)) for row in MADE_UP[name]]
    return [{column: row[column] for column in columns} for row in dataset.built_in("outlook-2026")[1][name][:6]]


class Draft:
    """A table on its way to a file. `named` must be in the warnings, and `cause` in an error."""

    def __init__(self, name, rng):
        self.table, self.rng, self.rows = ALL[name], rng, clean_rows(name)
        self.kind = rng.choice(["csv", "csv", "csv;", *WORKBOOKS])
        self.headings = {name: name for name in self.rows[0] if any(row[name] is not None for row in self.rows)}
        self.figures = [own for own in self.table.figures if own.name in self.headings]
        self.titles, self.below, self.units_row, self.named, self.cause = [], [], {}, [], None
        self.habits = []

    def has(self, habit, chance=0.35):
        if found := self.rng.random() < chance:
            self.habits.append(habit)
        return found

    def add_column(self, heading, cell):
        self.headings[heading] = heading
        for row in self.rows:
            row[heading] = cell

    def rename(self):
        for name in self.headings:
            if self.has("synonym"):
                self.headings[name] = self.rng.choice(HEADINGS.get(name, [name.replace("_", " ").upper()]))
        for row in self.rows if self.has("country") else ():
            row.update({name: self.rng.choice(COUNTRIES[cell]) for name, cell in row.items() if cell in COUNTRIES})

    def change_units(self):
        alone = len([own for own in self.figures if own.kind != "share"]) == 1
        for column in self.figures:
            name, in_cell = column.name, "{}"
            plain, units = FIGURES.get(f"{self.table.name}.{name}") or FIGURES.get(name, (None, None))
            factor = 1
            if units and self.has("unit", 0.7):
                unit, factor = self.rng.choice(list(units.items()))
                where = self.rng.choice(["heading", "cell", "row", *["column", "title"] * alone])
                self.habits.append(f"unit in {where}")
                self.headings[name] = self.rng.choice([f"{plain} ({unit})", f"{plain} [{unit}]", f"{plain} in {unit}"])
                if where != "heading":
                    self.headings[name] = self.rng.choice([plain, name]) if where != "title" else plain
                if where == "cell":
                    in_cell = "{} " + unit.replace("'000", "thousand")
                elif where == "row":
                    self.units_row[name] = unit
                elif where == "column":
                    self.add_column("Unit", unit)
                elif where == "title":
                    self.titles.append([f"Our figures ({unit})"])
                    for row in self.rows if self.table.name == "paths" else ():  # supply_t would contradict it
                        row["quantity"] = row["quantity"].removesuffix("_t")
                if where == "heading" and unit.startswith(("$/", "US")) and "/" in unit and self.has("currency"):
                    in_cell = "${}"
            elif column.kind == "share" and self.has("percent"):
                in_cell, factor = "{}%", 100
            style = self.rng.choice(["number", "number", "thousands", "full-width"])
            self.habits.append(style)
            for row in self.rows:
                if row[name] is not None:
                    row[name] = self.written(Decimal(repr(row[name])) * Decimal(factor), in_cell, style)

    def written(self, number, in_cell, style):
        text = f"{number.normalize():,f}" if style == "thousands" else f"{number.normalize():f}"
        if self.kind == "csv;":
            text = text.translate(str.maketrans(",.", ".,"))
        if self.kind in WORKBOOKS and style != "full-width":
            if in_cell == "{}%":
                return Shown(float(number / 100), "0.0%", f"{text}%")
            code = "#,##0.00".join(f'"{part}"' if part else "" for part in in_cell.split("{}"))
            return Shown(float(number), code, in_cell.format(text))
        return in_cell.format(text.translate(WIDE_DIGITS) if style == "full-width" else text)

    def spread_years(self):
        year = next((name for name in ("year", "first_year") if name in self.headings), None)
        figure = self.figures[0].name
        is_series = year and self.table.name != "existing_plants"  # there, a year belongs to one plant
        if is_series and not self.units_row and self.has("years across", 0.5):
            heading, label = self.headings.pop(figure), self.rng.choice(["{}", "FY{}", "{}E", "named"])
            if "(" in heading or "[" in heading or " in " in heading or label == "named":
                label = heading + " {}" if "(" in heading or "[" in heading else "{} " + heading
            del self.headings[year]
            wide = {}
            for row in self.rows:
                at, cell = row.pop(year), row.pop(figure)
                self.headings[at] = at if label == "{}" else label.format(at)
                key = tuple(next((n for n, own in COUNTRIES.items() if c in own), c) for c in row.values())
                wide.setdefault(key, row)[at] = cell
            self.rows = list(wide.values())

    def spoil(self):
        """At most one habit that must be refused."""
        kinds, figure = {key.kind for key in self.table.keys}, self.figures[0].name
        spoilers = ["error value", "currency sign", *["formula"] * (self.kind in ("xlsx", "strict.xlsx", "ods"))]
        spoilers += ["zone"] * (not kinds & {"zone", "fleet"}) + ["year"] * ("year" not in kinds)
        spoilers += ["energy"] * (figure.endswith("t_per_year"))
        if self.has("spoiler", 0.25):
            spoiler = self.rng.choice(spoilers)
            self.habits.append(spoiler)
            if spoiler in ("zone", "year"):
                heading, cell = ("Country", "China") if spoiler == "zone" else ("Year", 2030)
                self.add_column(heading, cell)
                self.cause = f"'{heading}' would change"
            else:
                cell, self.cause = {
                    "error value": ("#REF!", "#REF!"),
                    "currency sign": ("€5", "another currency"),
                    "formula": ("=1+1", "formula with no stored value"),
                    "energy": ("5 GWh", "kg_per_kwh"),
                }[spoiler]
                self.rng.choice(self.rows)[figure if spoiler == "energy" else self.rng.choice(self.figures).name] = cell

    def grid(self):
        if self.has("extra column"):
            self.add_column("Checked by", "planning")
            self.named.append("'Checked by'")
        order = list(self.headings)
        if self.has("order"):
            self.rng.shuffle(order)
        keys = [i for i, name in enumerate(order) if name in {key.name for key in self.table.keys if not key.numeric}]
        above = self.titles + [["Our plan", None], []] * self.has("title")
        grid = [*above, [self.headings[name] for name in order]]
        grid += [[self.units_row.get(name) for name in order]] * bool(self.units_row)
        top, merged = len(grid), []
        grid += [[row.get(name) for name in order] for row in self.rows]
        if self.kind in WORKBOOKS and self.has("merged", 0.5):
            column, start = self.rng.choice(keys), top
            for r in range(top + 1, len(grid) + 1):
                if r < len(grid) and grid[r][column] == grid[start][column]:
                    grid[r][column] = None
                else:
                    merged += [(start, r - 1, column, column)] * (r - 1 > start)
                    start = r
        if self.has("total"):
            sums = {own.name for own in self.figures} | {name for name in order if isinstance(name, int)}
            grid.append(["Total" if i == keys[0] else 99 if name in sums else None for i, name in enumerate(order)])
            self.named.append("a total")
        if self.has("notes"):
            grid += [*[[]] * self.rng.randint(0, 1), ["Source: our own, 2026"], ["Figures may not add up"]]
            self.named += ["Source: our own", "may not add up"]
        return grid, merged

    def save(self, folder):
        for step in self.rename, self.change_units, self.spoil, self.spread_years:
            step()
        (grid, merged), path = self.grid(), folder / f"table.{self.kind.rstrip(';')}"
        if self.kind in WORKBOOKS:
            other = {"Workings": [["x", 1]]} if self.has("other sheet") else {}
            self.named += [f"'{name}'" for name in other]
            WORKBOOKS[self.kind](path, {"Sheet1": grid, **other}, merged)
        else:
            write_csv(path, grid, self.kind[3:] or ",")
        return path


def by_key(table, rows, near=lambda figure: figure):
    return {
        table.key(row): [near(row[c.name]) if c.numeric and row[c.name] else row[c.name] for c in table.values]
        for row in rows
    }


@pytest.mark.parametrize("name", ALL)
def test_a_mix_of_habits_gives_the_clean_rows_or_names_the_cause(name, tmp_path):
    outcomes, table = Counter(), ALL[name]
    for seed in range(MIXES):
        draft = Draft(name, random.Random(f"{name} {seed}"))
        path, reader = draft.save(tmp_path), Reader(dataset.spellings_in(dataset.built_in("outlook-2026")[1]))
        story = f"seed {seed}, {draft.kind}: {draft.habits}"
        try:
            rows = reader.read(table, path)
        except bo.InputError as error:
            assert path.name in str(error), story
            # A figure such as 1.250 is open to two readings, whatever else the file does.
            faults = [fault for fault in error.faults if "could mean" not in fault]
            assert all(draft.cause and draft.cause in fault for fault in faults), (story, faults)
            outcomes["refused" if faults else "in doubt"] += 1
        else:
            assert draft.cause is None, story
            assert by_key(table, rows) == by_key(table, clean_rows(name), lambda n: approx(n, rel=1e-12)), story
            assert [words for words in draft.named if words not in " ".join(reader.warnings)] == [], story
            assert draft.named or not reader.warnings, (story, reader.warnings)
            outcomes["read"] += 1
    assert outcomes["read"] > MIXES / 2 and outcomes["refused"], outcomes
