import csv
import shutil
import subprocess

import attrs
import numpy as np
import pandas as pd
import pytest
from builders import OUTSIDE, random_study
from pytest import approx
from spreadsheets import write_csv

import battopt as bo
from battopt.files import dataset
from battopt.files.exports import workbook_bytes
from battopt.files.source import ready_studies
from battopt.files.starter import write_starter

SMALL = {"horizon.last_year": 2040, "tree.demand_branches": 1, "tree.price_branches": 1}


def warnings_of(data):
    """The paper's prices do not fit their metals, and all else is clean."""
    return [warning for warning in bo.load_study("us").check() if data == "paper" and "do not fit" in warning]


def study_from(folder, text, **files):
    for name, content in files.items():
        (folder / f"{name}.csv").write_text(content, encoding="utf-8")
    (folder / "study.toml").write_text(text, encoding="utf-8")
    return bo.load_study(folder / "study.toml")


def same(one, other):
    return (one.chain, one.horizon, one.tree) == (other.chain, other.horizon, other.tree)


@pytest.mark.parametrize("name", ready_studies())
def test_ready_studies_are_valid_and_plausible(name):
    study = bo.load_study(name)
    assert study.check() == warnings_of(study.provenance().data_set)


@pytest.mark.parametrize("name", dataset.built_in_names())
def test_every_built_in_figure_has_its_source_and_label(name):
    rows = [row for table in dataset.built_in(name)[1].values() for row in table]
    assert all(row["source"] and row["basis"] in ("read", "derived", "estimate") for row in rows)


def test_all_faults_of_a_study_come_at_once(tmp_path):
    text = """
        titel = "x"
        [zones.US]
        market_share = 0.7
        [zones.Chna]
        market_share = 0.6
        [zones.EU]
        market_share = -1
        [zones.Korea]
        [horizon]
        period_years = 7
        [tree]
        demand_branches = 2.5
        [economics]
        markup = nan
        [facilities]
        exclude = ["drect"]
        [[policies]]
        kind = "production_credit"
        [[policies]]
        kind = "tarif"
    """
    with pytest.raises(bo.InputError) as caught:
        study_from(tmp_path, text)
    expected = [
        "'title'",
        "'China'",
        "EU.market_share must",
        "Korea.market_share is missing",
        "sum to 1.3",
        "period_years = 7",
        "whole number",
    ]
    expected += ["finite number", "'direct'", "usd_per_kg is missing", "'tariff'"]
    assert [words for words in expected if words not in str(caught.value)] == []
    assert len(caught.value.faults) == len(expected)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"zones.US.costs.labour": 1}, "did you mean 'labor'"),
        ({"scale.recycling_yields.hydr": 1}, "did you mean 'hydro'"),
        ({"scale.price": 1}, "did you mean 'prices'"),
        ({"rows.prices": [{"material": "grafite", "market": "virgin", "usd_per_kg": 1}]}, "did you mean 'graphite'"),
        ({"rows.prices": [{"material": "graphite", "market": "virgin", "usd": 1}]}, "unknown column 'usd'"),
        (
            {
                "rows.facility_costs": [
                    {"facility": "pyro", "quantity": "equipment_usd", "exponent": 1.2, "coefficient": 1}
                ]
            },
            "row 1.*not concave",
        ),
        ({"market.lifespan": "short"}, "unknown lifespan"),
        ({"market.outlooks": ["NXC"]}, "unknown outlook"),
        ({"policies.3.usd_per_kg": 1}, "no entry 3"),
        ({"horizon.last_year": 2060}, "reaches outside"),
        ({"format_version": 2}, "format version 2"),
        ({"tree": 3}, "must be a table"),
        ({"zones": ["US"]}, r"\[zones.NAME\]"),
        ({"market": "x"}, "must be a table"),
    ],
)
def test_a_misspelt_setting_is_never_a_silent_no_op(settings, words):
    for make in lambda: bo.load_study("us", settings), lambda: bo.load_study("us").with_settings(settings):
        with pytest.raises(bo.InputError, match=words):
            make()


