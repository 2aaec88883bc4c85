"""The data set outlook-2026 and its ready study, and the studies that were written for its first edition."""

import attrs
import numpy as np
import pandas as pd
import pytest
from builders import ROOT, workshop
from pytest import approx

import battopt as bo
from battopt.analysis.price_warnings import unfitting_prices
from battopt.files import dataset
from battopt.files.starter import write_starter
from battopt.uncertainty.market import where_made

READY = "us-china-europe-2026"
FLEETS = {"data": "outlook-2026", "zones.US.market_share": 1.0, "zones.China.market_share": 1.0}
ONE = {"tree.demand_branches": 1, "tree.price_branches": 1}


def plain(**changes):
    return bo.load_study("us-china", FLEETS | ONE | changes)


def shipped(data, table):
    return [dict(row) for row in dataset.built_in(data).tables[table]]


def lfp_share(study, fleet, year, outlook="LFP-holds"):
    shares = next(each for each in study.tree.market.fleets if each.name == fleet).chemistry_shares[outlook]["LFP"]
    return np.interp(year, *zip(*sorted(shares.items())))


def unfit(study):
    return " ".join(warning for warning in study.check() if "do not fit their metals" in warning)


def test_the_comparison_page_is_what_its_script_gives(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    import today_figures

    assert today_figures.tables() in (ROOT / "docs" / "today.md").read_text(encoding="utf-8")


def test_the_ready_study_has_no_warning_and_the_data_set_forces_nothing():
    assert bo.load_study(READY).check() == plain().check() == []
    assert (plain().policies, plain().chain.existing_plants, plain().chain.lasting) == ((), (), {})


def test_no_european_waste_reaches_china_and_direct_recycling_waits():
    solution = bo.load_study(READY, ONE | {"market.outlooks": ["LFP-holds"], "market.lifespan": "default"}).solve(
        gap=5e-3
    )
    lanes = solution.transport.query("year > 2026")
    waste = lanes[(lanes["cargo"] == "batteries") | lanes["item"].str.contains("black_mass")]
    assert set(waste.query("destination == 'China'")["origin"]) == {"US"}
    assert set(waste.query("destination == 'China'")["cargo"]) == {"materials"}
    for grade in "NMC622", "NMC811":  # the US sends on no more than its own batteries and scrap give
        own_t = solution.flows.query(f"flow == 'collected' and zone == 'US' and item.str.startswith('{grade}')")
        sent_t = waste.query(f"destination == 'China' and item == '{grade} black_mass'")
        assert sent_t["mass_t"].sum() <= 0.6 * own_t["mass_t"].sum()
    assert solution.plan.installed_t("China", "shredding", 2026) >= 3.6e6 * (1 - 1e-9)
    assert not any(solution.plan.installed_t(zone, "direct", 2035) for zone in solution.chain.zone_names)
    assert solution.replay().audit_violations == 0


@pytest.mark.parametrize("chemistry", ["NMC532", "NMC811", "LFP"])
def test_the_two_steps_give_and_cost_what_hydro_does(chemistry):
    chain, mass = plain().chain, f"{chemistry} black_mass"
    hydro, shredding, refining = (chain.recyclers[name] for name in ("hydro", "shredding", "refining"))
    kg, zone = shredding.yields[chemistry][mass], chain.zone("US")
    both = {**shredding.yields[chemistry], **{name: kg * share for name, share in refining.yields[mass].items()}}
    assert both == approx({**hydro.yields[chemistry], mass: kg}, rel=1e-4)
    two = shredding.variable_cost_usd_per_kg(chain, zone, chemistry) + kg * refining.variable_cost_usd_per_kg(
        chain, zone, mass
    )
    assert two == approx(hydro.variable_cost_usd_per_kg(chain, zone, chemistry), rel=1e-4)
    plants = [chain.facility(n).annual_cost_usd(zone, t) for n, t in (("shredding", 5e4), ("refining", 0.58 * 5e4))]
    assert sum(plants) == approx(chain.facility("hydro").annual_cost_usd(zone, 5e4), rel=1e-4)


# Prices that fit their metals


def test_the_papers_prices_do_not_fit():
    assert "lithium_carbonate at 14.7 USD/kg, with metals worth 6" in unfit(bo.load_study("us"))


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"scale.prices.LFP": 3.9}, "LFP at 14.6"),
        ({"scale.prices.lithium_carbonate.virgin": 2}, "lithium_carbonate at 14.9"),
        ({"scale.prices.NMC622.virgin": 0.5}, "NMC622 at 7.44"),
        ({"scale.prices.copper.recovered": 0.3}, "recovered copper"),
        ({"scale.metals.Li": 2.6}, "lithium_carbonate at 7.43"),
        ({"rows.prices": [{"material": "black_mass", "market": "recovered", "usd_per_kg": 4}]}, "LFP black_mass"),
        ({"rows.feed_prices": [{"feed": "scrap", "usd_per_kg": 6}]}, "LFP scrap as feed"),
    ],
)
def test_a_price_that_does_not_fit_is_named(changes, named):
    assert named in unfit(plain(**changes))


