"""Networks of sites, against hand calculations and against SCIP on a model of its own."""

import math

import attrs
import pytest
from builders import long
from networks import (
    METHODS,
    LiteralModel,
    cost_usd,
    lasting,
    mass_t,
    optimum_of_pyomo_usd,
    proven,
    proven_or_named,
    random_network,
    spoke_and_hub,
    with_chain,
    with_part,
)
from pytest import approx

import battopt as bo
from battopt import sim

BOTH_USD = 20_000 + 100_000 + 10_000 + 10_000 - 600_000  # the optimum of `spoke_and_hub`
SPOKE_USD = 20_000 + 10_000 - 50 * 2_000  # with the black mass sold
BOTH = bo.Plan({("Near", "spoke", 2030): 100, ("Far", "hub", 2030): 50})

# Random networks


def figures(solution):
    return [solution.expected_cost_usd, solution.npv_usd, solution.investment_usd, solution.irr or 0.0]


def near(usd, gap=1e-5):
    return approx(usd, rel=gap, abs=5)


@pytest.mark.filterwarnings("ignore::battopt.InputWarning")
@pytest.mark.parametrize("seed", [0, 2, 3, 10, *long(1, *range(4, 10), *range(11, 56), *range(57, 71))])
def test_every_method_agrees_with_scip_on_the_documented_equations(seed, tmp_path):
    pytest.importorskip("pyscipopt")
    study = random_network(seed)
    optimum_usd, has_budget = LiteralModel(study).optimum_usd(), any(p.kind == "budget" for p in study.policies)
    for method in reversed(METHODS[: 3 - has_budget]):
        if optimum_usd is None:
            with pytest.raises(bo.InfeasibleError):
                study.solve(method=method)
            continue
        solution = study.solve(method=method, gap=1e-6)
        assert (method, solution.status, solution.expected_cost_usd) == (method, "optimal", near(optimum_usd))
        assert solution.lower_bound_usd <= optimum_usd + 1e-6 * abs(optimum_usd) + 5
    if optimum_usd is None:
        return
    cost, replay = solution.expected_cost_usd, solution.replay(progress=False)
    assert (replay.audit.to_dict("records"), replay.mean_cost_usd) == ([], near(cost, 1e-7))

    existing_usd = LiteralModel(study, builds=False).optimum_usd()
    nothing_usd = LiteralModel(study, builds=False, has_existing=False).optimum_usd()
    assert solution.saving_usd == (None if nothing_usd is None else near(nothing_usd - cost))
    assert solution.npv_usd == near((existing_usd or 0.0) - cost)
    assert replay.cash_flows.npv_usd == near(solution.npv_usd)
    cash = solution.cash_flows.expected
    assert cash["net_usd"] @ cash["year"].map(LiteralModel(study).weight) == near(solution.npv_usd)

    solution.save(tmp_path / "result", report=False)
    plans = [solution.plan, tmp_path / "result" / "capacity.csv"]
    if len(study.chain.lasting) == len(study.chain.facilities):  # the list has only plants that last
        plans.append(solution.plants[["plant", "zone", "facility", "opening_year", "capacity_t_per_year"]])
    for again in bo.load(tmp_path / "result"), *map(study.evaluate, plans):
        assert figures(again) == approx(figures(solution), rel=1e-6, abs=1e-4)


@pytest.mark.parametrize("seed", [1, *long(0, *range(2, 10))])
def test_the_pyomo_model_has_the_same_optimum(seed):
    pytest.importorskip("pyscipopt")
    study = random_network(seed)
    optimum_usd = LiteralModel(study).optimum_usd()
    assert optimum_of_pyomo_usd(study) == (optimum_usd and near(optimum_usd))


# The chain, by hand