def test_settings_change_what_they_name():
    base = bo.load_study("us-china").with_policy(bo.CarbonPrice(usd_per_t_co2e=1))
    changes = {
        "zones.China.costs.electricity": 0.36,
        "scale.recycling_yields.hydro.*.lithium_carbonate": 0.5,
        "market.lifespan": "sold_2005_2019",
    }
    study = base.with_settings(
        changes
        | {"policies.carbon_price.usd_per_t_co2e": 9, "chemistries.exclude": ["NCA"], "frictions.transit.days": 3}
    )
    assert study.chain.zone("China").utilities["electricity"].usd_per_unit == approx(0.1)
    assert study.chain.recyclers["hydro"].yields["LFP"]["lithium_carbonate"] == approx(0.0844951 / 2)
    assert study.chain.recyclers["hydro"].yields["LFP"]["copper"] == 0.143222
    assert (len(study.tree.market.hazard), study.policies[0].usd_per_t_co2e, study.frictions[0].days) == (15, 9, 3)
    assert "cathode_NCA" not in study.chain.facility_names
    assert same(base, bo.load_study("us-china"))


def test_a_dataframe_is_a_setting_too():
    frame = pd.DataFrame({"material": ["LFP"], "metal": "Li", "kg_per_kg": 0.05, "item": "a column like any other"})
    with pytest.warns(bo.InputWarning, match="'item'"):
        study = bo.load_study("us", {"rows.metal_content": frame})
    assert study.chain.material("LFP").metal_content == {"Li": 0.05}


def test_settings_keep_what_was_replaced_in_python():
    base = bo.load_study("us")
    own = attrs.evolve(base, chain=attrs.evolve(base.chain, holding_rate=0.5))
    assert own.with_settings({"tree.price_branches": 1}).chain.holding_rate == 0.5
    with pytest.raises(bo.InputError, match="would undo the chain"):
        own.with_settings({"economics.markup": 1})


def test_a_study_file_from_windows(tmp_path):
    (tmp_path / "my données").mkdir()
    (tmp_path / "my données" / "new prices.csv").write_text("material,market,usd_per_kg\nGraphite,Virgin,9")
    text = '[zones.US]\nmarket_share = 0.2\n[rows]\nprices = "my données\\new prices.csv"\n'.replace("\n", "\r\n")
    for encoding in "utf-8-sig", "utf-16", "cp1252":
        (tmp_path / "study.toml").write_bytes(text.encode(encoding))
        assert bo.load_study(tmp_path / "study.toml").chain.material("graphite").usd_per_kg == 9


@pytest.mark.parametrize("data", dataset.built_in_names())
@pytest.mark.parametrize("workbook", [False, True])
def test_init_writes_the_data_set_whole(tmp_path, data, workbook):
    write_starter(tmp_path, data, workbook)
    whole_fleets = {"data": data, "zones.US.market_share": 1, "zones.China.market_share": 1, "tree": {}}
    original = {"paper": ["us-china"], "outlook-2026": ["us-china", whole_fleets], "us-sites": ["us-sites"]}[data]
    copy = bo.load_study(tmp_path)
    assert copy.check() == warnings_of(data)
    assert same(copy, bo.load_study(*original))
    with pytest.raises(bo.InputError, match="there already"):
        write_starter(tmp_path, data, workbook)


