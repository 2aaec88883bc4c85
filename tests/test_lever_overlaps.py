"""What levers mean together, against hand calculations on `workshop` and a model written out by hand for SCIP."""

import itertools
import math

import attrs
import numpy as np
import pyomo.environ as pyo
import pytest
from builders import cost_by_every_route, workshop
from pytest import approx

import battopt as bo
from battopt import sim

HOME = 908_000
MILL = bo.Plan({("Home", "mill", 2030): 64})


def term_usd(result, term):
    costs = result.costs
    return costs.loc[costs["term"] == term, "cost_usd"].sum()


def audited(study, plan):
    """A plan's result, after checking that the ledger agrees with it."""
    result = study.evaluate(plan)
    replay = result.replay()
    assert replay.audit.to_dict("records") == []
    assert replay.mean_cost_usd == approx(result.expected_cost_usd)
    return result


def in_any_order(study, plan, levers):
    first, *others = (audited(study.with_policy(*order), plan) for order in itertools.permutations(levers))
    for other in others:
        assert other.expected_cost_usd == approx(first.expected_cost_usd)
    return first


def with_chain(study, **changes):
    return attrs.evolve(study, chain=attrs.evolve(study.chain, **changes))


def rule(share, penalty, custody="mass_balance", zone="Home", **years):
    return bo.RecycledContent(zone, targets={"Co": {2030: share}}, custody=custody, penalty_usd_per_kg=penalty, **years)


def worth(usd_per_kg, **scope):
    return bo.RecoveredValue(material="powder", usd_per_kg=usd_per_kg, **scope)


# Every kind with itself and with each other kind

YEARS, ZONES = (2030, 2031), ("Home", "Abroad")
SUPPLY_T = {("Home", "A"): [90, 40], ("Abroad", "A"): [10, 30]}
DEMAND_T = {("Home", "A"): [30, 120], ("Abroad", "A"): [10, 20]}
FIRST_AND_SECOND = [
    (bo.ProductionCredit(usd_per_kg=0.5), bo.ProductionCredit("Home", usd_per_kg=0.9, from_year=2031)),
    (bo.GateFee(usd_per_kg=0.4), bo.GateFee("Abroad", usd_per_kg=-0.7)),
    (bo.DisassemblyCost(usd_per_kg=0.2), bo.DisassemblyCost("Abroad", usd_per_kg=0.3, to_year=2030)),
    (bo.PackagingCost(usd_per_kg=0.1), bo.PackagingCost("Home", usd_per_kg=0.15)),
    (bo.CollectionRate(share=0.7), bo.CollectionRate("Home", share=0.9, from_year=2031)),
    (
        bo.BatteryStorage(usd_per_kg_year=0.1, limit_t=20, disposal_usd_per_kg=0.4),
        bo.BatteryStorage("Home", usd_per_kg_year=0.05, limit_t=8, disposal_usd_per_kg=0.2),
    ),
    (bo.CarbonPrice(usd_per_t_co2e=40), bo.CarbonPrice("Home", usd_per_t_co2e=25, from_year=2031)),
    (bo.PriceShock(factor=0.4), bo.PriceShock("Abroad", factor=1.5)),
    (worth(1), worth(7, zone="Abroad")),
    (bo.OpenLoop("Abroad"), bo.OpenLoop(to_year=2030)),
    (bo.Tariff(usd_per_kg=0.1), bo.Tariff("Abroad", cargo="batteries", usd_per_kg=0.2)),
    (bo.Quota(t_per_year=40), bo.Quota("Home", cargo="materials", t_per_year=9)),
    (bo.TradeBan("Abroad", to_year=2030), bo.TradeBan(cargo="batteries")),
    (rule(0.9, 8, "book_and_claim"), rule(0.8, 30, zone=None, from_year=2031)),
    (bo.CommittedCapacity(capacity_t_per_year=20), bo.CommittedCapacity("Home", capacity_t_per_year=30)),
    (bo.CapacityGrant(capacity_t_per_year=15), bo.CapacityGrant("Home", capacity_t_per_year=25, from_year=2031)),
    (bo.CapacityCeiling(capacity_t_per_year=60), bo.CapacityCeiling("Abroad", capacity_t_per_year=45)),
    (bo.AvailableFrom(facility="mill", from_year=2030), bo.AvailableFrom("Abroad", facility="mill", from_year=2031)),
]
PAIRS = [(a[0], b[1]) for a, b in itertools.combinations_with_replacement(FIRST_AND_SECOND, 2)]
BUILT = bo.Plan({("Home", "mill", 2030): 30, ("Abroad", "mill", 2030): 45})