def test_a_spoke_feeds_a_hub():
    """See `spoke_and_hub`."""
    solution = proven(spoke_and_hub(), BOTH_USD)
    assert dict(solution.plan.capacity_t_per_year) == approx(dict(BOTH.capacity_t_per_year))
    assert (mass_t(solution, "recycled"), mass_t(solution, "refined")) == (approx([100]), approx([50]))
    assert (solution.investment_usd, solution.npv_usd, solution.saving_usd) == approx((120_000, -BOTH_USD, -BOTH_USD))


@pytest.mark.parametrize("cobalt", [20, 30])
def test_black_mass_sells_at_its_payable_whatever_the_resale_rate(cobalt):
    """Salt at 30% of its price brings 3,600 USD for a tonne of black mass, which does not pay for the hub."""
    node = bo.ScenarioNode("sure", supply_t={("Town", "A"): 100}, metal_usd_per_kg={"Co": cobalt})
    proven(with_chain(spoke_and_hub(tree=node), resale_rate=0.3), 20_000 + 10_000 - 50_000 * 0.2 * 0.5 * cobalt)


@pytest.mark.parametrize(
    ("price", "cobalt", "feed_usd"),
    [
        ({"usd_per_kg": 1.5}, 20, 150_000),
        ({"usd_per_kg": -1.5}, 20, -150_000),
        ({"payables": {"Co": 0.4}}, 20, 100_000 * 0.5 * 0.2 * 0.4 * 20),
        ({"payables": {"Co": 0.4}, "usd_per_kg": -0.5}, 35, 100_000 * (0.5 * 0.2 * 0.4 * 35 - 0.5)),
    ],
)
def test_feed_is_paid_for_or_charged_and_follows_metal_prices(price, cobalt, feed_usd):
    """A kg of battery holds 0.5 kg of powder with 20% of cobalt."""
    node = bo.ScenarioNode("sure", supply_t={("Town", "A"): 100}, metal_usd_per_kg={"Co": cobalt})
    solution = proven(with_part(spoke_and_hub(tree=node), "chemistries", "A", **price), BOTH_USD + feed_usd)
    assert cost_usd(solution, "feed") == approx(feed_usd)


def test_a_merchant_leaves_feed_that_is_too_dear():
    """The chain earns 4.6 USD for each kg."""
    solution = proven(with_part(spoke_and_hub(), "chemistries", "A", usd_per_kg=4.7), 0)
    assert (mass_t(solution, "uncollected"), solution.investment_usd, solution.irr) == (approx([100]), 0, None)


def test_a_merchant_has_its_share_of_what_is_collected():
    """Half of 80% is 40 t, and each tonne brings 6,000 - 100 - 100 - 100 - 500 USD."""
    study = spoke_and_hub(bo.CollectionRate(share=0.8), bo.Merchant(share=0.5))
    assert mass_t(proven(study, 60_000 - 40 * 5_200), "collected") == approx([40])


def test_a_fee_for_taking_feed_cannot_be_earned_by_hoarding_it():
    """With nothing built, only the 30 t that the Town can hold earn their 1,000 USD."""
    study = with_part(spoke_and_hub(years=3), "chemistries", "A", usd_per_kg=-1)
    assert study.evaluate(bo.Plan()).expected_cost_usd == 0
    assert with_part(study, "zones", "Town", storage_t=30).evaluate(bo.Plan()).expected_cost_usd == approx(-30_000)


def test_scrap_follows_cell_output_by_year_with_its_own_yield_price_and_freight():
    """400 t of cells a year give 0, 40, 40 and 20 t of scrap, and so 80 t of black mass, which is sold."""
    study = spoke_and_hub(years=4, tree=bo.ScenarioNode("sure", demand_t={("Town", "A"): 400}))
    (cells,) = study.chain.chemistries
    study = with_chain(
        study,
        chemistries=[cells, cells.scrap({2031: 0.1, 2033: 0.05}, usd_per_kg=0.3)],
        lanes=[bo.Lane("Town", "Near", 0.1, 9, scrap_usd_per_kg=0.05)],
    )
    shred = bo.RecyclingProcess({"A": {"black mass": 0.5}, "A scrap": {"black mass": 0.8}})
    study = with_part(study, "facilities", "spoke", process=shred)
    solution = proven(study, 4 * 200 * 10_000 + 10_000 + 40 * 100 + 100 * (300 + 50) - 80 * 2_000)
    assert mass_t(solution, "recycled") == approx([0, 40, 40, 20])