@pytest.mark.skipif(not shutil.which("soffice"), reason="needs LibreOffice")
def test_a_study_saved_by_libreoffice_in_german(tmp_path):
    write_starter(tmp_path, "paper", workbook=True)
    profile = tmp_path / "profile"
    (profile / "user").mkdir(parents=True)
    (profile / "user" / "registrymodifications.xcu").write_text(
        '<oor:items xmlns:oor="http://openoffice.org/2001/registry"><item oor:path="/org.openoffice.Setup/L10N">'
        '<prop oor:name="ooSetupSystemLocale" oor:op="fuse"><value>de-DE</value></prop></item></oor:items>'
    )
    # Semicolons, quotes, Windows-1252, and every sheet to its own file; and then as a workbook again.
    for target, folder in (
        ("csv:Text - txt - csv (StarCalc):59,34,1,1,,0,false,true,false,false,false,-1", "csv"),
        ("xlsx", "book"),
        ("xls", "book"),
        ("ods", "book"),
    ):
        command = [
            "soffice",
            f"-env:UserInstallation={profile.as_uri()}",
            "--headless",
            "--convert-to",
            target,
            "--outdir",
            tmp_path / folder,
        ]
        subprocess.run([*command, tmp_path / "data.xlsx"], check=True, capture_output=True)
    for file in (tmp_path / "csv").iterdir():
        file.rename(file.with_name(file.name.removeprefix("data-")))
    prices = tmp_path / "csv" / "prices.csv"
    assert b"graphite;virgin;12,5;" in prices.read_bytes()
    cost = bo.load_study("us-china", SMALL).solve().expected_cost_usd
    for data in "csv", "book/data.xlsx", "book/data.xls", "book/data.ods":
        assert bo.load_study(tmp_path, {"data": data}).check() == []
        assert bo.load_study(tmp_path, SMALL | {"data": data}).solve().expected_cost_usd == approx(cost, rel=1e-9)
    prices.write_bytes(prices.read_bytes().replace(b"graphite;virgin;12,5;", b"graphite;virgin;1.250;"))
    assert bo.load_study(tmp_path, {"data": "csv"}).chain.material("graphite").usd_per_kg == 1250


def test_own_forecasts_for_one_zone_or_as_a_tree(tmp_path):
    years = range(2021, 2041)
    head = (
        '[zones.Reno]\nlike = "US"\n[zones.US]\nmarket_share = 0.2\n[horizon]\nlast_year = '
        '2040\n[tables]\npaths = "paths.csv"'
    )
    one = study_from(
        tmp_path, head, paths="year,zone,quantity,item,value\n" + "".join(f"{y},reno,supply_t,lfp,{y}\n" for y in years)
    )
    path = one.futures.scenario(one.futures.routes[5])
    assert path.supply_t[:, 0].sum(axis=1).tolist() == list(years)
    assert (one.size.scenarios, path.supply_t[:, 1].sum() > 0) == (54, True)
    assert any("no lane reaches Reno" in doubt for doubt in one.check())

    futures = {"flat": (0.5, 30, 30), "boom": (0.3, 30, 90), "dear": (0.2, 60, 60)}
    rows = [
        f"{name},{p},{y},metal_usd_per_kg,Li,{early if y < 2031 else late}\n"
        for name, (p, early, late) in futures.items()
        for y in years
    ]
    head = head.replace('like = "US"', 'like = "US"\nmarket_share = 0')
    tree = study_from(tmp_path, head, paths="path,probability,year,quantity,item,value\n" + "".join(rows)).tree
    assert [(n.probability, [c.probability for c in n.children]) for n in tree.nodes] == [
        (approx(0.8), approx([0.625, 0.375])),
        (0.2, [1]),
    ]
    with pytest.raises(bo.InputError, match="sum to 0.8"):
        study_from(tmp_path, head, paths="path,probability,year,quantity,item,value\n" + "".join(rows[:40]))


def test_a_facility_as_engineers_know_it():
    row = {"facility": "hydro", "investment_usd": 1e8, "reference_t_per_year": 25_000, "exponent": 0.5}
    row |= {"lifetime_years": 10, "interest_rate": "10%", "fixed_usd_per_year": 2e6}
    chain = bo.load_study("us-china", {"rows.facility_investments": [row]}).chain
    assert chain.facility("hydro").annual_cost_usd(chain.zone("China"), 100_000) == approx(0.6 * 2e8 * 0.16274539 + 2e6)