def two_years():
    study = workshop(abroad=True, years=2, tree=bo.ScenarioNode("sure", supply_t=SUPPLY_T, demand_t=DEMAND_T))
    return attrs.evolve(study, horizon=bo.Horizon(2030, 2031, 1, 2, 0.0))


def cost_by_hand(levers, plan=None):
    """The least cost of `two_years`, with the manual's table of overlaps written out. None if nothing is allowed."""
    scip = pytest.importorskip("pyscipopt").Model()
    scip.hideOutput()
    names = "size recycled batteries powder sold reused waiting stock claims_own claims_lent"
    x = {key: {name: scip.addVar() for name in names.split()} for key in itertools.product(ZONES, YEARS)}
    cost = 0
    for (zone, year), here in x.items():
        there = x[ZONES[zone == "Home"], year]
        before = x.get((zone, year - 1), dict.fromkeys(here, 0))

        def each(kind, zone=zone, year=year):
            own = [lever for lever in levers if type(lever) is kind and lever.zone in (None, zone)]
            return [lever for lever in own if (lever.from_year or 0) <= year <= (lever.to_year or 9999)]

        def imports(lever, there=there):
            return (lever.cargo != "materials") * there["batteries"] + (lever.cargo != "batteries") * there["powder"]

        scip.addCons(here["size"] >= before["size"])
        scip.addCons(here["recycled"] <= here["size"])
        for lever in each(bo.CommittedCapacity) + each(bo.CapacityGrant):
            scip.addCons(here["size"] >= lever.capacity_t_per_year)
        for lever in each(bo.CapacityCeiling):
            scip.addCons(here["size"] <= lever.capacity_t_per_year)
        if any(year < lever.from_year for lever in each(bo.AvailableFrom, year=2031)):
            scip.addCons(here["size"] <= 0)
        if plan:
            scip.addCons(here["size"] == plan.installed_t(zone, "mill", year))
            root, built = math.sqrt(plan.installed_t(zone, "mill", year)), 1
        else:  # one plant is enough for these tonnes
            root, built = scip.addVar(ub=10), scip.addVar(vtype="B")
            scip.addCons(here["size"] <= root * root)
            scip.addCons(here["size"] <= 100 * built)
        cost += (1 if zone == "Home" else 0.5) * (20_000 * built + 10_000 * root)

        shift = 0.25 * 20 * (math.prod(lever.factor for lever in each(bo.PriceShock)) - 1)
        price = 1000 * max(10 + shift, 0)
        value = 1000 * max([10, *(lever.usd_per_kg for lever in each(bo.RecoveredValue))][-1] + shift, 0)
        supply = SUPPLY_T[zone, "A"][year - 2030] * [1, *(lever.share for lever in each(bo.CollectionRate))][-1]
        needed = 0 if each(bo.OpenLoop) else 0.5 * DEMAND_T[zone, "A"][year - 2030]
        stores = each(bo.BatteryStorage)
        offers = [lever.disposal_usd_per_kg for lever in stores if lever.disposal_usd_per_kg is not None]
        disposed, retailed = scip.addVar(ub=None if offers else 0), scip.addVar(ub=None if each(bo.OpenLoop) else 0)
        kept = 0.4 * here["recycled"] - here["sold"]
        arrived = supply + there["batteries"] - here["batteries"]
        scip.addCons(here["waiting"] == before["waiting"] + arrived - here["recycled"] - disposed)
        made = kept + there["powder"] - here["powder"]
        scip.addCons(here["stock"] == before["stock"] + made - here["reused"] - retailed)
        scip.addCons(kept >= 0)
        scip.addCons(here["reused"] <= needed)
        for limit_t in (lever.limit_t for lever in stores if lever.limit_t is not None):
            scip.addCons(here["waiting"] <= limit_t)
        for lever in each(bo.Quota) + each(bo.TradeBan):
            scip.addCons(imports(lever) <= getattr(lever, "t_per_year", 0))
        fee = sum(lever.usd_per_kg for lever in each(bo.GateFee) + each(bo.DisassemblyCost))
        fee -= sum(lever.usd_per_kg for lever in each(bo.ProductionCredit))
        carbon = 20 * sum(lever.usd_per_t_co2e for lever in each(bo.CarbonPrice))
        cost += (price + carbon) * (needed - here["reused"]) - price * retailed + 1000 * (1 + fee) * here["recycled"]
        cost += value * (0.25 * here["stock"] - 0.7 * here["sold"]) + 200 * here["powder"]
        cost += (100 + 1000 * sum(lever.usd_per_kg for lever in each(bo.PackagingCost))) * here["batteries"]
        cost += 1000 * sum(lever.usd_per_kg * imports(lever) for lever in each(bo.Tariff))
        cost += 1000 * sum(lever.usd_per_kg_year for lever in stores) * here["waiting"]
        cost += 1000 * min(offers, default=0) * disposed

        # All powder in this chain is recycled, so a zone's claims are the metal in the powder that it reuses.
        scip.addCons(here["claims_own"] + here["claims_lent"] <= 0.25 * here["reused"])
        rules = each(bo.RecycledContent)
        levels = sorted({0, *(lever.penalty_usd_per_kg for lever in rules)})
        for lower, penalty in itertools.pairwise(levels):  # each step of the penalty, on the worst miss that reaches it
            short = scip.addVar()
            cost += 1000 * (penalty - lower) * short
            for lever in (lever for lever in rules if lever.penalty_usd_per_kg >= penalty):
                counted = here["claims_own"] + (lever.custody == "book_and_claim") * there["claims_lent"]
                scip.addCons(short + counted >= lever.targets["Co"][2030] * 0.25 * needed)
    scip.setObjective(cost)
    scip.optimize()
    return scip.getObjVal() if scip.getStatus() == "optimal" else None


