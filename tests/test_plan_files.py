"""Plans as planners write them, and plans that are finer than the planning periods."""

import datetime
import json
import warnings

import attrs
import pandas as pd
import pytest
from builders import workshop
from pytest import approx
from spreadsheets import FORMATS, Shown, cells, rewrite, saved, write_xlsx

import battopt as bo
from battopt import sim
from battopt.files.readers import workbooks

pytestmark = pytest.mark.filterwarnings("error::battopt.InputWarning")
HEADER = "zone | facility | first_year | capacity_t_per_year"
PLAN = bo.Plan({("US", "hydro", 2026): 10_000, ("US", "hydro", 2031): 45_000})


@pytest.fixture(scope="module")
def study():
    return bo.load_study("us-china")


def read(study, source):
    """The plan, and all that was said about it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return study.read_plan(source), " ".join(str(warning.message) for warning in caught)


@pytest.mark.parametrize("kind", FORMATS)
@pytest.mark.parametrize(
    ("table", "said"),
    [
        ("Plant | Country | Technology | Opening year | Capacity (kt/yr)\nN | USA | hydro | 2026 | 10\nS | U.S. | hydro | 2031 | 35", ""),
        ("Site | Country | Process | Year | Size, tpa\nReno | USA | hydro | 2026 | 10000\nRome | USA | hydro | 2031 | 35000", ""),
        ("Name | Site | Type | Opens | ktpa\nA | US | hydro | 2031 | 30\nA | US | hydro | 2026 | 10\nTotalEnergies | US | hydro | 2031 | 5", ""),
        ("Zone | Facility | Year | Added capacity\nUS | hydro | 2026 | 5000\nUS | hydro | 2026 | 5000\nUS | hydro | 2031 | 35000", ""),
        (f"plant | {HEADER}\nN | US | hydro | 2026 | 10000\nn | US | hydro | 2031 | 45000", "one plant's size over the years"),
        (f"company | {HEADER} | last_year\nN | US | hydro | 2026 | 10000 | 2030\nS | US | hydro | 2031 | 45000 | 2050", "'company' is not used"),
        ("Facility | Country | Technology | Year | kt\nN | US | Hydrometallurgical | 2026 | 10\nS | US | hydro | 2031 | 35", ""),
        ("Company | City | Zone | Type | COD | kt\nA | Reno | US | hydro | 2026 | 10\nB | Reno | US | hydro | 2031 | 35", "'City' is not"),
        ("Plant | Zone | Type | Opens | kt\nN | US | hydro | 2026 | 10\nS | US | hydro | 2031 | 35\nUS total | US | hydro | 2031 | 45", "a total"),
        ("Zone | Type | Opens | Total capacity (kt)\nUS | hydro | 2026 | 10\nUS | hydro | 2031 | 45", ""),
        ("Plant | Zone | Type | Opens | Cumulative capacity (kt)\nN | US | hydro | 2026 | 10\nS | US | hydro | 2031 | 45", "read as installed totals"),
        ("Cumulative capacity additions (kt/yr)\nZone | Facility | 2026 | 2031\nUS | hydro | 10 | 45", ""),
        ("Capacity (kt/yr)\nChina added in March\nZone | Facility | 2026 | 2031\nUS | hydro | 10 | 45", ""),
        ("Zone | Facility | New capacity (kt/yr) |\n | | 2026 | 2031\nUS | hydro | 10 | 35", ""),
        (f"Additions\n{HEADER}\nUS | hydro | 2026 | 10000\nUS | hydro | 2031 | 45000", "its headings make totals"),
        ("Zone | Facility | Capacity (kt) | | Capex (USD m)\n | | 2026 | 2031 | 2036\nUS | hydro | 10 | 45 | 99", "'Capex (USD m) 2036' is not"),
        ("(kt)\nZone | Facility | Actual | Forecast\n | | 2026 | 2031\nUS | hydro | 10 | 45", "over the years are not used"),
        ("Plant | Zone | Type | Opens | kt\nTotal Energies | US | hydro | 2026 | 10\nS | US | hydro | 2031 | 35\nAll | US | hydro | 2031 | 45", "counts as a plant"),
        (f"{HEADER} | loop\nUS | hydro | 2026 | 10000 | closed\nUS | hydro | 2031 | 45000 | open", "'loop' is not used"),
        ("Capacity additions (kt/yr)\nZone | Facility | 2026 | 2031\nUS | hydro | 10 | 35", ""),
        ("Zone | Facility | Added 2026 (kt) | Added 2031 (kt)\nUS | hydro | 10 | 35", ""),
        ("Unit: 10,000 tonnes\nZone | Facility | Year | Size | Unit\nUS | hydro | 2026 | 1\nUS | hydro | 2031 | 4.5", ""),
        ("Ref | Zone | Facility | Year | kt\nA | US | hydro | 2026 | 10\nB | US | hydro | 2031 | 45", "read as installed totals"),
        (f"Region | Type | Year | Size\n | | | t/yr\n{HEADER}\nUS | hydro | 2026 | 10000\nUS | hydro | 2031 | 45000", ""),
        (f"{HEADER} | unit | currency\nUS | hydro | 2026 | 10000 | MT\nUS | hydro | 2031 | 45000 | MT/yr | USD", "metric tonnes"),
        (f"{HEADER} | kg_per_kwh\nUS | hydro | 2026 | 10000 | 5\nUS | hydro | 2031 | 45000", "kg_per_kwh: is not used"),
        (f"name | {HEADER}\nN | US | hydro | 2026 | 10000\nS | US | hydro | 2031 | 35000", "makes this a list of plants"),
        ("Plant | Zone | Facility | 2026 | 2031\nN | US | hydro | 10000 | 15000\nS | US | hydro | | 30000", ""),
        ("Capacity in kt a year\n\nZone | Facility | 2026-2030 | 2031-35 | Total\nUS | hydro | 10 | 45 | 55", "'Total' is not used"),
        ("Zone | Facility | Capacity (kt/yr) |\n | | FY2026 | FY2031\nUS | hydro | 10 | 45", ""),
        ("Zone | Facility | 2026 | 2031\nUS | hydro | 10 | 45\nNote: all figures in kt", "taken for a note"),
        (f"Sizes (kt)\n{HEADER}\nUS | hydro | 2026 | 10000\nUS | hydro | 2031 | 45000", "mentions 'kt'"),
        (f"{HEADER} | unit\nUS | hydro | 2026 | 10 | kt/yr\nUS | hydro | 2031 | 3750 | t/month", ""),
        ("Zone | Facility | Year | GWh | kg/kWh\nUS | hydro | 2026 | 2 | 5\nUS | hydro | 2031 | 10 | 4.5", ""),
        ("Zone | Facility | Year | Size (GWh/a) | Wh/kg\nUS | hydro | 2026 | 2 | 200\nUS | hydro | 2031 | 9 | 200", ""),
        ("Zone | Facility | Year | Size (GWh) | Size (kt)\nUS | hydro | 2026 | 2 | 10\nUS | hydro | 2031 | 9 | 45", "'Size (GWh)' is not"),
        ("Zone | Facility | Year | Size (tons)\nUS | hydro | 2026 | 10000\nUS | hydro | 2031 | 45000", "metric tonne"),
        (f"{HEADER}\nUS | hydro | Q3 2026 | 10,000\nUS | hydro | mid-2031 | 45,000", "its whole year"),
        (f"{HEADER} | _mine\nUS | hydro | ２０２６ | １０，０００ | x\nUS | hydro | 2031E | 45k | y", ""),
        (f"{HEADER}\nUS | hydro | 2026 | 10000\nUS | hydro | 2031 | 45000\n | | | 55000", "row 4 ('55000') is taken for a total"),
        (f"{HEADER}\nUS | hydro | 2026 | 10000\nUS total | | | 10000\nUS | hydro | 2031 | 45000", "taken for a total"),
    ],
)  # fmt: skip
def test_ways_to_write_one_plan(study, tmp_path, kind, table, said):
    plan, warned = read(study, saved(tmp_path, cells(table), kind))
    assert plan == PLAN
    assert said in warned and bool(said) == bool(warned)


@pytest.mark.parametrize("kind", ["csv", "xlsx"])
@pytest.mark.parametrize(
    ("table", "words"),
    [
        ("Zone | Facility | Year | Size (GWh)\nUS | hydro | 2026 | 2", "add a column kg_per_kwh"),
        ("Zone | Facility | Year | Size (MT)\nUS | hydro | 2026 | 2", "metric tons or megatonnes"),
        ("Zone | Facility | Year | Size (t/day)\nUS | hydro | 2026 | 2", "does not convert to t/yr"),
        ("Zone | Facility | Year | Size (batteries)\nUS | hydro | 2026 | 2", "does not convert to t/yr"),
        ("Zone | Facility | Year | Size (oodles)\nUS | hydro | 2026 | 2", "'oodles' is no unit"),
        ("Zone | Facility | Year | Size (t) | Unit\nUS | hydro | 2026 | 2 | kt", "both as 't' and as 'kt'"),
        ("Zone | Facility | Year | Size | Capacity\nUS | hydro | 2026 | 2 | 3", "twice, as 'Size' and 'Capacity'"),
        ("Zone | Facility | 2026 | 2026\nUS | hydro | 2 | 3", "2026 is there twice"),
        ("Capacity (tonnes per day)\nZone | Facility | 2026\nUS | hydro | 2", "does not convert to t/yr"),
        ("Zone | Facility | Year | Size (t/m)\nUS | hydro | 2026 | 2", "'t/m' is no unit"),
        ("Zone | Facility | Year | Size | Unit\nUS | hydro | 2026 | 10 | kt\nUS | pyro | 2026 | 35", "row 3, column Size: has no unit"),
        (f"{HEADER}\nUS | hydro | 2026 | 10 kt\nUS | pyro | 2026 | 35", "row 3, .*has no unit"),
        (f"{HEADER} | Status\nUS | hydro | 2026 | 2 | Cancelled (2024)", "has 'Cancelled .2024.', but every row counts"),
        ("Zone | Facility | Year | Plants | kt\nUS | hydro | 2026 | 3 | 10", "would not multiply"),
        ("Zone | Facility | Year | Opened | kt\nUS | hydro | 2026 | 2019 | 10", "twice, as 'Year' and 'Opened'"),
        (f"{HEADER}\nUS | hydro | Existing | 2", "'Existing' is no year"),
        ("(kt)\nZone | Facility | 2026\nUS | hydro | 10\n\nIn t\nZone | Facility | 2026\nChina | hydro | 5000", "row 5: starts a second table"),
        ("(kt)\nZone | Facility | 2026\nUS | hydro | 10\nPlanned\nChina | hydro | 5", "row 4: is a heading among the rows"),
        ("Capacity (thousand packs)\nZone | Facility | 2026\nUS | hydro | 10", "does not convert to t/yr"),
        (f"plant | {HEADER} | end_year\nA | US | hydro | 2026 | 2 | 2040", "'end_year' would change"),
        (f"{HEADER} | Retirement date\nUS | hydro | 2026 | 2 | 2040-06-30", "'Retirement date' would change"),
        (f"{HEADER} | Cancelled\nUS | hydro | 2026 | 2 | yes", "every row counts"),
        (f"{HEADER} | Closing year\nUS | hydro | 2026 | 2 | 2040", "'Closing year' would change"),
        (f"{HEADER} | Scenario\nUS | hydro | 2026 | 2 | low\nUS | hydro | 2031 | 3 | high", "'Scenario' would change"),
        (f"{HEADER}\nUS | hydro | 2026 | 2\nUS | hydro | 2026 | 3", "if they are two plants that add up"),
        (f"{HEADER}\nUS | hydro | 2026 | 30000\nUS | hydro | 2031 | 29999", "falls from 30,000 to 29,999"),
        (f"{HEADER}\nUS | hydro | 46447 | 2", "the year 46447 is far"),
        (f"{HEADER}\nUS | hydro | 2026 | 2\nChina | hydro", "row 3, column first_year: is empty"),
        (f"{HEADER}\nUS | hydro | 2026 | (5)\nUS | pyro | 2026 | 10²\nUS | direct | 2026 | 5-10", "(?s)row 2.*row 3.*row 4"),
        (f"{HEADER}\nChile | hydro | 2026 | 2", "unknown zone 'Chile'; choose from US, China"),
        (f"{HEADER}\nUS | hydro | 2026 | #DIV/0!", "holds the error #DIV/0!"),
    ],
)  # fmt: skip
def test_what_cannot_be_read_is_named(study, tmp_path, kind, table, words):
    with pytest.raises(bo.InputError, match=words):
        study.read_plan(saved(tmp_path, cells(table), kind))


@pytest.mark.parametrize(
    ("zones", "name", "meant"),
    [
        (["Korea", "Japan"], "South Korea", "Korea"),
        (["Korea", "Japan"], "KOR", "Korea"),
        (["Korea", "Japan"], "North Korea", None),
        (["DE", "FR", "EU", "NA"], "Germany", "DE"),
        (["EU"], "European Union", "EU"),
        (["EU"], "Europe", None),
        (["Türkiye"], "Turkey", "Türkiye"),
        (["Australia"], "Austria", None),
        (["US"], "UK", None),
        (["NA"], "Namibia", None),
        (["CA", "TX"], "Canada", None),
        (["US", "USA"], "United States", None),
    ],
)
def test_a_country_is_never_taken_for_another(zones, name, meant):
    study = workshop(home=zones[0])
    study = attrs.evolve(study, chain=attrs.evolve(study.chain, zones=[bo.Zone(zone) for zone in zones]))
    frame = pd.DataFrame({"Country": [name], "Year": 2030, "Capacity (t)": 5})  # with one facility, none is named
    if meant:
        assert study.read_plan(frame) == bo.Plan({(meant, "mill", 2030): 5})
    else:
        with pytest.raises(bo.InputError, match="unknown zone") as caught:
            study.read_plan(frame)
        assert "did you mean 'Australia'" not in str(caught.value) and "did you mean 'Korea'" not in str(caught.value)


def test_a_size_that_was_rounded_does_not_fall(study, tmp_path):
    plan = study.read_plan(
        saved(tmp_path, cells(f"{HEADER}\nUS | hydro | 2026 | 33333.333\nUS | hydro | 2031 | 33333"))
    )
    assert plan.installed_t("US", "hydro", 2031) == 33333.333


def test_a_pivot_table_is_a_plan(study):
    assert (
        study.read_plan(
            PLAN.to_frame().pivot(index=["zone", "facility"], columns="first_year", values="capacity_t_per_year")
        )
        == PLAN
    )


@pytest.mark.parametrize("kind", FORMATS[1:])
def test_merged_cells_and_number_formats(study, tmp_path, kind):
    rows = [
        ["Zone", "Facility", "Capacity (t)", None],
        [None, None, 2026, 2031],
        ["US", "hydro", Shown(10, '0 "kt"', "10 kt"), Shown(45_000, '0,"kt"', "45kt")],
        [None, "pyro", Shown(7, "$#,##0", "$7"), None],
    ]
    merged = [(0, 1, 0, 0), (0, 1, 1, 1), (0, 0, 2, 3), (2, 3, 0, 0), (3, 3, 2, 3)]
    pyro = {("US", "pyro", year): 7 for year in (2026, 2031)}
    assert study.read_plan(saved(tmp_path, rows, kind, merged)) == bo.Plan(PLAN.capacity_t_per_year | pyro)


@pytest.mark.parametrize("kind", FORMATS)
def test_a_format_in_thousands_under_a_heading_in_thousands(study, tmp_path, kind):
    sizes = Shown(10_000, "#,##0,", "10"), Shown(45_000, "#,##0,", "45")
    assert (
        study.read_plan(
            saved(tmp_path, [["zone", "facility", "2026 (kt)", "2031 (kt)"], ["US", "hydro", *sizes]], kind)
        )
        == PLAN
    )


def test_what_may_be_thousands_gets_a_warning(study, tmp_path):
    assert (
        "small figures are read as tonnes"
        in read(study, saved(tmp_path, cells("zone | facility | 2026\nUS | hydro | 35")))[1]
    )
    (tmp_path / "plan.csv").write_text("zone,facility,first_year,capacity_t_per_year,notes\nUS,hydro,2026,10,000")
    assert "10,000 is read as a figure and a note" in read(study, tmp_path / "plan.csv")[1]


def test_formulas_are_read_by_their_stored_values_alone(study, tmp_path):
    def with_formula(stored, *more):
        path = saved(tmp_path, cells(f"{HEADER} | unit\nUS | hydro | 2026 | 5 | =X1"), "xlsx")
        rewrite(path, ('<c r="E2"><f>X1</f><v /></c>', f'<c r="E2"{stored}</c>'), *more)
        return study.read_plan(path).installed_t("US", "hydro", 2026)

    assert with_formula(' t="str"><f>X1</f><v>kt</v>') == 5000
    assert with_formula(' t="str"><f>X1</f><v></v>') == 5  # it came out as ""
    for never_calculated in "><f>X1</f>", "><f>X1</f><v/>", "><f>X1</f><v>0</v>":
        with pytest.raises(bo.InputError, match="row 2.*unit is a formula with no stored value"):
            with_formula(never_calculated)
    with pytest.raises(bo.InputError, match="'0' is no unit"):
        with_formula("><f>X1</f><v>0</v>", ('fullCalcOnLoad="1"', ""))
    with pytest.raises(bo.InputError, match="heading of column 4 is a formula with no stored value"):
        study.read_plan(saved(tmp_path, cells("zone | facility | 2026 | =C1+5\nUS | hydro | 1 | 2"), "xlsx"))


def test_dates_in_a_workbook(study, tmp_path):
    rows = cells(f"{HEADER}\nUS | hydro | | 10000\nUS | hydro | | 45000")
    rows[1][2], rows[2][2] = datetime.date(2026, 1, 1), datetime.date(2031, 1, 1)
    assert study.read_plan(saved(tmp_path, rows, "xlsx")) == PLAN
    rows[1][2] = Shown(2026, "yyyy-mm-dd", "")  # 18 July 1905
    with pytest.raises(bo.InputError, match="format the cell as a number"):
        study.read_plan(saved(tmp_path, rows, "xlsx"))


def test_a_sheet_costs_what_it_holds_and_not_what_it_spans(study, tmp_path, monkeypatch):
    path = saved(tmp_path, [HEADER.split(" | "), *PLAN.to_frame().values.tolist()], "xlsx")
    corner = '<row r="100000"><c r="XFD100000" t="n"><v>1</v></c></row></sheetData>'
    rewrite(path, ("</sheetData>", f'{corner}<mergeCells><mergeCell ref="F1:XFD99999"/></mergeCells>'))
    assert read(study, path)[0] == PLAN
    monkeypatch.setattr(workbooks, "MOST_CELLS", 10)
    for kind in FORMATS[1:]:
        with pytest.raises(bo.InputError, match="limit of 10 cells"):
            study.read_plan(saved(tmp_path, [[1] * 5] * 5, kind))


def test_the_other_sheets_of_a_workbook_are_named(study, tmp_path):
    plan = [HEADER.split(" | "), *PLAN.to_frame().values.tolist()]
    loose = cells("Region | Type | Year | Size\nUS | pyro | 2026 | 1")
    write_xlsx(tmp_path / "plan.xlsx", {"Old": loose, "New": plan, "_mine": plan, "Empty": []})
    found, said = read(study, tmp_path / "plan.xlsx")
    assert (found, "'Old' is not used" in said, "_mine" in said or "Empty" in said) == (PLAN, True, False)


# The workshop over four years in one period: a plant of 64 t costs 100,000 USD a year, and saves 3,000 USD a tonne.


def test_a_plant_counts_from_its_own_year(tmp_path):
    study, plan = workshop(years=4), bo.Plan({("Home", "mill", 2032): 64})
    solution, cost = study.evaluate(plan), 4_000_000 + 2 * (100_000 - 64 * 3000)
    rollout = study.simulate(plan, sampler=sim.AllScenarios(), policy=sim.RollingHorizon())
    assert solution.scenario(0).flows.query("flow == 'recycled'")["year"].tolist() == [2032, 2033]
    assert (solution.study, solution.planning_cost_usd, solution.replay().audit_violations) == (study, 200_000, 0)
    for number, result in enumerate([solution, rollout]):
        result.save(tmp_path / str(number), report=result is solution)
        for own in result, bo.load(tmp_path / str(number)):
            assert own.costs["discounted_cost_usd"].sum() == approx(cost)
            assert (own.plan, "finer than the optimiser's: it adds capacity in 2032" in own.summary()) == (plan, True)
        assert json.loads((tmp_path / str(number) / "summary.json").read_text())["mid_period_years"] == [2032]
        assert study.read_plan(tmp_path / str(number)) == plan
    assert "finer than the optimiser" in (tmp_path / "0" / "report.html").read_text(encoding="utf-8")
    assert solution.marginal_values().capacity["first_year"].tolist() == [2030, 2032]
    for best in solution.explain(1).reduced_plan, study.solve(start=solution).plan:
        assert dict(best.capacity_t_per_year) == approx({("Home", "mill", 2030): 64})


def test_capacity_policies_hold_from_a_plants_own_year():
    study, plan = workshop(years=4), bo.Plan({("Home", "mill", 2032): 64})
    assert study.with_policy(bo.AvailableFrom(facility="mill", from_year=2032)).evaluate(plan).planning_cost_usd == 2e5
    assert (
        study.with_policy(bo.CapacityGrant(capacity_t_per_year=32, from_year=2032)).evaluate(plan).policy_cost_usd
        == 1e5
    )
    with pytest.raises(bo.InputError, match="breaks CommittedCapacity"):
        study.with_policy(bo.CommittedCapacity(capacity_t_per_year=64, from_year=2031)).evaluate(plan)


def test_a_plant_from_before_the_horizon_exists_from_the_start(tmp_path):
    study = workshop(years=4).with_friction(sim.LateStart(delay_years=9))
    old = study.evaluate(bo.Plan({("Home", "mill", 2019): 36, ("Home", "mill", 2030): 64}))
    assert (old.expected_cost_usd, "finer" in old.summary()) == (approx(4 * 908_000), False)
    old.save(tmp_path, report=False)
    assert study.read_plan(tmp_path) == bo.load(tmp_path).plan == old.plan
    assert bo.load(tmp_path).simulate(1).mean_cost_usd == approx(4 * (1_100_000 - 36 * 3000))  # only the rest is late


def test_what_changes_nothing_makes_no_plan_finer(tmp_path):
    study = workshop(years=4)
    table = cells(
        "(t/yr)\nzone | 2030 | 2031 | 2032 | 2033 | 2040\nHome | 64.00000000000001 | 64 | 64.00000000000003 | 64 | 99"
    )
    with pytest.warns(bo.InputWarning, match="capacity after 2033 has no effect"):
        solution = study.evaluate(saved(tmp_path, table))
    assert (solution.expected_cost_usd, "finer" in solution.summary()) == (approx(4 * 908_000), False)
