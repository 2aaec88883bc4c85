"""A market's files, its command, its saved result and its report."""

import json
import re
import warnings

import attrs
import pandas as pd
import pytest
from builders import DATA, cli, workshop
from markets import FOUR_YEARS, four_years
from matplotlib.figure import Figure
from pytest import approx
from spreadsheets import WORKBOOKS, cells, write_csv

import battopt as bo
from battopt.metal_market import FringeSupplier, Stockpile, compare_markets, load_market

SHEETS = {
    "demand": """Tonnes a year
        market | 2030 | 2031 | 2032 | 2033
        home | 30 | 40 | 60 | 80
        Rest of world | 70 | 80 | 90 | 100""",
    "suppliers": """Country | Role | Cost (USD/t) | Capacity (kt/yr) | Embargo
        Big | leader | 20000 | 0.12 |
        A | | 25000 | 0.03 | no
        B | | 45000 | 0.04 | yes
        C | | 60000 | 0.035 |""",
    "terms": "backstop | import cap\n90 | 10%",
}


@pytest.fixture
def file(tmp_path):
    (tmp_path / "four.toml").write_text(FOUR_YEARS, encoding="utf-8")
    return tmp_path / "four.toml"


def folder_of(tmp_path, **sheets):
    for name, text in (SHEETS | sheets).items():
        write_csv(tmp_path / f"{name}.csv", cells(text))
    return tmp_path


def faults_of(*arguments):
    with pytest.raises(bo.InputError) as caught:
        load_market(*arguments)
    return caught.value.faults


# Reading


def test_a_file_is_the_market_that_python_builds(file):
    changes = {"home.stockpile_t": 50, "home.storage_usd_per_kg_year": 2, "metal": "Co"}
    assert load_market(file, changes) == four_years(stockpile=Stockpile(50, 2), title="four")
    assert load_market(file, {"fringe.B.embargoed": True}).fringe[1].embargoed


@pytest.mark.parametrize("kind", ["folder", *WORKBOOKS])
def test_spreadsheets_in_their_own_units(tmp_path, kind):
    path = folder_of(tmp_path) if kind == "folder" else tmp_path / f"market.{kind}"
    if kind != "folder":
        WORKBOOKS[kind](path, {name: cells(text) for name, text in SHEETS.items()})
    market = load_market(path)
    assert (market.check(), market.solve().leader_profit_usd) == ([], approx(11_760_000))


@pytest.mark.parametrize(
    ("rows", "capacity_t", "warning"),
    [
        ("A|2030|25|0\nA|2033|25|30", [0, 10, 20, 30], None),
        ("A|2032|25|30", [0, 0, 30, 30], None),
        ("A||25|5\nA|2032|25|30", [5, 5, 30, 30], None),
        ("A|2031|25|10\nA|2032|25|30", [0, 10, 30, 30], "A has no row for 2030 and 2033"),
    ],
)
def test_capacity_by_year(tmp_path, rows, capacity_t, warning):
    suppliers = f"supplier|start year|cost|capacity (t)|role\nBig||20|120|leader\n{rows}"
    market = load_market(folder_of(tmp_path, suppliers=suppliers))
    assert market.fringe[0].capacity_t_per_year == approx(capacity_t)
    assert [warning in each for each in market.check()] == [True] * bool(warning)


def test_capacities_with_years_across(tmp_path):
    suppliers = """Capacity (kt Co)
        Supplier | Role | Cost (USD/t) | 2030 | 2031 | 2033
        Big | leader | 20000 | 1 | 2 | 4
        A | | 25000 | - | - | 0.5"""
    market = load_market(folder_of(tmp_path, suppliers=suppliers))
    assert [s.capacity_t_per_year for s in market.suppliers] == [(1000, 2000, 3000, 4000), (0, 0, 250, 500)]
    assert market.check() == []