@pytest.mark.parametrize("pair", PAIRS, ids=lambda pair: "-".join(lever.kind for lever in pair))
def test_every_pair_of_kinds(pair):
    study, expected = two_years().with_policy(*pair), cost_by_hand(pair, BUILT)
    if expected is None:
        with pytest.raises(bo.InputError, match="breaks AvailableFrom"):
            study.evaluate(BUILT)
    else:
        assert audited(study, BUILT).expected_cost_usd == approx(expected)


@pytest.mark.parametrize("seed", range(3))
def test_the_optimum_under_many_levers(seed):
    rng, levers = np.random.default_rng(seed), [*itertools.chain(*FIRST_AND_SECOND[:-1])]
    chosen = [levers[position] for position in rng.integers(len(levers), size=16)]
    assert cost_by_every_route(two_years().with_policy(*chosen)) == approx(cost_by_hand(chosen), rel=1e-5)


# Recovered values. With no demand, all 25.6 t of powder are sold at 70% of their value.


@pytest.mark.parametrize("values", [(9, 8), (8, 9), (1e12, 5), (5, 0), (4, 4)])
def test_the_later_recovered_value_holds(values):
    result = audited(workshop(demand_t=0).with_policy(*map(worth, values)), MILL)
    assert term_usd(result, "resale") == approx(-25_600 * 0.7 * values[-1])