def test_bought_black_mass_fills_the_hub():
    """Each of 30 t costs 2,000 + 500 USD and 1,000 of capacity, and brings 12,000. The dearer offer does not pay."""
    offers = [bo.Purchase("Far", material="black_mass", t_per_year=30, premium_usd_per_kg=usd) for usd in (0.5, 9.5)]
    solution = proven(spoke_and_hub(*offers), BOTH_USD - 30 * 8_500)
    assert mass_t(solution, "intermediate_bought") == approx([30])


@pytest.mark.parametrize(
    ("lever", "usd"),
    [
        (bo.Tariff(goods="black_mass", usd_per_kg=1), BOTH_USD + 50_000),
        (bo.Tariff(goods="black_mass", usd_per_kg=8), SPOKE_USD),
        (bo.Tariff(goods="A", usd_per_kg=1), BOTH_USD + 100_000),
        (bo.TradeBan(goods="black_mass"), SPOKE_USD),
        (bo.TradeBan(goods="black mass", cargo="materials"), SPOKE_USD),
        (bo.Quota(goods="black_mass", t_per_year=20), SPOKE_USD + 50_000 - 20 * (12_000 - 2_000 - 200 - 1_000)),
        (bo.ProductionCredit(usd_per_kg=1), BOTH_USD - 100_000),
        (bo.GateFee(usd_per_kg=1), BOTH_USD + 100_000),
        (bo.DisassemblyCost(usd_per_kg=1), BOTH_USD + 100_000),
        (bo.PackagingCost(usd_per_kg=1), BOTH_USD + 100_000),
        (bo.BatteryStorage(usd_per_kg_year=1, limit_t=0, disposal_usd_per_kg=1), BOTH_USD),
        (bo.CarbonPrice(usd_per_t_co2e=100), BOTH_USD),
        (bo.OpenLoop(), BOTH_USD),
        (bo.PriceShock(factor=6), 30_000 - 50 * 12_000),
        (bo.RecoveredValue(material="salt", usd_per_kg=40), BOTH_USD - 20 * 10_000),
        (bo.RecoveredValue(material="black mass", usd_per_kg=11), 30_000 - 50 * 11_000),
        (bo.CommittedCapacity("Far", facility="hub", capacity_t_per_year=130), BOTH_USD + 50_000 + 80 * 1_000),
        (bo.CapacityCeiling("Near", capacity_t_per_year=40), 60_000 - 40 * 5_200),
        (bo.AvailableFrom(facility="hub", from_year=2031), SPOKE_USD),
    ],
    ids=lambda each: getattr(each, "kind", ""),
)
def test_each_lever_on_a_spoke_and_a_hub(lever, usd):
    """Payments on batteries are made once, at the spoke. The hub gains 390,000 USD, or 7.8 for each kg."""
    proven(spoke_and_hub(lever), usd)


def test_black_mass_waits_in_a_store_for_a_better_price():
    """It is worth 2,000 USD/t and then 4,000. Holding costs 25% of 2,000, and there is room for 30 of the 50 t."""
    node = bo.ScenarioNode("sure", supply_t={("Town", "A"): [100, 0]}, metal_usd_per_kg={"Co": [20, 40]})
    study = spoke_and_hub(bo.TradeBan("Far"), years=2, tree=node)
    proven(study, SPOKE_USD)
    solution = proven(with_part(study, "zones", "Near", storage_t=30), SPOKE_USD - 30 * (2_000 - 500))
    assert mass_t(solution, "sold") == approx([20, 30])