def test_an_embargo_holds_from_its_year_on(tmp_path):
    suppliers = (
        "supplier|year|cost|capacity (t)|role|embargo\nBig||20|120|leader\nA||25|30\nA|2031|25|30||yes\nA|2033|25|30"
    )
    market = load_market(folder_of(tmp_path, suppliers=suppliers))
    assert market.fringe[0].embargoed == (False, True, True, True)
    assert "gives no embargoed for 2033, so the one before holds" in market.check()[0]


@pytest.mark.parametrize(
    "terms",
    [
        "Year | Backstop (USD/t) | Import cap\n2030 | 90000 |\n2032 | 90000 | 65%\n2033 | 90000 | 65%",
        "Parameter | Year | Value | Unit\nBackstop | | 90000 | USD/t\nImport cap | 2032 | 65 | %",
        "Parameter | Unit | 2030 | 2031 | 2032 | 2033\nBackstop | USD/kg | 90 | 90 | 90 | 90\nCap | % | | | 65 | 65",
    ],
    ids=["terms across", "a list", "years across"],
)
def test_a_cap_that_starts_later(tmp_path, terms):
    market = load_market(folder_of(tmp_path, terms=terms))
    assert (market.import_cap, market.check()) == (approx((1, 1, 0.65, 0.65)), [])
    assert market.yearly(market.backstop_usd_per_kg) == approx(90)


@pytest.mark.parametrize(
    ("name", "is_total"),
    [(name, True) for name in ("Total", "World", "World total (rounded)", "Fringe total", "Total / average")]
    + [(name, False) for name in ("Rest of world", "Total Energies", "All others", "Fringe", "Global Mining")],
)
def test_a_total_is_no_supplier(tmp_path, name, is_total):
    market = load_market(folder_of(tmp_path, suppliers=f"{SHEETS['suppliers']}\n{name} | | 30000 | 0.225 |"))
    assert (len(market.fringe), len(market.check())) == (4 - is_total, is_total)


def test_a_change_names_a_supplier_that_is_there_or_gives_a_whole_one(file):
    added = {"fringe.D.usd_per_kg": 1, "fringe.D.capacity_t_per_year": 2}
    assert load_market(file, added).fringe[-1] == FringeSupplier("D", 1, 2)
    misspelt, misplaced = faults_of("cobalt", {"fringe.Rusia.embargoed": True, "import_cap": 0.5})
    assert "did you mean 'Russia'?" in misspelt and "write home.import_cap" in misplaced


def test_all_faults_of_a_file_come_at_once(file):
    changes = {"home.import_cap": 65, "demand_t.rest": [1, 2], "fringe.A.grwth": 0.1, "fringe.C.usd_per_kg": -1}
    text = "\n".join(faults := faults_of(file, changes))
    assert len(faults) == 4 and all(fault.startswith("four.toml: ") for fault in faults)
    assert "home.import_cap must be at least 0 and at most 1, not 65" in text
    assert "demand_t.rest has 2 figures, and demand_t.home has 4 years" in text
    assert "fringe.A: unknown key 'grwth'; did you mean 'growth'" in text


@pytest.mark.parametrize(
    ("table", "text", "fault"),
    [
        ("suppliers", "supplier|role|cost|capacity\nBig|leader|20|9\nA|leader|5|5", "row 3: A is a second leader"),
        ("suppliers", "supplier|role|cost|capacity|growth\nBig|leader|20|9|0.1", "column growth: is for the fringe"),
        ("suppliers", "supplier|cost|capacity\nBig|20|9", "has no leader; add a column role"),
        ("suppliers", "supplier|role|cost (EUR/t)|capacity\nBig|leader|20|9", "name it in the key currency"),
        ("demand", "year|EU|rest\n2030|1|2", "has no figures for home"),
        ("demand", "year|home|rest\n2030|1|2\n2031||2", "home has no demand for 2031"),
        ("terms", "backstop|import cap\n90|65", "row 2: import_cap must be at least 0 and at most 1, not 65"),
        ("terms", "backstop|import cap\n90|-", "'-' is not a finite number"),
    ],
)
def test_faults_of_a_table(tmp_path, table, text, fault):
    assert fault in faults_of(folder_of(tmp_path, **{table: text}))[0]


