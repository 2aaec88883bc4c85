"""Nothing that the user wrote is dropped in silence, and what is past a limit is refused at once."""

import functools
import warnings

import attrs
import pandas as pd
import pytest
from builders import workshop
from pytest import approx
from spreadsheets import FORMATS, cells, saved, write_xlsx

import battopt as bo
from battopt.files import dataset
from battopt.files.starter import write_starter

pytestmark = pytest.mark.filterwarnings("error::battopt.InputWarning")
SMALL = {"horizon.last_year": 2030, "tree.demand_branches": 1, "tree.price_branches": 1}
GRAPHITE = cells("material | market | usd_per_kg\ngraphite | virgin | 9")


def load(settings, study="us-china"):
    """The study, and its Python warnings. `check` must repeat each of them."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        loaded = bo.load_study(study, SMALL | settings)
    assert {(own.category, own.filename) for own in caught} <= {(bo.InputWarning, __file__)}
    assert {str(own.message) for own in caught} <= set(loaded.check())
    return loaded, " ".join(str(own.message) for own in caught)


def frame(text):
    header, *rows = cells(text)
    return pd.DataFrame(rows, columns=header)


@pytest.mark.parametrize(
    ("table", "row", "reason", "settings"),
    [
        ("ev_stock", "Korea | low | 2030 | 5e6", "no zone takes the fleet 'Korea'", {}),
        ("zone_costs", "EU | labor | 99 | USD/h", "the study has no zone 'EU'", {}),
        ("ev_stock", "World | low | 2010 | 5e4", "starts from a later year", {}),
        ("lanes", "US | EU | 1 | 1", "the study has no zone 'EU'", {}),
        ("freight_rates", "US | airship | batteries | 1", "no lane in distances goes by 'airship'", {}),
        ("battery_masses", "LFP | BEV | cell | 1", "market.battery_mass is 'pack'", {}),
        ("lifespans", "mine | 1 | 1", "market.lifespan is 'default'", {}),
        ("prices", "copper | recovered | 1", "values 'copper' at its new price", {}),
        ("prices", "graphite | recovered | 1", "nothing recovers 'graphite'", {"facilities.exclude": ["direct", "hydro"]}),
        ("zone_costs", "US | labor | 99 | USD/h", "the costs under [zones] set 'labor'", {"zones.US.costs.labor": 9}),
        ("metals", "Au | 99", "no material in use contains 'Au'", {}),
        ("recycling_yields", "cathode_LFP | LFP | copper | 1", "'cathode_LFP' is a cathode line", {}),
        ("recycling_yields", "pyro | LFP | copper | 1", "'pyro' is excluded", {"facilities.exclude": ["pyro"]}),
        ("recycling_yields", "pyro | NCA | copper | 1", "'NCA' is excluded", {"chemistries.exclude": ["NCA"]}),
    ],
)  # fmt: skip
def test_a_row_that_has_no_effect_is_named(table, row, reason, settings):
    columns = [column.name for column in dataset.TABLES[table].columns if not column.optional]
    study, said = load({f"rows.{table}": [dict(zip(columns, cells(row)[0]))], **settings})
    assert f"rows.{table}, row 1: no effect on {table}" in said and reason in said
    plan = bo.Plan({("China", name, 2021): 1e5 for name in study.chain.facility_names})
    with_row, without = study.evaluate(plan), load(settings)[0].evaluate(plan)
    assert (with_row.expected_cost_usd, with_row.ghg_t_co2e) == approx((without.expected_cost_usd, without.ghg_t_co2e))


def test_a_copy_is_quiet_until_an_idle_row_is_changed(tmp_path):
    write_starter(tmp_path, "outlook-2026", workbook=False)
    assert bo.load_study(tmp_path).check() == []
    costs = tmp_path / "data" / "zone_costs.csv"
    costs.write_text(costs.read_text(encoding="utf-8").replace("Korea,labor,", "Korea,labor,9"), encoding="utf-8")
    with pytest.warns(bo.InputWarning, match=r"zone_costs.csv, row \d+: no effect on zone_costs.* no zone 'Korea'"):
        study = bo.load_study(tmp_path)
    assert study.with_settings({"zones.Korea.market_share": 0.1}).source.warnings == []
    assert study.with_settings({"tree.price_branches": 1}).check() == study.check()  # and it warns only once


@pytest.mark.parametrize("kind", FORMATS)
def test_a_folder_reads_every_format_and_names_the_rest(tmp_path, kind):
    saved(tmp_path, GRAPHITE, kind).rename(tmp_path / f"prices.{kind.removeprefix('strict.')}")
    for name in "metals.numbers", "budget.csv", "_draft.csv", "~$prices.xlsx", "Thumbs.db", "README.txt":
        (tmp_path / name).write_text("x")
    study, said = load({"rows": str(tmp_path)})
    assert study.chain.material("graphite").usd_per_kg == 9
    assert f"{tmp_path}: 'budget.csv' and 'metals.numbers' are not used" in said


def test_sheets_that_are_no_tables(tmp_path):
    write_xlsx(book := tmp_path / "rows.xlsx", {"Prices": GRAPHITE, "Workings": [[1]], "Sheet3": []})
    assert "'Workings' is not used" in load({"rows": str(book)})[1]
    for sheets, words in (
        ({"Prices": GRAPHITE, "metal": [[1]]}, "did you mean 'metals'"),
        ({"Sheet1": GRAPHITE}, "'Sheet1'"),
    ):
        write_xlsx(book, sheets)
        with pytest.raises(bo.InputError, match=words):
            load({"rows": str(book)})


def test_one_workbook_may_serve_several_tables(tmp_path):
    write_xlsx(book := tmp_path / "rows.xlsx", {"a": GRAPHITE, "b": cells("metal | price\nLi | 30"), "c": [[1]]})
    said = load({"rows.prices": str(book), "rows.metals": str(book)})[1]
    assert (said.count("not used"), "the sheet 'c' is not used" in said) == (1, True)


def test_supply_and_demand_each_over_their_own_years(tmp_path):
    years = list(range(2021, 2031))
    rows = [["Zone", "Chemistry", "Supply (kt)", *[None] * 9, "Demand (t)"], [None, None, *years, *years]]
    file = saved(tmp_path, [*rows, ["US", "LFP", *[2] * 10, *[5] * 10]], "xlsx", [(0, 0, 2, 11), (0, 0, 12, 21)])
    study, said = load({"tables.paths": str(file)})
    assert ({(r["quantity"], r["value"]) for r in study.source.tables["paths"]}, said) == (
        {("supply_t", 2000), ("demand_t", 5)},
        "",
    )


def test_ten_cars_in_a_fleet_of_millions():
    row = {"fleet": "US", "projection": "high", "year": 2030, "vehicles": 10}
    with pytest.raises(bo.InputError, match="rows.ev_stock, row 1: 10 vehicles are so far below the 7,800,000 of 2025"):
        bo.load_study("us-china-europe-2026", {"rows.ev_stock": [row]})


def test_a_table_with_no_rows():
    assert (
        "tables.paths: the table has a header and no rows"
        in load({"tables.paths": frame("year | quantity | item | value")})[1]
    )


def test_warnings_are_saved_and_reported(tmp_path):
    study, said = load({"rows.prices": frame("material | market | $/t | <b>\ngraphite | new | 9500 | x")})
    study.evaluate(bo.Plan()).save(tmp_path)
    assert (study.chain.material("graphite").usd_per_kg, bo.load(tmp_path).study.check()[0]) == (9.5, said)
    assert "&#39;&lt;b&gt;&#39; is not used" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("table", "text", "values", "said"),
    [
        ("zone_costs", "Country | Item | Cost | Units\nUSA | electricity | 7.5 | cents/kWh", [0.075, "USD/kWh"], ""),
        ("zone_costs", "zone | item | value | unit\nCN | equipment multiplier | 60 | %", [0.6, "fraction"], ""),
        ("zone_costs", "zone | item | $/hour\nUS | labor | 30", [30, "USD/h"], ""),
        ("recycling_inputs", "facility | chemistry | input | amount | unit\nhydro | LFP | electricity | 500 | kWh/t", [0.5, "kWh"], ""),
        ("cathode_inputs", "facility | input | Amount (g/kg)\ncathode_LFP | ammonia | 20", [20, "g"], ""),
        ("metal_prices", "Metal | Scenario | Statistic | 2035 ($/t)\nLithium | low | upper | 99000", [99], ""),
        ("ev_stock", "Country | Year | Low (millions) | High (millions)\nWorld | 2050 | 900 | 999", [999e6], ""),
        ("bev_shares", "fleet | projection | year | Share (%)\nWorld | low | 2030 | 70", [0.7], ""),
        ("bev_shares", "fleet | projection | year | Share (%)\nWorld | low | 2030 | 0.7", [0.7], "0.5 is read as 50%"),
        ("prices", "material | market | Price (USD) | UoM\ngraphite | virgin | 9000 | t", [9], ""),
        ("prices", "material | market | usd_per_kg | unit | date\ngraphite | virgin | 9 | kg | May", [9], "'date' is not"),
        ("prices", "material | market | usd_per_kg | supplier\ngraphite | virgin | 9 | China", [9], "'supplier' is not"),
        ("metals", "metal | price | unit\nMn | 4500 | USD/t Mn", [4.5], ""),
        ("zone_costs", "zone | item | value | unit\nUS | electricity | $70/MWh |", [70, "USD/MWh"], ""),
        ("cathode_inputs", "facility | input | Amount per tonne | unit\ncathode_LFP | electricity | 500 | kWh", [0.5, "kWh"], ""),
        ("prices", "material | market | Price per tonne | Currency\ngraphite | virgin | 9000 | USD", [9], ""),
        ("prices", "material | market | Price (2020 USD/MT)\ngraphite | virgin | $9,000", [9], ""),
    ],
)  # fmt: skip
def test_units_convert(table, text, values, said):
    study, warned = load({f"rows.{table}": frame(text)})
    row = [row for row in study.source.tables[table] if row.place.table == "DataFrame"][-1]
    assert [row[column.name] for column in dataset.TABLES[table].values] == values
    assert said in warned and bool(said) == bool(warned)


@pytest.mark.parametrize(
    ("table", "text", "words"),
    [
        ("prices", "material | market | price | Region\ngraphite | virgin | 9 | China", "prices has no zones.*in paths"),
        ("prices", "material | market | 2026 | 2031\ngraphite | virgin | 9 | 8", "by year belong in metal_prices"),
        ("prices", "material | market | Price 2030\ngraphite | virgin | 9", "by year belong in metal_prices"),
        ("prices", "material | market | price | currency\ngraphite | virgin | 9 | EUR", "another currency"),
        ("prices", "material | market | $/t\ngraphite | virgin | C$9", "another currency"),
        ("prices", "material | market | Price ($/t LCE)\ngraphite | virgin | 9", "no unit that battopt knows"),
        ("recycling_yields", "facility | chemistry | material | Yield (%)\nhydro | LFP | copper | 95", "is no share"),
        ("paths", "path | Probabilty | year | quantity | item | value\na | 1 | 2021 | price | Li | 9", "rename it 'probability'"),
        ("prices", "material | market | price | Basis of price\ngraphite | virgin | 9 | USD/lb", "rename it 'unit'"),
        ("chemistry_shares", "Where | chemistry | year | share\nChina | LFP | 2030 | 1", "rename it 'fleet'"),
        ("metal_prices", "metal | 2030 | 2040\nLi | 9 | 9", "no column 'projection' or 'statistic'.*belongs in paths"),
        ("paths", "year | item | Supply (kt) | Demand\n2021 | LFP | 9 | 50", "Demand: has no unit, while other"),
        ("facility_investments", "facility | Capex ($m) | size (t) | exponent | life | wacc | Fixed cost\nhydro | 60 | 9 | 80 | 15 | 8% | 4", "(?s)exponent: must be.*Fixed cost: has no unit"),
        ("paths", "path | Pr | year | quantity | item | value\na | 10% | 2021 | price | Li | 9\nb | 90% | 2021 | price | Li | 9", "rename it 'probability'"),
        ("prices", "material | market | usd_per_kg | 2027 | 2028\ngraphite | virgin | 9 | 8 | 7", "has no years"),
        ("prices", "material | market | usd_per_kg | Valid from\ngraphite | virgin | 9 | 2030", "has no years"),
        ("distances", "from | to | mode | Distance (m)\nUS | China | ocean | 9", "does not convert to km"),
    ],
)  # fmt: skip
def test_what_would_change_the_meaning_is_refused(table, text, words):
    with pytest.raises(bo.InputError, match=words):
        load({f"rows.{table}": frame(text)})


def test_paths_with_weights_and_with_supply_and_demand_side_by_side():
    rows = [
        (name, p, year, "USA", "lfp", t, 2 * t)
        for name, p, t in (("boom", "10%", 12), ("bust", "90%", 1))
        for year in range(2021, 2032)
    ]
    table = pd.DataFrame(
        rows, columns=["Scenario", "Weight", "Year", "Country", "Chemistry", "Supply (kt)", "Demand (kt)"]
    )
    study, said = load({"tables.paths": table})
    given = study.scenario_inputs().query("zone == 'US' and item == 'LFP' and year == 2030")
    assert given[["probability", "value"]].values.tolist() == [[0.1, 12e3], [0.1, 24e3], [0.9, 1e3], [0.9, 2e3]]
    assert "row 12 and 1 more row: no effect on paths, since its years outside 2021-2030" in said
    with pytest.warns(bo.InputWarning) as caught:
        study.simulate(bo.Plan(), sampler=bo.sim.GivenPaths(table.assign(Owner="me")))
    assert ["'Owner' is not used" in str(caught[0].message), "outside 2021-2030" in str(caught[1].message)] == [
        True,
        True,
    ]


@pytest.mark.parametrize(
    ("table", "text", "value", "said"),
    [
        ("paths", "Supply by chemistry (kt)\nRegion | Chemistry | YEARS\nUSA | LFP | 12", 12_000, ""),
        ("paths", "Prices of lithium carbonate, $/t\nMetal | YEARS\nLi | 9000", 9, "per kg of contained metal"),
        ("paths", "Supply (t)\npath | zone | item | YEARS\na 10% | US | LFP | 1\nb 90% | US | LFP | 2", 2, "equally likely"),
        ("paths", "Lithium (in USD/t)\nquantity | item | YEARS\nmetal_usd_per_kg | Li | 60", 60, "'USD/t', which is not applied"),
        ("paths", "Cumulative supply (kt)\nzone | item | YEARS\nUS | LFP | 1", 1000, "read as one year's"),
        ("paths", "Supply (t), 10% a\npath | zone | item | YEARS\na | US | LFP | 1\nb | US | LFP | 2", 2, "has a percentage"),
        ("chemistry_shares", "China\nchemistry | year | share\nLFP | 2030 | 0.5", 0.5, "hold for every fleet"),
        ("distances", "Distances in miles\norigin | destination | mode | km\nUS | China | ocean | 9000", 9000, "not applied"),
        ("distances", "Converted from distances in miles\nfrom | to | mode | distance\nUS | China | ocean | 9000", 9000, "not applied"),
        ("prices", "material | market | price | notes\ngraphite | virgin | 9 | EUR/kg", 9, "'EUR/kg', which is not applied"),
    ],
)  # fmt: skip
def test_what_a_title_says(tmp_path, table, text, value, said):
    rows = cells(text)
    for number, header in enumerate(rows):
        if header[-1] == "YEARS":
            rows[number:] = [[*header[:-1], *range(2021, 2031)], *(row + row[-1:] * 9 for row in rows[number + 1 :])]
    study, warned = load({f"rows.{table}": str(saved(tmp_path, rows))})
    last = [row for row in study.source.tables[table] if "table.csv" in row.place.table][-1]
    assert last[dataset.TABLES[table].figures[0].name] == value
    assert said in warned and bool(said) == bool(warned)


def test_a_file_for_a_built_in_study_is_found_where_the_user_is(tmp_path, monkeypatch):
    monkeypatch.chdir(saved(tmp_path, GRAPHITE).parent)
    assert load({"rows.prices": "table.csv"})[0].chain.material("graphite").usd_per_kg == 9


def test_a_merged_cell_that_was_saved_as_csv_is_suspected(tmp_path):
    file = saved(tmp_path, cells("fleet | chemistry | year | share\nWorld | LFP | 2025 | 0.8\n | LFP | 2035 | 0.9"))
    assert "the fleet is empty in row 3, which means every fleet" in load({"rows.chemistry_shares": str(file)})[1]


def stock(*vehicles):
    rows = [{"fleet": "World", "projection": p, "year": y, "vehicles": n} for p in ("low", "high") for y, n in vehicles]
    return {"tables.ev_stock": rows}


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (stock((2020, 10), (2050, 900)), "has 10 vehicles in 2020"),
        (stock((2020, 1e10), (2050, 1e12)), "has 10,000,000,000 vehicles"),
        (stock((2020, 1e4), (2050, 1e6)), "but fleet_by_age has 10,244,"),
        (stock((2020, 1e7), (2025, 9e7), (2026, 3e7), (2050, 1e9)), "cars in 2025 to 0 a year later"),
        ({"zones.US.market_share": 0, "zones.China.market_share": 1}, "China: no fleet has its name, so it takes 100% of the World"),
    ],
)  # fmt: skip
def test_odd_fleets(settings, words):
    assert words in load(settings)[1]


def test_a_zone_may_take_the_world_by_name():
    assert load({"zones.US.market_share": 1, "zones.US.fleet": "World"}, "us")[1] == ""


def test_a_plant_that_nothing_feeds_and_a_feed_that_is_free():
    study = workshop()
    hub = bo.Facility("hub", bo.RecyclingProcess({"powder": {"powder": 0.4}}), 100, bo.CostCurve(1e5))
    feeds = [*study.chain.chemistries, bo.Chemistry("powder", "powder", {"powder": 0.5})]
    chain = attrs.evolve(study.chain, chemistries=feeds, facilities=[*study.chain.facilities, hub])
    unfed, free = attrs.evolve(study, chain=chain).check()
    assert unfed.startswith("nothing can feed hub") and "not the recovered powder" in unfed
    assert free.startswith("hub processes powder for free")
    seldom = [bo.ScenarioNode("a", 0.99, supply_t={"A": 1}), bo.ScenarioNode("b", 0.01, supply_t={"powder": 1})]
    assert attrs.evolve(study, chain=chain, tree=seldom).check() == [free]


# Limits


@pytest.mark.parametrize(
    "text",
    [
        "title = " + "[" * 5000 + "]" * 5000,
        "a = " + "{ a = " * 5000,
        "a." * 200_000 + "a = 1",
        'a = ["""x"""", ' + "[" * 5000 + '"y"',
        "[scale" + ".a" * 20 + "]\n" + "b." * 20 + "c = 1",
    ],
    ids=["lists", "tables", "dots", "after a string", "in all"],
)
def test_nesting_has_a_limit(tmp_path, text):
    (tmp_path / "study.toml").write_text(text)
    with pytest.raises(bo.InputError, match="study.toml: is nested more than the limit of 32"):
        bo.load_study(tmp_path)


def test_brackets_in_text_are_no_nesting(tmp_path):
    many = "[{." * 99
    (tmp_path / "study.toml").write_text(
        f'title = """\n{many}\\"""" # {many}\n[zones."{many}"]\nlike = \'US\'\nmarket_share = 0.2'
    )
    assert bo.load_study(tmp_path).title == many + '"'


def test_settings_and_zones_have_limits():
    deep = functools.reduce(lambda inner, _: {"a": inner}, range(5000), 1)
    for settings in {"scale": deep}, {"scale" + ".a" * 5000: 1}:
        with pytest.raises(bo.InputError, match="limit of 32"):
            bo.load_study("us", settings)
    with pytest.raises(bo.InputError, match="2,001 zones and the limit is 2,000"):
        bo.load_study("us", {"zones": {f"Z{number}": {"like": "US"} for number in range(2001)}})
    with pytest.raises(bo.InputError, match="2,001 zones and the limit is 2,000"):
        attrs.evolve(workshop().chain, zones=[bo.Zone(f"Z{number}") for number in range(2001)])