def price_levels(*cobalt_usd_per_kg):
    """Subtrees that differ only in price, with powder that is worth keeping for the second year."""
    tonnes = {"supply_t": {("Home", "A"): [150, 0]}, "demand_t": {("Home", "A"): [0, 100]}}
    share = 1 / len(cobalt_usd_per_kg)
    return [bo.ScenarioNode(f"at {p}", share, metal_usd_per_kg={"Co": p}, **tonnes) for p in cobalt_usd_per_kg]


def listed_at(study, usd_per_kg):
    return with_chain(study, materials=[attrs.evolve(study.chain.materials[0], recovered_usd_per_kg=usd_per_kg)])


@pytest.mark.parametrize(("listed", "lever"), [(None, 2), (0.5, 14), (1e12, 0)])
def test_a_recovered_value_is_the_same_as_the_data(listed, lever):
    study = workshop(abroad=True, years=2, tree=price_levels(0, 6, 13, 20, 45))
    levered, edited = listed_at(study, listed).with_policy(worth(lever)), listed_at(study, lever)
    assert cost_by_every_route(levered) == approx(edited.solve(gap=1e-7).expected_cost_usd)


def test_stock_never_earns_money():
    """At a cobalt price of 0 the value is max(0, 2 - 5), so powder waits for the second year at no cost."""
    study = workshop(years=2, tree=price_levels(0)).with_policy(worth(2))
    result = audited(study, MILL)
    assert term_usd(result, "holding") == 0
    assert result.expected_cost_usd == approx(200_000 + 125 * 1000)  # 125 t recycled give all 50 t of powder


@pytest.mark.parametrize("operator", [sim.RollingHorizon(), sim.SimpleRule()], ids=str)
def test_a_recovered_value_is_the_same_as_the_data_in_a_rollout(operator):
    study, plan = workshop(abroad=True, years=2), bo.Plan({("Home", "mill", 2030): 9, ("Abroad", "mill", 2030): 64})
    listed, levered, edited = (
        own.with_friction(sim.Transit(days=100)).simulate(plan, 1, policy=operator).mean_cost_usd
        for own in (study, study.with_policy(worth(3)), listed_at(study, 3))
    )
    assert levered == approx(edited)
    assert levered != approx(listed)


@attrs.frozen
class Royalty(bo.Policy):
    def add_to(self, year, zone):
        year.charge("royalty", zone, 0.1 * year.value_usd_per_t(zone, "powder") * year.total("recovered", zone))


def test_a_users_policy_sees_the_recovered_value():
    assert term_usd(in_any_order(workshop(), MILL, [Royalty(), worth(4)]), "royalty") == approx(400 * 25.6)


def test_the_pyomo_model_has_the_same_meaning():
    levers = worth(9), worth(2), bo.PriceShock(factor=0), bo.OpenLoop(), bo.OpenLoop(), bo.CollectionRate(share=0.5)
    model = workshop().with_policy(*levers, bo.CollectionRate(share=0.75)).to_pyomo(linear=True)
    model.plan.capacity["Home", "mill", 2030].fix(64)
    pyo.SolverFactory("highs").solve(model)
    assert pyo.value(model.operating_cost_usd) == approx(48 * (1000 - 0.4 * 5000))


# Other levers against the data


def test_other_levers_are_the_same_as_the_data():
    study = workshop(abroad=True)
    mill, plan = study.chain.facilities[0], bo.Plan({("Abroad", "mill", 2030): 64})
    dearer = attrs.evolve(mill, process=attrs.evolve(mill.process, usd_per_kg=1.5))
    lanes = [attrs.evolve(lane, batteries_usd_per_kg=0.6) for lane in study.chain.lanes]
    shocked = attrs.evolve(study.tree.nodes[0], metal_usd_per_kg={"Co": 30})
    for levers, edited in (
        ([bo.DisassemblyCost(usd_per_kg=0.2), bo.GateFee(usd_per_kg=0.3)], with_chain(study, facilities=[dearer])),
        (
            [bo.PackagingCost(usd_per_kg=0.2), bo.Tariff(cargo="batteries", usd_per_kg=0.3)],
            with_chain(study, lanes=lanes),
        ),
        ([bo.PriceShock(factor=3), bo.PriceShock(factor=0.5)], workshop(abroad=True, tree=shocked)),
        ([bo.CollectionRate(share=0), bo.CollectionRate(share=0.75)], workshop(abroad=True, supply_t=48)),
        ([bo.TradeBan(), bo.Quota(t_per_year=5)], with_chain(study, lanes=[])),
    ):
        cost = study.with_policy(*levers).evaluate(plan).expected_cost_usd
        assert cost == approx(edited.evaluate(plan).expected_cost_usd), levers