def test_a_figure_is_not_given_twice(tmp_path):
    (folder_of(tmp_path) / "market.toml").write_text('tables = "."\nhome.import_cap = 0.5\n', encoding="utf-8")
    assert faults_of(tmp_path) == ("market.toml: home.import_cap is in the tables too; give it once",)


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        ({"backstop_usd_per_kg": [90, 50, 50, 90]}, "the backstop is below the cost of C in 2031-2032"),
        ({"demand_t.rest": 70_000}, "can meet less than 10% of demand in 2030-2033"),
        ({"fringe.A.growth": 10}, "write 10% as 0.1"),
        ({"home.storage_usd_per_kg_year": 2}, "home has no stockpile"),
    ],
)
def test_warnings(file, changes, warning):
    with pytest.warns(bo.InputWarning, match=warning):
        load_market(file, changes).solve()


def test_only_a_users_own_rows_warn_of_years_that_are_left_out(tmp_path):
    [warning] = load_market(folder_of(tmp_path), {"last_year": 2031}).check()
    assert "rows for 2032-2033 are outside the market's 2030-2031" in warning
    assert load_market("cobalt", {"first_year": 2026, "last_year": 2030}).check() == []


def test_a_ready_market_takes_a_table_from_the_working_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(folder_of(tmp_path))
    assert load_market("cobalt", {"tables.terms": "terms.csv"}).import_cap == approx(0.1)