def test_a_backlog_is_worked_off_by_smaller_plants():
    """All 100 t come in the first of four years and must be collected. A plant for 25 t a year is enough."""
    study = with_part(spoke_and_hub(years=4, supply_t=[100, 0, 0, 0]), "zones", "Town", storage_t=1e12)
    solution = proven(attrs.evolve(study, policies=[]), 60_000 + 25 * 100 + 12.5 * 1_000 + 20_000 - 600_000)
    assert mass_t(solution, "recycled") == approx([25] * 4)


def test_a_chain_three_plants_deep():
    """The hub's 20 t of salt give 10 t of metal at 100 USD/kg, in a plant of 500 USD for each tonne."""
    study = spoke_and_hub()
    refinery = lasting("refinery", bo.RecyclingProcess({"salt": {"metal": 0.5}}), 500)
    chain = study.chain
    study = with_chain(
        study, materials=[*chain.materials, bo.Material("metal", 100)], facilities=[*chain.facilities, refinery]
    )
    solution = proven(
        with_part(study, "zones", "Far", facilities=["hub", "refinery"]), BOTH_USD + 600_000 - 1e6 + 10_000
    )
    assert mass_t(solution, "refined") == approx([50 + 20])


def looping(back):
    process = bo.RecyclingProcess({"black mass": {"salt": 0.4, "black mass": back}})
    return with_part(spoke_and_hub(), "facilities", "hub", process=process)


def test_a_loop_that_loses_mass():
    """A fifth comes back, so the hub treats 50 / 0.8 = 62.5 t, and makes 25 t of salt."""
    solution = proven(looping(0.2), 20_000 + 50_000 + 62_500 + 20_000 - 25 * 30_000)
    assert mass_t(solution, "refined") == approx([62.5])


def test_a_loop_between_two_sites():
    """The hub sends a fifth back to the spoke as residue, at 100 USD/t, and half of that returns as black mass."""
    chain, refined = spoke_and_hub().chain, 50 / 0.9
    study = with_chain(
        spoke_and_hub(),
        materials=[*chain.materials, bo.Material("residue", None, 0)],
        lanes=[*chain.lanes, bo.Lane("Far", "Near", 9, 0.1)],
        facilities=[
            lasting("spoke", bo.RecyclingProcess({"A": {"black mass": 0.5}, "residue": {"black mass": 0.5}}), 100),
            lasting("hub", bo.RecyclingProcess({"black mass": {"salt": 0.4, "residue": 0.2}}), 1_000),
        ],
    )
    proven(study, 100 * (100 + 100) + refined * (0.2 * (100 + 100) + 200 + 1_000 - 12_000))


def test_recycled_content_is_traced_through_black_mass_to_a_cathode_line():
    """The 20 t of salt hold 10 t of cobalt, and give 40 t of precursor and so 50 t of powder, which keeps it all.

    Cells need 100 t of powder with 20 t of cobalt. A rule of 80% leaves 6 t short, at 100 USD/kg.
    """
    node = bo.ScenarioNode("sure", supply_t={("Town", "A"): 100}, demand_t={("Far", "A"): 200})
    study = spoke_and_hub(bo.RecycledContent("Far", targets={"Co": {2030: 0.8}}, penalty_usd_per_kg=100), tree=node)
    chain = study.chain
    new = [bo.Material("salt", 1, metal_content={"Co": 0.5}), bo.Material("precursor", 20, metal_content={"Co": 0.25})]
    study = with_chain(
        study,
        materials=[*chain.materials[:2], *new],
        conversions=[bo.Conversion("precursor", {"salt": 0.5})],
        facilities=[*chain.facilities, lasting("line", bo.CathodeProcess("powder", {"precursor": 0.8}), 100)],
    )
    study = with_part(study, "zones", "Far", facilities=["hub", "line"])
    solution = proven(study, 120_000 + 20_000 + 50 * 100 + 50 * 10_000 + 6 * 100_000)
    assert mass_t(solution, "content_shortfall") == approx([6])


# Geography