def test_a_lever_may_end_in_year_0():
    study = attrs.evolve(workshop(years=2, supply_t=0), horizon=bo.Horizon(0, 1, 2, 2, 0.0))
    assert study.with_policy(bo.PriceShock(factor=2, to_year=0)).evaluate(bo.Plan()).expected_cost_usd == approx(2.5e6)


# Storage. With no plant, the 64 t that retire each year wait or are disposed of.

STORES = [
    ([{"limit_t": 30, "disposal_usd_per_kg": 2}, {"limit_t": 10, "disposal_usd_per_kg": 3}], 118 * 2000),
    ([{"limit_t": 10}, {"disposal_usd_per_kg": 2}, {"usd_per_kg_year": 0.5, "from_year": 2031}], 118 * 2000 + 5000),
    ([{"limit_t": 0, "disposal_usd_per_kg": 1e12}, {"disposal_usd_per_kg": 0}], 0),
    ([{"usd_per_kg_year": 0.5}, {"usd_per_kg_year": 0.25, "from_year": 2031}], 64 * 500 + 128 * 750),
    ([{"limit_t": 100}, {"disposal_usd_per_kg": 2, "from_year": 2031}], 28 * 2000),
]


@pytest.mark.parametrize(("stores", "usd"), STORES)
def test_storage_levers_together(stores, usd):
    study, levers = workshop(years=2, demand_t=0), [bo.BatteryStorage(**store) for store in stores]
    assert in_any_order(study, bo.Plan(), levers).expected_cost_usd == approx(usd)
    for order in levers, levers[::-1]:  # this operator orders no disposal, so the ledger must
        rollout = study.with_policy(*order).simulate(bo.Plan(), 1, policy=sim.SimpleRule())
        assert (rollout.mean_cost_usd, rollout.audit_violations) == (approx(usd), 0)


def test_batteries_in_transit_pay_for_storage():
    fees = bo.BatteryStorage(usd_per_kg_year=0.5), bo.BatteryStorage("Home", usd_per_kg_year=2)
    study = workshop(abroad=True, demand_t=0).with_policy(*fees).with_friction(sim.Transit(days=400))
    assert study.simulate(bo.Plan(), 1).mean_cost_usd == approx(64 * (100 + 500))


# The order of the list


@attrs.frozen
class Levy(bo.Policy):
    flow: str

    def add_to(self, year, zone):
        year.charge("levy", zone, 10 * year.total(self.flow, zone))


@attrs.frozen
class Burning(bo.Policy):
    """Burns `tonnes` of retired batteries, at 2 t of CO2e each."""

    tonnes: float
    flow: str = "burnt"

    def add_to(self, year, zone):
        burnt = year.withdraw(self.flow, "retired_stock", zone, "A")
        year.limit("burnt", burnt, at_least=self.tonnes)
        year.charge("burning", zone, burnt)
        year.emit(zone, bo.Footprint(0, 2), burnt)


@pytest.mark.parametrize(
    ("flow", "lever", "tonnes"),
    [
        ("disposed", bo.BatteryStorage(limit_t=4, disposal_usd_per_kg=1), 32),
        ("powder_sold", bo.OpenLoop(), 25.6),
        ("content_shortfall", rule(0.4, 20), 3.6),
    ],
)
def test_a_users_policy_sees_a_levers_flows(flow, lever, tonnes):
    assert term_usd(in_any_order(workshop(supply_t=100), MILL, [Levy(flow), lever]), "levy") == approx(10 * tonnes)