def test_zones_have_their_own_fleets_and_mixes():
    rows = [
        {"fleet": "China", "outlook": name, "chemistry": "LFP", "year": 2025, "share": 1}
        for name in ("LFP-holds", "LFP-grows")
    ]
    zones = {zone: {"market_share": 1.0} for zone in ("US", "China", "EU")}
    study = bo.load_study("us-china-europe-2026", {"rows.chemistry_shares": rows, "zones": zones})
    demand = study.futures.central_path().demand_t[0]
    assert demand[1, study.chain.chemistry_names["LFP"]] == approx(demand[1].sum())
    assert demand[0].sum() < demand[2].sum() < demand[1].sum()


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"scale.recycling_yields.direct": 100}, "creates mass"),
        ({"scale.recycling_yields.pyro.*.cobalt_in_product": 1.5}, "creates Co"),
        ({"policies.production_credit.usd_per_kg": 600}, "ProductionCredit"),
        ({"scale.prices.graphite": 1000}, "price of graphite"),
        ({"scale.metal_prices.Li": 1000}, "price of Li"),
        ({"scale.zone_costs.US.electricity": 1000}, "variable cost"),
    ],
)
def test_the_implausible_is_flagged(settings, words):
    assert any(words in doubt for doubt in bo.load_study("us", settings).check())


def test_random_paths_round_trip_through_a_file(tmp_path):
    study = random_study(1)
    study.scenario_inputs().to_csv(tmp_path / "paths.csv", sep=";", decimal=",")
    solution = study.solve()
    read, own = (
        solution.simulate(sampler=s, policy=bo.sim.Hindsight())
        for s in (bo.sim.GivenPaths(tmp_path / "paths.csv"), bo.sim.AllScenarios())
    )
    assert read.by_path["cost_usd"].tolist() == approx(own.by_path["cost_usd"].tolist(), rel=1e-12)


# The IEA's exports, with made-up figures in each edition's layout.

STOCK = {2018: 100, 2019: 200, 2020: 400}


def export(region, scenarios, milestones, repeat_history):
    rows = [
        [region, "Historical", "EV stock", "Buses", "BEV", 2020, "Vehicles", 7],
        ["", "Historical", "Battery price", "EV", "EV", 2020, "", "n/a"],
    ]
    for powertrain, share in ("BEV", 0.75), ("PHEV", 0.25), ("EV", 1.0), ("FCEV", 0.01):
        for year, stock in STOCK.items():
            for category in ["Historical", *scenarios * repeat_history]:
                for parameter, value in (
                    ("EV stock", stock),
                    ("EV sales", stock - STOCK.get(year - 1, 0)),
                    ("EV stock share", 0.001),
                ):
                    rows.append([region, category, parameter, "Cars", powertrain, year, "Vehicles", share * value])
        for scenario in scenarios:
            factor = {"STEPS": 1, "APS": 1.5, "CPS": 0.8}[scenario.removeprefix("Projection-")]
            rows += [
                [region, scenario, "EV stock", "Cars", powertrain, y, "Vehicles", share * factor * 400 * (y - 2020)]
                for y in milestones
            ]
    return rows