def located(*more, lanes=(), **haulage):
    """On the equator, a Town with spokes 1, 2 and 3 degrees to its east."""
    spokes = [bo.Zone(f"E{east}", latitude=0, longitude=east, facilities=["spoke"]) for east in (3, 1, 2)]
    zones = [bo.Zone("Town", latitude=0, longitude=0, facilities=[]), *spokes, *more]
    chain = attrs.evolve(spoke_and_hub().chain, zones=zones, lanes=lanes).with_lanes(bo.Haulage(0.2, 0.1, **haulage))
    return {(lane.origin, lane.destination): lane for lane in chain.lanes}


def test_lanes_follow_the_great_circle():
    """From Los Angeles airport to JFK is 0.623585 radians, in the worked example of Williams's Aviation Formulary."""
    zones = [
        bo.Zone("LAX", latitude=33 + 57 / 60, longitude=-118 - 24 / 60, facilities=[]),
        bo.Zone("JFK", latitude=40 + 38 / 60, longitude=-73 - 47 / 60, facilities=["spoke"]),
    ]
    chain = attrs.evolve(spoke_and_hub().chain, zones=zones, lanes=[]).with_lanes(bo.Haulage(0.2, 0.1, detour=1.3))
    (lane,) = chain.lanes
    assert (lane.origin, lane.batteries_usd_per_kg) == ("LAX", approx(0.623585 * 6371 * 1.3 * 0.2 / 1000, rel=1e-5))


def test_each_good_goes_to_the_nearest_sites_that_can_use_it():
    lanes = located(bo.Zone("Hub", latitude=0, longitude=9, facilities=["hub"]), nearest=2, detour=1)
    assert set(lanes) == {("Town", "E1"), ("Town", "E2"), ("E1", "Hub"), ("E2", "Hub"), ("E3", "Hub")}
    assert lanes["E2", "Hub"].materials_usd_per_kg == approx(6371 * math.radians(7) * 0.1 / 1000, rel=1e-5)


def test_a_given_lane_wins():
    given = bo.Lane("Town", "E1", 7, 7)
    lanes = located(lanes=[given])
    assert (len(lanes), lanes["Town", "E1"]) == (3, given)


# Bad input


@pytest.mark.parametrize(
    ("latitude", "longitude", "words"),
    [(-119.8, 39.5, "swapped"), (-84.4, 33.7, "swapped"), (95, 120, "out of range"), (40, 240, "out of range")],
)
def test_bad_coordinates_are_named(latitude, longitude, words):
    with pytest.raises(bo.InputError, match=f"latitude {latitude} and longitude {longitude}.*{words}"):
        bo.Zone("Reno", latitude=latitude, longitude=longitude)


def test_swapped_coordinates_that_are_in_range_are_named():
    points = {"Berlin": (52.5, 13.4), "Paris": (48.9, 2.4), "Milan": (45.5, 9.2), "Munich": (11.6, 48.1)}
    zones = [bo.Zone(name, latitude=north, longitude=east) for name, (north, east) in points.items()]
    with pytest.raises(bo.InputError, match="Munich.*swapped"):
        attrs.evolve(spoke_and_hub().chain, zones=zones, lanes=[])


@pytest.mark.parametrize("back", [1.0, 1.1])
def test_a_loop_that_creates_mass_is_named(back):
    with pytest.raises(bo.InputError, match="hub on black mass creates mass"):
        looping(back)


def test_a_plan_at_a_closed_site_is_refused():
    with pytest.raises(bo.InputError, match="Town is not open to hub"):
        spoke_and_hub().evaluate(bo.Plan({("Town", "hub", 2030): 10}))


# Extremes


@pytest.mark.long
def test_with_no_supply_nothing_is_built():
    solution = proven(spoke_and_hub(supply_t=0), 0)
    assert (solution.npv_usd, solution.irr, len(solution.plants)) == (0, None, 0)
    assert "NPV" in solution.page().html()


