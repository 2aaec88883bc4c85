"""Values from a separate, literal implementation of the paper's equations, and from the EverBatt 2020 workbook."""

import attrs
import pandas as pd
import pytest
from builders import DATA, long
from pytest import approx

import battopt as bo

EVERBATT = pd.read_csv(DATA / "everbatt_2020.csv")


def study(name, demand=3, price=3, **changes):
    return bo.load_study(name, {"tree.demand_branches": demand, "tree.price_branches": price} | changes)


@pytest.fixture(scope="module")
def chain():
    return bo.load_study("us-china").chain


@pytest.mark.parametrize(
    ("outlook", "demand_z", "price_z", "supply", "demand", "prices"),
    [
        (
            "NCX",
            (0, 0, 0),
            0,
            (290_764, 13_192_262),
            (8_562_163, 43_180_173),
            (55.4657, 24.1660, 115.4441, 2.8962, 7.7680),
        ),
        (
            "LFP",
            (1, -1, 1),
            0.3,
            (317_768, 20_127_260),
            (14_604_350, 69_792_693),
            (97.6749, 42.4022, 251.0732, 4.8474, 11.5801),
        ),
    ],
)
def test_world_supply_demand_and_prices(outlook, demand_z, price_z, supply, demand, prices):
    path = bo.load_study("us", {"zones.US.market_share": 1, "zones.US.fleet": "World"}).futures.path(
        outlook, demand_z, price_z
    )
    assert path.supply_t.sum(axis=(1, 2))[[9, 29]] == approx(supply, abs=0.6)
    assert path.demand_t.sum(axis=(1, 2))[[9, 29]] == approx(demand, abs=0.6)
    assert path.metal_usd_per_kg[9, 0] == approx(prices, abs=6e-5)


@pytest.mark.parametrize(
    ("zone", "name", "full", "tenth", "variable"),
    [
        ("US", "pyro", 128_343_929, 36_643_952, 0.296992),
        ("US", "hydro", 78_677_066, 21_822_925, 0.552549),
        ("US", "direct", 76_053_439, 24_359_739, 1.970519),
        ("China", "direct", 28_074_780, 12_860_115, 2.001394),
        ("China", "cathode_NMC622", 7_186_113, 6_111_221, 1.251407),
    ],
)
def test_plant_and_variable_costs(chain, zone, name, full, tenth, variable):
    facility, zone = chain.facility(name), chain.zone(zone)
    size, process = facility.max_capacity_t_per_year, facility.process
    assert [facility.annual_cost_usd(zone, y) for y in (size, size / 10)] == approx([full, tenth], abs=0.6)
    assert chain.recipe_usd_per_kg(process.recipe if name in chain.lines else process.recipe("NMC622"), zone) == approx(
        variable, abs=6e-7
    )


def test_freight(chain):
    assert [(lane.batteries_usd_per_kg, lane.materials_usd_per_kg) for lane in chain.lanes] == [
        approx((0.187151, 0.181578), abs=6e-7)
    ] * 2


@pytest.mark.parametrize(
    ("name", "totals"), [("us", (1430.6805, 16.533, 1064.44)), ("us-china", (5007.3817, 57.867, 3725.55))]
)
def test_no_recycling(name, totals):
    nothing = study(name).evaluate(bo.Plan())
    for found in (nothing, nothing.no_recycling):
        assert found.expected_cost_usd / 1e9 == approx(totals[0], abs=6e-5)
        assert (found.energy_mj / 1e12, found.ghg_t_co2e / 1e6) == approx(totals[1:], rel=4e-5)


@pytest.mark.parametrize(
    ("branches", "cost", "impacts"), [(1, 4311.5714, (53.36, 3451.2)), (3, 4594.6698, (54.96, 3554.7))]
)
def test_fixed_plan(branches, cost, impacts):
    found = study("us-china", branches, branches).evaluate(DATA / "plan.csv")
    assert (found.expected_cost_usd / 1e9, found.planning_cost_usd / 1e9) == approx((cost, 40.7605), abs=6e-5)
    assert (found.energy_mj / 1e12, found.ghg_t_co2e / 1e6) == approx(impacts, rel=1e-4)
    assert found.costs["discounted_cost_usd"].sum() == approx(found.expected_cost_usd, rel=1e-10)


DR0 = {"facilities.exclude": ["direct"]}
GRANT = {"policies": [{"kind": "capacity_grant", "zone": "US", "capacity_t_per_year": 5e6, "from_year": 2031}]}
CREDIT = {"policies": [{"kind": "production_credit", "zone": "US", "usd_per_kg": 1.0}]}