@pytest.mark.parametrize(
    ("first", "region", "scenarios", "milestones", "as_workbook", "ends"),
    [
        ("region", "EU27", ["Projection-STEPS", "Projection-APS"], [2025, 2030], False, (4000, 6000)),
        ("region_country", "EU27", ["Projection-STEPS"], [2030], True, (4000, 4000)),
        ("Region_Country", "European Union", ["Projection-CPS", "Projection-STEPS"], [2035], True, (4800, 6000)),
    ],
)
@pytest.mark.filterwarnings("ignore::battopt.InputWarning")  # of so small a fleet
def test_iea_layouts(tmp_path, first, region, scenarios, milestones, as_workbook, ends):
    header = [first, "category", "parameter", "mode", "powertrain", "year", "unit", "value", "Aggregate group"]
    rows = [[name.title() for name in header] if first.istitle() else header]
    rows += [[*row, "Other"] for row in export(region, scenarios, milestones, as_workbook)]
    file = tmp_path / ("iea.xlsx" if as_workbook else "iea.csv")
    if as_workbook:
        file.write_bytes(
            workbook_bytes({"About": [["EV data"]], "Data": rows, "Regions": [["region", "group"], ["EU27", "x"]]})
        )
    else:
        with file.open("w", newline="") as text:
            csv.writer(text).writerows(rows)
    (fleet,) = study_from(tmp_path, f'[zones.EU]\nmarket_share = 1\n[market]\niea = "{file.name}"').tree.market.fleets
    assert (fleet.base_year, fleet.batteries_by_age[:3], fleet.bev_share_by_age[0]) == (
        2020,
        approx((200, 100, 100)),
        0.75,
    )
    assert (fleet.low_stock[milestones[-1]], fleet.high_stock[milestones[-1]]) == approx(ends)
    gains = np.diff([fleet.low_stock[year] for year in range(2020, 2061)])
    assert gains.min() == gains[-1] == 0 < gains[milestones[-1] - 2020]


def from_iea(folder, rows, settings):
    """The study, and its warnings."""
    header = ["region", "category", "parameter", "mode", "powertrain", "year", "unit", "value"]
    write_csv(folder / "iea.csv", [header, *([*row[:6], "thousand vehicles", row[7]] for row in rows)])
    with pytest.warns(bo.InputWarning):
        study = bo.load_study("us", {"zones.US.market_share": 1, "market.iea": str(folder / "iea.csv"), **settings})
    return study, " ".join(study.check())


def test_history_that_stands_only_under_the_projections(tmp_path):
    rows = export("USA", ["Projection-STEPS", "Projection-APS"], [2025, 2030], repeat_history=True)
    whole, said = from_iea(tmp_path, rows, {})
    assert "its sales since" not in said and "ends in 2030, and battopt's extension of it makes demand fall" in said
    assert "extension" not in " ".join(whole.with_settings({"horizon.last_year": 2030}).check())
    projected = [row for row in rows if row[1] != "Historical" or row[3] != "Cars"]
    assert same(from_iea(tmp_path, projected, {})[0], whole)
    short = [row for row in projected if row[5] > 2018 and row[2] != "EV stock share"]
    assert "its sales since 2019 make up 75% of the stock of 2020" in from_iea(tmp_path, short, {})[1]


@pytest.mark.filterwarnings("ignore:fleet US. your rows of ev_stock win")
def test_own_rows_win_over_an_export_and_built_in_rows_do_not(tmp_path):
    rows = export("United States", ["Projection-STEPS"], [2030], repeat_history=False)
    own = [{"fleet": "USA", "projection": "high", "year": 2030, "vehicles": 4.5e6}]
    for key in "rows.ev_stock", "tables.ev_stock":
        study = from_iea(tmp_path, rows, {"data": "outlook-2026", "market.spread": 0, key: own})[0]
        for variant in study, study.with_settings({"market.iea": str(tmp_path / "iea.csv")}):
            (fleet,) = variant.tree.market.fleets
            assert (fleet.base_year, fleet.low_stock[2030], fleet.high_stock[2030]) == (2020, approx(4e6), 4.5e6)