def test_plants_that_cost_nothing():
    study = spoke_and_hub(bo.Budget(usd=0))
    for name in "spoke", "hub":
        study = with_part(study, "facilities", name, investment=bo.CostCurve())
    assert proven(study, BOTH_USD - 120_000).investment_usd == 0


@pytest.mark.parametrize("budget", [[], [bo.Budget(usd=1e12)], [bo.Budget(usd=120_000)]], ids=str)
@pytest.mark.parametrize(
    ("group", "name", "huge"),
    [("facilities", "hub", "max_capacity_t_per_year"), ("zones", "Near", "storage_t"), ("zones", "Town", "storage_t")],
)
def test_a_huge_figure_changes_nothing_or_is_named(group, name, huge, budget):
    study = with_part(spoke_and_hub(*budget), group, name, **{huge: 1e12})
    if budget:
        proven_or_named(study, BOTH_USD, huge, must_solve=group == "zones")
    else:
        proven(study, BOTH_USD)


@pytest.mark.parametrize("method", METHODS)
def test_feed_that_must_be_collected_and_has_nowhere_to_go_is_infeasible(method):
    with pytest.raises(bo.InfeasibleError, match="storage_t of"):
        spoke_and_hub(bo.CapacityCeiling(capacity_t_per_year=60), merchant=False).solve(method=method)


def test_without_a_merchant_building_nothing_is_no_baseline():
    solution = proven(spoke_and_hub(merchant=False), BOTH_USD)
    assert (solution.saving_usd, solution.cash_flows.has_baseline) == (None, False)
    with pytest.raises(bo.InputError, match="saving_gap"):
        solution.study.solve(saving_gap=0.01)


def endless_line(*policies):
    """Each tonne of powder takes 1,000 USD of plant and 1,000 of precursor, and sells for 10,000."""
    study = spoke_and_hub(bo.OpenLoop(), *policies)
    chain, line = study.chain, lasting("line", bo.CathodeProcess("powder", {"precursor": 1}), 1_000)
    study = with_chain(
        study, materials=[*chain.materials, bo.Material("precursor", 1)], facilities=[*chain.facilities, line]
    )
    return with_part(study, "zones", "Far", facilities=["hub", "line"])


@pytest.mark.parametrize(
    ("method", "policies"), [*((method, []) for method in METHODS), ("sites", [bo.Budget(usd=1e6, facility="hub")])]
)
def test_an_endless_profit_is_named(method, policies):
    with pytest.raises(bo.BattoptError, match="unbounded|without limit|no limit"):
        endless_line(*policies).solve(method=method)


@pytest.mark.parametrize("usd", [1e6, 1e9])
def test_a_budget_ends_an_endless_profit(usd):
    """A dollar in the line earns 8, and in the rest less than 4."""
    proven(endless_line(bo.Budget(usd=usd)), -8 * usd)


@pytest.mark.parametrize("merchant", [True, False])
@pytest.mark.parametrize("budget", [[], [bo.Budget(usd=130_000)]], ids=str)
@pytest.mark.parametrize("method", METHODS[:2])
def test_with_no_time_the_plan_is_real_and_the_bound_true(method, budget, merchant):
    study = spoke_and_hub(*budget, merchant=merchant)
    solution = study.solve(method=method, time_limit_s=0)
    assert solution.lower_bound_usd <= BOTH_USD + 1e-3 <= solution.expected_cost_usd + 2e-3
    assert solution.status == "time_limit" or solution.expected_cost_usd == approx(BOTH_USD, rel=1e-4)
    assert study.evaluate(solution.plan).expected_cost_usd == approx(solution.expected_cost_usd)
    assert study.solve(method=method, time_limit_s=0, start=BOTH).expected_cost_usd == approx(BOTH_USD)


def test_a_start_that_breaks_the_budget_is_set_aside():
    for start in BOTH, spoke_and_hub().solve():
        proven(spoke_and_hub(bo.Budget(usd=20_000)), SPOKE_USD, start=start)