def test_a_users_policy_may_pass_its_hook_on_to_a_lever():
    storage = bo.BatteryStorage(usd_per_kg_year=2.0)

    @attrs.frozen
    class Wrapper(bo.Policy):
        def add_to(self, year, zone):
            storage.add_to(year, zone)

    plan = bo.Plan({("Home", "mill", 2030): 49})
    solution = workshop().with_policy(Wrapper()).evaluate(plan)
    assert solution.expected_cost_usd == approx(1e6 - 147_000 + 90_000 + 15 * 2000)
    assert solution.replay().audit.empty


def test_a_carbon_price_counts_the_emissions_of_every_policy():
    result = in_any_order(workshop(demand_t=0), bo.Plan(), [bo.CarbonPrice(usd_per_t_co2e=100), Burning(5)])
    assert result.policy_cost_usd == approx(-1000)


def test_users_policies_in_the_wrong_order_are_refused():
    study, burning, levy = workshop(demand_t=0), Burning(5, "disposed"), Levy("disposed")
    assert audited(study.with_policy(burning, levy), bo.Plan()).expected_cost_usd == approx(55)
    with pytest.raises(bo.InputError, match="Levy.*reads 'disposed' before.*Burning.*swap"):
        study.with_policy(levy, burning).evaluate(bo.Plan())


def test_the_ledger_knows_a_users_flow_that_is_not_used():
    assert audited(workshop().with_policy(Burning(0), Levy("burnt")), MILL).expected_cost_usd == approx(HOME)


def test_a_users_policy_may_settle_in_its_own_way():
    class Waived(Levy):
        def settle(self, books, zone):
            pass

    assert workshop().with_policy(Waived("recycled")).simulate(MILL, 1).mean_cost_usd == approx(HOME)


# Recycled content. The 100 t of powder hold 25 t of cobalt, and recycling 64 t gives 6.4 t of it.


@pytest.mark.parametrize(
    ("rules", "usd", "required_t", "certificate"),
    [
        ([rule(0.4, 20)] * 2, 3.6 * 20_000, 10, 20),
        ([rule(0.3, 20), rule(0.4, 20)], 3.6 * 20_000, 10, 20),
        ([rule(0.3, 50), rule(0.4, 20)], 1.1 * 50_000 + 2.5 * 20_000, 10, 50),
        ([rule(0.3, 20), rule(0.4, 50)], 3.6 * 50_000, 10, 50),
        ([rule(0.2, 500), rule(0.4, 20), rule(0, 1e12)], 3.6 * 20_000, 10, 20),
        ([rule(1, 0), rule(0.4, 20)], 3.6 * 20_000, 25, 20),
    ],
)
def test_a_kg_short_pays_one_penalty(rules, usd, required_t, certificate):
    result = in_any_order(workshop(), MILL, rules)
    assert result.expected_cost_usd == approx(HOME + usd)
    figures = result.compliance.table[["required_t", "shortfall_t", "certificate_usd_per_kg"]]
    assert figures.values.tolist() == [approx([required_t, required_t - 6.4, certificate])]


def test_each_rule_keeps_its_own_custody():
    """All is recycled abroad. Home needs 2.5 t of cobalt in 10 t of shipped powder, and 2.5 t more in certificates."""
    node = bo.ScenarioNode("sure", supply_t={("Abroad", "A"): 64}, demand_t={"A": 200})
    plan, rules = bo.Plan({("Abroad", "mill", 2030): 64}), [rule(0.1, 20), rule(0.2, 30, "book_and_claim")]
    result = in_any_order(workshop(abroad=True, tree=node), plan, rules)
    assert result.expected_cost_usd == approx(2_000_000 - 192_000 + 50_000 + 10 * 200)