def test_the_quotes_of_another_date_fit_too():
    """August 2026. Nickel and cobalt are what their sulfates imply."""
    metals = {"Li": 19.53 / 0.188, "Ni": 4.05 / 0.22, "Co": 9.87 / 0.205}
    chain = plain().chain
    moved = dict(zip(chain.material_names, chain.material_prices(np.array([*(chain.metals | metals).values()]))[0]))
    quotes = moved | {"LFP": 7.29, "NMC622": 23.26, "NMC811": 26.59, "NCA": 25.94, "lithium_carbonate": 19.53}
    materials = [
        attrs.evolve(m, usd_per_kg=m.usd_per_kg and quotes[m.name], recovered_usd_per_kg=None if m.usd_per_kg else 0.0)
        for m in chain.materials
    ]
    warnings = " ".join(unfitting_prices(attrs.evolve(chain, materials=materials, metals=chain.metals | metals)))
    assert all(f" {name} at" not in warnings for name in ("LFP", "NMC622", "NMC811", "NCA", "lithium_carbonate"))


def test_a_chain_built_in_python_is_checked_too():
    study = workshop()
    dear = attrs.evolve(study.chain, metals={"Co": 100.0})
    assert (unfit(study), "powder at 10 USD/kg, with metals worth 25" in unfit(attrs.evolve(study, chain=dear))) == (
        "",
        True,
    )


# Where cells are made, and how long they last


def test_a_zone_makes_its_own_mix_first():
    sold_t = np.array([[90.0, 10.0], [20.0, 80.0]])
    assert where_made(sold_t, np.array([0.25, 0.7])) == approx(np.array([[45, 5], [20 + 36, 80 + 4]]))
    assert where_made(0 * sold_t, np.array([0.25, 0.7])).tolist() == [[0, 0], [0, 0]]


def test_production_shares_move_demand_and_scrap_but_not_retirements():
    shares = {"zones.US.production_share": 0.0, "zones.China.production_share": 0.9}
    sold, made = (plain(**changes).futures.central_path() for changes in ({}, shares))
    assert made.supply_t == approx(sold.supply_t)
    assert made.demand_t[:, 1].sum(axis=1) == approx(0.9 * sold.demand_t.sum(axis=(1, 2)))
    assert made.with_scrap().supply_t[:, 0] == approx(sold.supply_t[:, 0])
    with pytest.raises(bo.InputError, match=r"sum to 1\.4"):
        plain(**shares | {"zones.US.production_share": 0.5})
    with pytest.raises(bo.InputError, match="give one to China too"):
        plain(**{"zones.US.production_share": 0.07})
    with pytest.raises(bo.InputError, match="use one of them"):
        plain(**shares | {"zones.US.cell_weight": 1})


@pytest.mark.parametrize("model", ["bands", "reverting"])
def test_two_lifespans_are_the_mean_of_each_alone(model):
    names, chosen = ["default", "sold_2005_2019"], {"market.price_model": model}
    both, *each = (plain(**chosen, **{"market.lifespan": life}).futures for life in (names, *names))
    assert 2 * both.mean_path().supply_t == approx(sum(futures.mean_path().supply_t for futures in each))
    drawn_t = np.array([both.draw(np.random.default_rng(seed)).supply_t[0].sum() for seed in range(100)])
    assert np.mean(drawn_t > both.mean_path().supply_t[0].sum()) == approx(0.5, abs=0.15)
    longer = bo.sim.OutOfSample([bo.sim.LongerLife(30)]).prepare(both)
    assert not longer.mean_path().supply_t[:5].any()


# Studies that were written for the first edition


def test_a_plan_and_a_large_tree_still_load():
    plan = pd.DataFrame({"zone": "China", "facility": ["pyro", "direct", "cathode_NCA"], "year": 2026, "capacity": 4e3})
    assert plain().read_plan(plan).installed_t("China", "direct", 2030) == 4e3
    with pytest.warns(bo.InputWarning, match="only in the first stage"):
        assert plain(**{"tree.demand_branches": 10, "tree.price_branches": 10}).size.scenarios == 40_000


@pytest.mark.parametrize(
    "table", ["facilities", "facility_costs", "recycling_yields", "recycling_inputs", "metal_content"]
)
def test_a_table_that_knows_nothing_of_shredding(table):
    with pytest.warns(bo.InputWarning, match=f"left out, since your {table}"):
        study = plain(**{f"tables.{table}": shipped("paper", table)})
    assert list(study.chain.recyclers) == ["pyro", "hydro", "direct"]
    assert study.with_settings({"tree.price_branches": 2}).chain == study.chain


@pytest.mark.parametrize("table", ["facilities", "recycling_yields", "metal_content"])
def test_a_table_that_does(table):
    assert plain(**{f"tables.{table}": shipped("outlook-2026", table)}).chain == plain().chain