def test_the_listed_formulation_and_a_checkpoint(tmp_path):
    proven(spoke_and_hub(supply_t=250), 30_000 + 100_000 - 250 * 5_200, formulation="p")
    proven(spoke_and_hub(bo.Budget(usd=20_000)), SPOKE_USD, formulation="p")
    for _ in range(2):
        assert spoke_and_hub().solve(checkpoint=tmp_path / "state").expected_cost_usd == approx(BOTH_USD)


@pytest.mark.parametrize("method", METHODS)
def test_a_saving_gap_is_proven_beside_a_large_cost_that_no_plan_changes(method):
    node = bo.ScenarioNode("sure", supply_t={("Town", "A"): 100}, demand_t={("Town", "A"): 1e7})
    solution = spoke_and_hub(tree=node).solve(method=method, saving_gap=0.01)
    assert (solution.status, solution.saving_usd) == ("optimal", approx(-BOTH_USD, rel=0.01))
    assert solution.saving_gap <= 0.01


# Rollouts and analyses


@pytest.mark.parametrize(
    ("friction", "usd"),
    [
        (sim.Transit(), BOTH_USD),
        (sim.Outage(per_year=0, mean_days=9), BOTH_USD),
        (sim.YieldShortfall(facility="hub", share=0.25), BOTH_USD + 150_000),
        (sim.LaneClosure("Far"), SPOKE_USD + 100_000),
        (sim.LaneClosure("Near"), 120_000),
        (sim.LimitedStorage(limit_t=0, usd_per_kg=1), BOTH_USD),
        (sim.LateStart("Far", delay_years=0.5), BOTH_USD + 300_000 + 25 * 0.25 * 2_000),
    ],
    ids=lambda each: getattr(each, "kind", ""),
)
def test_frictions_on_a_spoke_and_a_hub(friction, usd):
    """A hub that is half a year late leaves 25 t of black mass in its yard."""
    rollout = spoke_and_hub().with_friction(friction).simulate(BOTH, 1, progress=False)
    assert (rollout.mean_cost_usd, rollout.audit_violations) == (approx(usd), 0)
    assert rollout.cash_flows.npv_usd == approx(-usd)


@pytest.mark.parametrize("seed", [0, *long(*range(1, 16))])
def test_every_operator_audits_clean_and_none_beats_hindsight(seed):
    study = random_network(seed)
    study = attrs.evolve(study, policies=[bo.Merchant(), *study.policies])
    frictions = (
        sim.Transit(days=20, mean_delay_days=9),
        sim.Outage(per_year=2, mean_days=20),
        sim.YieldShortfall(share=0.1),
    )
    rough = study.with_friction(*frictions, sim.LateStart(ramp_years=0.5), sim.LaneClosure("S2", from_year=2033))
    plan = study.solve().plan
    for own in study, rough:
        for policy in sim.RollingHorizon(), sim.Hindsight(), sim.SimpleRule():
            rollout = own.simulate(plan, 2, policy=policy, sampler=sim.OutOfSample([sim.Noise(0.3)]), progress=False)
            assert rollout.audit.to_dict("records") == []
            assert own is rough or rollout.by_path["regret_usd"].min() >= -1


def old_spoke(tree=None):
    study = spoke_and_hub(years=2)
    study = attrs.evolve(study, horizon=bo.Horizon(2030, 2031, 2, 1, 0), tree=tree) if tree else study
    return with_chain(study, existing_plants=[bo.ExistingPlant("Near", "spoke", 100, 2030)])


def test_a_replay_has_the_npv_of_its_solution():
    """Black mass is worth 2,000 USD/t now, and next year 4,000 or nothing. Only with hindsight does storing it pay."""
    prices = [bo.ScenarioNode(name, 0.5, metal_usd_per_kg={"Co": usd}) for name, usd in (("up", 40), ("down", 0))]
    study = old_spoke(bo.ScenarioNode("now", supply_t={("Town", "A"): 100}, children=prices))
    solution = with_part(study, "zones", "Near", storage_t=50).evaluate(bo.Plan())
    cash = solution.replay(progress=False).cash_flows
    assert (solution.npv_usd, cash.npv_usd, cash.loss_probability) == approx((0, 0, 0))