@pytest.mark.filterwarnings("ignore:fleet US. your rows of ev_stock win")
def test_own_rows_are_known_whatever_their_file_is_called(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = export("USA", ["Projection-STEPS"], [2030], repeat_history=False)
    write_csv(tmp_path / "data set 2.csv", [["fleet", "projection", "year", "vehicles"], ["US", "high", 2030, 4.5e6]])
    study = from_iea(tmp_path, rows, {"data": "outlook-2026", "market.spread": 0, "tables.ev_stock": "data set 2.csv"})[
        0
    ]
    assert study.tree.market.fleets[0].high_stock[2030] == 4.5e6


def test_a_wrong_share_is_not_also_called_missing_whatever_the_zone_is_called():
    with pytest.raises(bo.InputError) as error:
        bo.load_study("us", {"zones.Home is here": {"like": "US", "market_share": "half"}})
    assert [fault for fault in error.value.faults if "missing" in fault] == []


def test_own_rows_are_milestones_like_the_exports(tmp_path):
    rows = export("USA", ["Projection-STEPS"], [2030], repeat_history=False)
    own = [{"fleet": "US", "projection": p, "year": 2040, "vehicles": 9e6} for p in ("low", "high")]
    study, said = from_iea(tmp_path, rows, {"rows.ev_stock": own})
    gains = np.diff([study.tree.market.fleets[0].low_stock[year] for year in range(2030, 2041)])
    assert (gains.sum(), gains.min() > 0.5 * gains.max(), "ends in 2040" in said) == (approx(5e6), True, True)


def test_a_copy_of_a_fleet_gives_way_to_an_export_until_it_is_edited(tmp_path):
    rows = export("USA", ["Projection-STEPS"], [2030], repeat_history=False)
    ages = [dict(row) for row in dataset.built_in("outlook-2026")[1]["fleet_by_age"] if row["fleet"] == "US"]
    for base_year in 2020, 2025:
        study = from_iea(tmp_path, rows, {"data": "outlook-2026", "tables.fleet_by_age": ages})[0]
        assert study.tree.market.fleets[0].base_year == base_year
        ages[-1]["batteries"] += 1


needs_samples = pytest.mark.skipif(
    not (OUTSIDE / "data" / "samples").is_dir(), reason="the IEA's own files are not part of the project"
)


@needs_samples
def test_the_real_export_of_2022():
    file = str(OUTSIDE / "data" / "samples" / "IEA Global EV Data 2022.csv")
    with pytest.warns(bo.InputWarning):
        study = bo.load_study(
            "us-china-europe-2026", {"market.iea": file, "market.spread": 0, "zones.EU.fleet": "Europe"}
        )
    europe = study.tree.market.fleets[2]
    assert (europe.base_year, sum(europe.batteries_by_age)) == (2021, approx(2_998_894.75 + 2_459_850.25))
    assert (europe.low_stock[2030], europe.high_stock[2030]) == approx(
        (28_265_078 + 19_754_668, 41_447_948 + 17_060_874)
    )
    assert any(doubt.startswith("fleet Europe: its projection ends in 2030") for doubt in study.check())


@needs_samples
@pytest.mark.filterwarnings("ignore:fleet .* its projection ends in 2035")
def test_a_real_iea_export():
    file = str(OUTSIDE / "data" / "samples" / "IEA Global EV Data 2024.csv")
    table = pd.read_csv(file).query(
        "region == 'USA' and mode == 'Cars' and parameter == 'EV stock' and powertrain in ('BEV', 'PHEV')"
    )
    stock = table.groupby(["category", "year"])["value"].sum()
    fleet = bo.load_study(
        "us-china-europe-2026", {"market.iea": file, "market.spread": 0, "zones.EU.fleet": "Europe"}
    ).tree.market.fleets[0]
    assert (fleet.base_year, sum(fleet.batteries_by_age)) == (2023, approx(stock["Historical", 2023]))
    assert sorted([fleet.low_stock[2035], fleet.high_stock[2035]]) == approx(sorted(stock[:, 2035]))
    with pytest.raises(bo.InputError, match="did you mean 'Europe'"):
        bo.load_study("us-china-europe-2026", {"market.iea": file, "zones.EU.fleet": "Europa"})