def test_a_shredder_of_the_studys_own_is_not_mixed_with_the_built_in_one():
    own = {"facility": "shredding", "step": "recycling", "max_capacity_t_per_year": 5e4, "usd_per_kg": 0.1}
    rows = {
        "facilities": [own],
        "recycling_yields": [{"facility": "shredding", "chemistry": "LFP", "material": "copper", "kg_per_kg": 0.1}],
    }
    costs = {"investment_usd": 1e7, "reference_t_per_year": 1e4, "exponent": 0.6, "lifetime_years": 10}
    rows["facility_investments"] = [{"facility": "shredding", "interest_rate": 0.1, "fixed_usd_per_year": 0} | costs]
    with pytest.warns(bo.InputWarning, match="you define shredding"):
        assert plain(rows=rows).chain.recyclers["shredding"].yields == {"LFP": {"copper": 0.1}}


def test_a_table_of_lifespans_with_only_the_default():
    own = [row for row in shipped("paper", "lifespans") if row["lifespan"] == "default"]
    assert plain(**{"tables.lifespans": own}).tree == plain(**{"market.lifespan": "default"}).tree


def test_a_lifespan_of_the_studys_own_holds_in_every_scenario():
    rows = [{"lifespan": "default", "age_years": age, "hazard": 0} for age in range(1, 26)]
    with pytest.warns(bo.InputWarning, match="holds in every scenario"):
        assert not plain(**{"rows.lifespans": rows}).futures.mean_path().supply_t[:5].any()


@pytest.mark.parametrize(
    "changes",
    [{"economics.recovered_values": "virgin"}, {"tables.prices": shipped("paper", "prices")}],
    ids=["virgin", "table"],
)
def test_other_prices_are_told_of_the_resale_rate(changes):
    with pytest.warns(bo.InputWarning, match="resale_rate is 1"):
        plain(**changes)


def test_a_fleet_under_another_name_keeps_its_zones_mix():
    tables = "fleet_by_age", "ev_stock", "bev_shares"
    rows = {
        t: [row | {"fleet": "Europe"} for row in shipped("outlook-2026", t) if row["fleet"] == "EU"] for t in tables
    }
    assert lfp_share(bo.load_study(READY, {"rows": rows, "zones.EU.fleet": "Europe"}), "Europe", 2022) == 0.028


def test_a_further_fleet_is_told_of_the_excluded_chemistries():
    with pytest.warns(bo.InputWarning, match="fleet World has the world's chemistry mix, and its NMC111"):
        bo.load_study(READY, {"zones.Korea": {"market_share": 0.01, "production_share": 0.06}})


def test_a_median_beyond_the_built_in_band():
    row = {"metal": "Cu", "projection": "low", "statistic": "median", "year": 2035, "usd_per_kg": 7.0}
    with pytest.warns(bo.InputWarning, match="built-in lower price of Cu is moved"):
        band = plain(**{"rows.metal_prices": [row]}).tree.market.prices["Cu"][0]
    assert (band.lower[2035], band.median[2035]) == (7, 7)


def mix(year, fleet=None, **shares):
    return [
        {"fleet": fleet, "outlook": "LFP-holds", "chemistry": c, "year": year, "share": s} for c, s in shares.items()
    ]


def test_rows_of_chemistry_shares():
    assert lfp_share(plain(), "US", 2022) == 0.053
    changed = plain(**{"rows.chemistry_shares": mix(2035, "US", LFP=0.5, NMC622=0.2, NMC811=0.3)})
    assert (lfp_share(changed, "US", 2022), lfp_share(changed, "US", 2035)) == (0.053, 0.5)
    whole = plain(**{"rows.chemistry_shares": mix(2030, "US", LFP=0.4, NCA=0.6)})
    assert (lfp_share(whole, "US", 2022), lfp_share(whole, "China", 2022)) == (0.4, 0.46)
    for_all = plain(**{"rows.chemistry_shares": mix(2035, LFP=0.55, NMC811=0.34)})
    assert lfp_share(for_all, "US", 2035) == lfp_share(for_all, "China", 2035) == 0.55
    assert lfp_share(for_all, "US", 2022) == 0.053
    with pytest.raises(bo.InputError, match="sum to"):
        plain(**{"rows.chemistry_shares": mix(2035, "US", LFP=0.5)})


@pytest.mark.parametrize("edit", ["the new tables are missing", "a price is changed"])
def test_a_copy_of_the_data_keeps_the_bands(tmp_path, edit):
    write_starter(tmp_path, "outlook-2026", workbook=False)
    assert "revert" in repr(bo.load_study(tmp_path))
    if "missing" in edit:
        for name in "trends", "dynamics", "correlations":
            (tmp_path / "data" / f"price_{name}.csv").unlink()
    else:
        prices = tmp_path / "data" / "metal_prices.csv"
        prices.write_text(
            prices.read_text(encoding="utf-8").replace("Co,high,upper,2035,", "Co,high,upper,2035,1"), encoding="utf-8"
        )
    assert "within their bands" in repr(bo.load_study(tmp_path))