def test_a_folder_of_tables_wins_over_the_ready_market_of_its_name_and_one_of_results_does_not(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    four_years().solve().save("cobalt", report=False)
    assert load_market("cobalt").leader.name == "DR Congo"
    folder_of(tmp_path / "cobalt")
    assert load_market("cobalt").leader.name == "Big"


# The command, and what it saves


def test_the_command(file):
    out = file.parent / "out"
    cases = ["--case", "stock:home.stockpile_t=50", "--case", "stock:home.storage_usd_per_kg_year=2"]
    done = cli("market", file, "--out", out, *cases)
    assert (done.returncode, done.stderr) == (0, "")
    assert "Big earns 12.45 million USD" in done.stdout
    summary = json.loads((out / "summary.json").read_text(encoding="utf-8"))
    assert (summary["status"], summary["leader_profit_usd"]) == ("optimal", approx(12_450_000))
    assert (summary["upper_bound_usd"], summary["gap"]) == (approx(12_450_000, rel=1e-4), approx(0, abs=1e-4))
    assert pd.read_csv(out / "cases.csv")["leader_profit_usd"].tolist() == approx([12_450_000, 10_800_000])
    assert pd.read_csv(out / "prices.csv").query("case == 'exporter'")["home_usd_per_kg"].tolist() == [45, 45, 60, 90]
    assert pd.read_csv(out / "prices_by_case.csv").query("case == 'stock'")["home_usd_per_kg"].tolist() == [60] * 4
    assert "holds a saved result" in faults_of(out)[0]
    with pytest.raises(bo.InputError, match="holds a market, which has no plan"):
        workshop().evaluate(out)


def test_the_command_names_all_faults_and_writes_nothing(file):
    done = cli("market", file, "--out", file.parent / "out", "--set", "home.import_cap=2", "--gap", "-1")
    assert (done.returncode, done.stderr.splitlines()[0]) == (2, "battopt: 2 faults:")
    assert not (file.parent / "out").exists()


@pytest.mark.parametrize(
    "market",
    [
        four_years({"growth": 0.2}, stockpile=Stockpile([50, 9, 9, 0], 2), import_cap=0.1),
        four_years(fringe=[], demand_t={"home": 0, "rest": 0}),
        load_market("cobalt", {"last_year": 2027}),
    ],
    ids=["full", "empty", "from tables"],
)
def test_a_result_is_saved_whole(tmp_path, market):
    result = market.solve()
    result.rivals = {"one": result, "stopped": attrs.evolve(market, import_cap=0).solve(time_limit_s=0)}
    result.save(tmp_path)
    loaded = bo.load(tmp_path)
    assert (loaded.market, loaded.summary(), loaded.headline()) == (market, result.summary(), result.headline())
    assert loaded.page().html() == (tmp_path / "report.html").read_text(encoding="utf-8")
    for name, table in result.tables().items():
        pd.testing.assert_frame_equal(loaded.tables()[name], table)


def test_a_result_that_was_stored_earlier_still_opens():
    stored = bo.load(DATA / "market")
    assert (stored.status, stored.leader_profit_usd) == ("optimal", approx(stored.market.solve().leader_profit_usd))
    assert stored.leader_profit_usd == approx(
        json.loads((DATA / "market" / "summary.json").read_bytes())["leader_profit_usd"]
    )
    assert {"cases", "rounds", "beside_published"} <= stored.tables().keys()
    assert "It settled" in stored.summary()


# The report


def test_the_report_sets_each_figure_beside_the_competitive_one():
    result = four_years(demand_t={"home": 80, "rest": 100}).solve()
    assert result.summary().splitlines()[1:5] == [
        "Big earns 5.25 million USD, against 3.00 million USD in a competitive market.",
        "It sells 75.00 t, and so withholds 45.00 t of what it would sell there.",
        "The mean price is 90 USD/kg, against 45 USD/kg. In every year home pays the backstop's price, so that figure matters much.",  # noqa: E501
        "Buyers pay 16.20 million USD against 8.10 million USD; home's part is 7.20 million USD against 3.60 million USD.",  # noqa: E501
    ]
    assert {"Prices", "The supply curve", "Who supplies whom"} <= set(
        re.findall(r"<h2.*?>(.*?)<", result.page().html())
    )


def test_the_supply_curve_has_the_offer_in_one_panel_and_the_capacity_in_the_other():
    figure = Figure()
    four_years().solve().plot.supply_curve(2033, figure)
    bars = [[(bar.get_width(), bar.get_height()) for bar in panel.patches][:2] for panel in figure.axes]
    assert bars == [[(75, 20), (30, 25)], [(120, 20), (30, 25)]]


def test_ready_markets_say_what_they_rest_on():
    cobalt = load_market("cobalt", {"last_year": 2027}).solve()
    assert "This rests on assumptions" in cobalt.summary() and "(Seen, mean of the year)" in cobalt.summary()
    assert "All costs here are assumptions" in cobalt.page().html()
    platinum = load_market("platinum").solve(gap=0.5)
    assert "beside 50.17 billion EUR" in platinum.summary() and "USD" not in platinum.summary()
    assert "Their model is not this one" in platinum.page().html()


def test_names_stay_text():
    name = "=<b>$x^$"
    result = four_years(fringe=[FringeSupplier(name, 25, 30)], title=name, currency=name).solve()
    with warnings.catch_warnings(action="error"):
        files = result.files(report=True)
    assert b"<b>" not in files["report.html"]
    assert b"'" + name.encode() in files["supply.csv"]


def test_a_comparison_says_what_each_case_changes():
    base = four_years()
    a, b, _ = base.fringe
    fringe = [a, attrs.evolve(b, embargoed=[False, False, True, True]), FringeSupplier("R", 0, [1, 2, 3, 4])]
    cases = {"base": base, "cap": attrs.evolve(base, import_cap=0.3), "others": attrs.evolve(base, fringe=fringe)}
    assert compare_markets({name: market.solve() for name, market in cases.items()})["change"].tolist() == [
        "",
        "import_cap is 0.3",
        "without C; with R: 10.00 t in all, at 0 USD/kg; embargoed of B is true in 2 years",
    ]


def test_markets_of_other_years_are_not_compared():
    with pytest.raises(bo.InputError, match="differ in their years"):
        compare_markets({"a": four_years().solve(), "b": attrs.evolve(four_years(), first_year=2031).solve()})