@pytest.mark.parametrize(
    ("frictions", "policy"), [([sim.YieldShortfall(share=0.5)], None), ([], sim.SimpleRule())], ids=["friction", "rule"]
)
def test_building_nothing_has_no_npv_however_the_existing_plants_run(frictions, policy):
    cash = old_spoke().with_friction(*frictions).simulate(bo.Plan(), 1, policy=policy, progress=False).cash_flows
    assert (cash.npv_usd, cash.loss_probability) == approx((0, 0))


def test_the_same_offer_twice_adds():
    offer = bo.Purchase(material="black mass", t_per_year=10)
    proven(spoke_and_hub(offer, offer), BOTH_USD - 20 * (12_000 - 2_000 - 1_000))


def test_the_audit_finds_a_store_that_is_too_full():
    class Hoarder(sim.OperatingPolicy):
        def decide(self, known):
            return {sim.Flow("collected", "Town", "A"): 100}

    audit = spoke_and_hub().simulate(BOTH, 1, policy=Hoarder(), progress=False).audit
    assert audit.loc[audit["check"] == "storage", "zone"].tolist() == ["Town"]


def two_futures(*policies):
    """100 t or none, at even odds."""
    nodes = [bo.ScenarioNode(name, 0.5, supply_t={("Town", "A"): t}) for name, t in (("boom", 100), ("bust", 0))]
    return spoke_and_hub(*policies, tree=nodes)


@pytest.mark.parametrize("budget", [[], [bo.Budget(usd=120_000)]], ids=str)
def test_the_value_of_information(budget):
    """The mean future of 50 t builds for 90,000 USD, and then earns 290,000 in the boom."""
    value = two_futures(*budget).solve().value_of_information(progress=False)
    assert value[:3] == approx((BOTH_USD / 2, 120_000 - 290_000, 90_000 - 145_000))


def test_marginal_values():
    """With room in both plants a tonne brings 6,000 - 200 USD. A full hub would gain 12,000 - 2,000 - 200."""
    batteries = spoke_and_hub(supply_t=60).evaluate(BOTH).marginal_values().batteries
    assert batteries.set_index("zone")["value_usd_per_t"].to_dict() == approx({"Town": 5_800, "Near": 5_900, "Far": 0})
    small = bo.Plan({("Near", "spoke", 2030): 100, ("Far", "hub", 2030): 20})
    assert spoke_and_hub().evaluate(small).marginal_values().capacity["value_usd_per_t_year"].tolist() == approx(
        [0, 9_800]
    )


@pytest.mark.parametrize("budget", [*long([]), [bo.Budget(usd=120_000)]], ids=str)
def test_explaining_and_asking_why_not(budget):
    solution = two_futures(*budget).solve()
    solution.explanation = solution.explain(2, progress=False)
    assert dict(solution.explanation.reduced_plan.capacity_t_per_year) == approx(dict(BOTH.capacity_t_per_year))
    comparison = solution.why_not(bo.TradeBan("Far"))
    assert comparison.table["npv_usd"].tolist() == approx([290_000 - 120_000, 45_000 - 20_000])
    assert "NPV" in solution.page().html()


def test_a_sweep_of_budgets():
    def limited(study, usd):
        return study.with_policy(bo.Budget(usd=usd))

    comparison = spoke_and_hub().sweep({"usd": [0, 20_000, 1e6]}, vary=limited, progress=False)
    assert comparison.table["npv_usd"].tolist() == approx([0, -SPOKE_USD, -BOTH_USD])
    assert comparison.table["investment_usd"].tolist() == approx([0, 20_000, 120_000])
    assert "NPV" in comparison.page().html()