@pytest.mark.parametrize(
    ("name", "tree", "changes", "low", "high"),
    [
        ("us", (3, 3), DR0, 1341.01, 1341.31),
        ("us", (3, 3), {}, 1324.33, 1324.70),
        *long(("us-china", (3, 3), DR0, 4614.92, 4615.19)),
        ("us-china", (3, 3), {}, 4585.75, 4586.19),
        ("us-china", (2, 1), GRANT, 4630.73, 4631.43),
        ("us-china", (2, 1), CREDIT, 4584.88, 4585.63),
        ("us", (1, 1), {"zones.US.market_share": 0.01}, 62.1810, 62.1813),
    ],
)
def test_optimum(name, tree, changes, low, high):
    solution = study(name, *tree, **changes).solve()
    assert solution.status == "optimal"
    assert solution.gap <= 1e-4
    assert low <= solution.expected_cost_usd / 1e9 <= high * (1 + 1e-4)
    assert solution.lower_bound_usd / 1e9 <= high


def rows(quantity):
    return list(EVERBATT[EVERBATT["quantity"] == quantity].itertuples())


def test_everbatt_recycling_cost(chain):
    # The workbook rounds each machine's rate up to 0.1 t/h, which weighs most on small plants.
    allowed = {1000: 0.145, 10_000: 0.012, 50_000: 0.004, 100_000: 0.004}
    for row in rows("recycling_cost"):
        facility, zone, size = chain.facility(row.process), chain.zone(row.zone), row.throughput_t_per_yr
        cost = facility.annual_cost_usd(zone, size) / size / 1000 + facility.process.variable_cost_usd_per_kg(
            chain, zone, row.chemistry
        )
        assert -allowed[size] < cost / row.value - 1 < 0.001, row


def test_everbatt_recycling_impacts(chain):
    for quantity, field in ("recycling_energy", "energy_mj"), ("recycling_ghg", "ghg_kg_co2e"):
        for row in rows(quantity):
            footprint = chain.recyclers[row.process].recipe(row.chemistry).footprint(chain, chain.zone(row.zone))
            assert getattr(footprint, field) == approx(row.value, rel=2e-3), row


def test_everbatt_recycling_revenue():
    chain = bo.load_study("us", {"economics.recovered_values": "recovered"}).chain
    for row in rows("recycling_revenue"):
        yields = chain.recyclers[row.process].yields[row.chemistry]
        assert sum(kg * chain.material(name).value_usd_per_kg for name, kg in yields.items()) == approx(
            row.value, rel=1e-4
        ), row


def test_everbatt_cathode_cost(chain):
    for row in rows("virgin_cathode_cost"):
        # For cathode lines the workbook has 0.9 in China, where the paper has 0.6 throughout.
        zone = attrs.evolve(chain.zone(row.zone), equipment_multiplier={"US": 1.0, "China": 0.9}[row.zone])
        facility, size = chain.facility(f"cathode_{row.chemistry}"), row.throughput_t_per_yr
        recipe = bo.Recipe(facility.process.precursors, facility.process.recipe.utilities)
        assert facility.annual_cost_usd(zone, size) / size / 1000 + chain.recipe_usd_per_kg(recipe, zone) == approx(
            row.value, rel=0.04
        ), row


def test_everbatt_cell_impacts(chain):
    """The workbook adds the cell plant, which battopt leaves out: 41.1021 MJ/kg for NMC622, 17.6% of it power."""
    for quantity, field in ("virgin_cell_energy", "energy_mj"), ("virgin_cell_ghg", "ghg_kg_co2e"):
        for row in (row for row in rows(quantity) if row.chemistry == "NMC622"):
            recipe = bo.Recipe(
                chain.chemistry("NMC622").inputs, {"electricity": 41.1021 * 0.176, "natural_gas": 41.1021 * 0.824}
            )
            assert getattr(recipe.footprint(chain, chain.zone(row.zone)), field) == approx(row.value, rel=2e-3), row


def test_a_pilot_of_direct_recycling():
    fast, never = bo.LearningCurve("fast", 0.5, [3.0, 0.8, 0.0]), bo.LearningCurve("never", 0.5, [4.0, 4.0, 4.0])

    def solved(*curves, start=None):
        return study("us", 1, 1).with_learning(bo.Learning("direct", [100e3, 500e3, 2e6], curves)).solve(start=start)

    def direct_mt(plan):
        return [plan.installed_t("US", "direct", year) / 1e6 for year in (2031, 2036, 2041, 2046)]

    pilot = solved(fast, never)
    if_fast, if_never = (solved(attrs.evolve(each, probability=1), start=pilot) for each in (fast, never))
    known = [
        (if_fast.objective_usd + if_never.objective_usd) / 2,
        (if_fast.lower_bound_usd + if_never.lower_bound_usd) / 2,
    ]
    for (cost_usd, bound_usd), (low, high) in (
        ((pilot.objective_usd, pilot.lower_bound_usd), (1253.004, 1253.441)),
        (known, (1251.832, 1252.310)),
        ((if_fast.objective_usd, if_fast.lower_bound_usd), (1246.308, 1246.832)),
    ):
        assert low <= cost_usd / 1e9 <= high
        assert cost_usd * (1 - 1e-4) <= bound_usd <= cost_usd
    assert direct_mt(pilot.plan.along("fast")) == approx([0, 0.1, 1.3, 2.8], rel=0.08)
    assert direct_mt(pilot.plan.along("never")) == approx([0, 0.1, 0.1, 0.1])
    assert direct_mt(if_never.plan) == [0] * 4