def test_powder_sold_in_an_open_loop_meets_no_target():
    """Powder sells abroad for twice Home's price, which beats the penalty of 5,000 USD a tonne that it would save."""
    levers = [bo.OpenLoop("Abroad"), bo.PriceShock("Abroad", factor=3), rule(0.4, 20, "book_and_claim")]
    result = in_any_order(workshop(abroad=True), MILL, levers)
    assert term_usd(result, "powder_sales") == approx(-25.6 * 20_000)
    assert term_usd(result, "content_penalty") == approx(10 * 20_000)


# Grants. 100 t of `mill` cost 120,000 USD a year, of `kiln` twice and of `vat` three times as much.


def three_kinds_of_plant():
    study = workshop(abroad=True, supply_t=0)
    mill = study.chain.facilities[0]
    sizes = {"mill": 1, "kiln": 2, "vat": 3}
    return with_chain(
        study, facilities=[attrs.evolve(mill, name=n, capital_cost=k * mill.capital_cost) for n, k in sizes.items()]
    )


def grant(tonnes, facility=None, zone="Home", **years):
    return bo.CapacityGrant(zone, capacity_t_per_year=tonnes, facility=facility, **years)


@pytest.mark.parametrize(
    ("levers", "usd"),
    [
        ([grant(60)] * 2, 60 * 2400),
        ([grant(60), grant(150), grant(0)], 150 * 2400),
        ([grant(60, "mill"), grant(40, "kiln")], 60 * 1200 + 40 * 2400),
        ([grant(100, "mill"), grant(80)], 100 * 1200),
        ([grant(100, "mill"), grant(150)], 100 * 1200 + 25 * 2400 + 25 * 3600),
        ([grant(200, ["mill", "kiln"]), grant(200, ["kiln", "vat"])], 720_000),
        ([grant(50, ["mill", "mill"])], 50 * 1200),
        ([grant(50, "mill", zone=None), grant(80, "mill")], 80 * 1200 + 50 * 600),
        ([grant(30, "mill"), bo.CommittedCapacity("Home", facility="mill", capacity_t_per_year=100)], 30 * 1200),
    ],
)
def test_a_granted_tonne_is_paid_for_once(levers, usd):
    plan = bo.Plan({("Home", name, 2030): 100 for name in ("mill", "kiln", "vat")} | {("Abroad", "mill", 2030): 100})
    for order in levers, levers[::-1]:
        assert three_kinds_of_plant().with_policy(*order).evaluate(plan).policy_cost_usd == approx(usd)


def test_plants_that_stand_only_by_grant_cost_the_public_what_they_cost(tmp_path):
    grants = grant(100), grant(200, from_year=2031), grant(49, "kiln", from_year=2031)
    study = attrs.evolve(three_kinds_of_plant(), horizon=bo.Horizon(2030, 2031, 1, 2, 0.1)).with_policy(*grants)
    solution = study.solve(gap=1e-8)
    solution.save(tmp_path, report=False)
    assert bo.load(tmp_path).policy_cost_usd == approx(solution.planning_cost_usd)


@pytest.mark.parametrize(
    ("levers", "sizes"),
    [
        ([grant(81), bo.CommittedCapacity(capacity_t_per_year=90, from_year=2031)], [81, 90]),
        ([grant(81, ["mill", "mill"])], [81, 81]),
        ([bo.CapacityCeiling(capacity_t_per_year=t) for t in (49, 36)], [36, 36]),
        ([bo.AvailableFrom(facility="mill", from_year=year) for year in (2031, 2030)], [0, 64]),
    ],
)
def test_the_tighter_bound_on_capacity_holds(levers, sizes):
    study = attrs.evolve(workshop(years=2), horizon=bo.Horizon(2030, 2031, 1, 2, 0.0))
    plan = study.with_policy(*levers, bo.BatteryStorage(limit_t=0, disposal_usd_per_kg=0)).solve(gap=1e-8).plan
    assert [plan.installed_t("Home", "mill", year) for year in YEARS] == approx(sizes)
