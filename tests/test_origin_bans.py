"""Bans by origin, against hand calculations and against a model that gives each origin's batteries a name."""

import itertools

import attrs
import numpy as np
import pytest
from builders import cost_by_every_route
from pytest import approx

import battopt as bo
from battopt import sim

FREE = bo.CostCurve()
BAN = bo.OriginBan("China", origin="US", cargo="batteries")


def triangle(supply_t, *policies, years=1, zones=("US", "EU", "China"), shredders=()):
    """Only China has a plant, for free. A tonne of batteries brings 4,000 USD there, and each leg costs 100.

    Where there is a shredder it makes 0.5 t of black mass, which brings as much.
    """
    mill = bo.RecyclingProcess({"A": {"salt": 0.4}, "mass": {"salt": 0.8}})
    chain = bo.SupplyChain(
        zones=[bo.Zone(name) for name in zones],
        lanes=[bo.Lane(a, b, 0.1, 0.1) for a, b in itertools.permutations(zones, 2)],
        materials=[bo.Material("powder", 1.0), bo.Material("salt", 10.0), bo.Material("mass", None, 0.0)],
        chemistries=[bo.Chemistry("A", "powder", {"powder": 0.5})],
        facilities=[
            bo.Facility("mill", mill, 1000, FREE),
            bo.Facility("shredder", bo.RecyclingProcess({"A": {"mass": 0.5}}), 1000, FREE),
        ],
        resale_rate=1.0,
    )
    closed = [bo.CapacityCeiling([z for z in zones if z != "China"], facility="mill", capacity_t_per_year=0)]
    closed += [bo.CapacityCeiling([z for z in zones if z not in shredders], facility="shredder", capacity_t_per_year=0)]
    node = bo.ScenarioNode("sure", supply_t={(zone, "A"): tonnes for zone, tonnes in supply_t.items()})
    return bo.Study(chain, bo.Horizon(2030, 2029 + years, years, years, 0.0), node, [*closed, *policies])


def leaks(study):
    return [warning for warning in study.check() if "bypassed" in warning]


def test_a_ban_on_a_lane_leaks_and_says_so():
    study = triangle({"US": 10, "EU": 3}, bo.TradeBan("China", origin="US", cargo="batteries"))
    assert cost_by_every_route(study) == approx(-10 * 3800 - 3 * 3900)
    assert "from US to China by way of EU" in leaks(study)[0]


@pytest.mark.parametrize(
    "closing",
    [
        BAN,
        bo.TradeBan("EU", origin="US", cargo="batteries"),
        bo.TradeBan("China", cargo="batteries"),
        bo.TradeBan(origin="US"),
    ],
    ids=repr,
)
def test_no_warning_where_the_way_round_is_closed(closing):
    assert leaks(triangle({"US": 10}, bo.TradeBan("China", origin="US", cargo="batteries"), closing)) == []


def test_a_warning_where_it_is_closed_in_some_years_only():
    bans = bo.TradeBan("China", origin="US"), bo.TradeBan("EU", origin="US", to_year=2030)
    assert len(leaks(triangle({"US": 10}, *bans, years=2))) == 1


@pytest.mark.parametrize("zones", [("US", "EU", "China"), ("US", "EU", "Korea", "China")])
def test_only_the_third_zones_own_goods_pass(zones):
    assert cost_by_every_route(triangle({"US": 10, "EU": 3}, BAN, BAN, zones=zones)) == approx(-3 * 3900)


def test_own_goods_may_wait_a_year_but_the_origins_are_not_washed_by_waiting():
    later = bo.GateFee("China", usd_per_kg=9, to_year=2030), bo.TradeBan("China", to_year=2030)
    study = triangle({"US": [10, 0], "EU": [3, 0]}, attrs.evolve(BAN, from_year=2031), *later, years=2)
    assert cost_by_every_route(study) == approx(-3 * 3900)


def test_goods_pass_once_the_ban_has_ended():
    study = triangle({"US": [10, 0]}, attrs.evolve(BAN, to_year=2030), years=2)
    assert cost_by_every_route(study) == approx(-10 * 3900)


@pytest.mark.parametrize(
    ("goods", "cost"),
    [(["batteries"], -10 * 3850 - 3 * 3950), (["batteries", "mass"], -3 * 3950), (["mass"], -10 * 3900 - 3 * 3950)],
)
def test_shredding_changes_the_origin_only_if_the_ban_leaves_out_one_of_the_two(goods, cost):
    study = triangle({"US": 10, "EU": 3}, bo.OriginBan("China", origin="US", goods=goods), shredders=["EU"])
    assert cost_by_every_route(study) == approx(cost)
    assert not study.solve().flows["flow"].str.contains("cleared").any()


def named_by_origin(study, policies, supply_t):
    """The US's batteries are a chemistry of their own, which no lane may bring into China."""
    chain, (mill, _) = study.chain, study.chain.facilities
    twins = [bo.Chemistry(name, "powder", {"powder": 0.5}) for name in ("A", "from US")]
    process = bo.RecyclingProcess({twin.name: {"salt": 0.4} for twin in twins})
    chain = attrs.evolve(chain, chemistries=twins, facilities=[attrs.evolve(mill, process=process)])
    node = bo.ScenarioNode("sure", supply_t={(z, "from US" if z == "US" else "A"): t for z, t in supply_t.items()})
    return bo.Study(chain, study.horizon, node, [*policies, bo.TradeBan("China", goods="from US")])


@pytest.mark.parametrize("seed", range(8))
def test_against_batteries_that_are_named_by_their_origin(seed):
    rng, zones = np.random.default_rng(seed), ("US", "EU", "Korea", "China")
    supply_t = {zone: rng.uniform(0, 10, 3).round(1).tolist() for zone in zones}
    policies = [bo.CapacityCeiling(z, facility="mill", capacity_t_per_year=rng.uniform(0, 6)) for z in zones[:-1]]
    for zone, year in itertools.product(zones, range(2030, 2033)):
        policies.append(
            bo.GateFee(zone, usd_per_kg=rng.uniform(0, 1 if zone == "China" else 3), from_year=year, to_year=year)
        )
    policies.append(bo.TradeBan("US"))  # or what passes through it would count as its own here, and not there
    study = triangle(supply_t, years=3, zones=zones)
    lanes = [attrs.evolve(lane, batteries_usd_per_kg=rng.uniform(0.01, 1.5)) for lane in study.chain.lanes]
    study = attrs.evolve(
        study, chain=attrs.evolve(study.chain, lanes=lanes), policies=[study.policies[1], *policies, BAN]
    )
    rival = named_by_origin(study, policies, supply_t).solve(gap=1e-8)
    assert cost_by_every_route(study) == approx(rival.expected_cost_usd)
    rolling = study.solve(gap=1e-8).simulate(1, policy=sim.RollingHorizon("year"))
    assert (rolling.audit_violations, rolling.mean_cost_usd) == (0, approx(rival.expected_cost_usd))


@attrs.frozen
class Smuggler(sim.OperatingPolicy):
    tonnes: float

    def decide(self, known):
        legs = {("US", "EU"): 10, ("EU", "Korea"): 13, ("Korea", "China"): self.tonnes}
        return {sim.Flow("shipped_batteries", a, "A", b): tonnes for (a, b), tonnes in legs.items()}


@pytest.mark.parametrize(("tonnes", "found"), [(3, []), (8, [5])])
def test_the_audit_catches_an_operator_that_passes_goods_on(tonnes, found):
    study = triangle({"US": 10, "EU": 3}, BAN, zones=("US", "EU", "Korea", "China"))
    assert study.simulate(bo.Plan(), 1, policy=Smuggler(tonnes)).audit["found"].tolist() == approx(found)


def test_with_frictions_recycled_content_and_saving(tmp_path):
    ban = bo.OriginBan("China", origin="US", goods=["batteries", "mass"])
    study = triangle({"US": 10, "EU": 3}, ban, years=2, shredders=["EU"])
    solution = study.with_friction(sim.Transit(days=20), sim.YieldShortfall(share=0.1)).solve()
    assert solution.simulate(2).audit_violations == 0
    solution.save(tmp_path, report=False)
    assert bo.load(tmp_path).study.policies[-1] == ban
    assert study.solve(method="sites").expected_cost_usd == approx(-6 * 3950)


@pytest.mark.parametrize(("origin", "words"), [(None, "name its origin"), ("China", "both"), ("USA ", "unknown zone")])
def test_a_faulty_ban_is_refused(origin, words):
    with pytest.raises(bo.InputError, match=words):
        triangle({"US": 1}, bo.OriginBan("China", origin=origin))


# The share that stays at home, and credits for refining


@pytest.mark.parametrize(("shredders", "shares"), [((), [0, 0, 1]), (("US", "EU"), [0, 0, 1])])
def test_imports_do_not_count_as_a_zones_own(shredders, shares):
    solution = triangle({"US": 10, "EU": 3, "China": 2}, shredders=shredders).solve()
    assert [solution.home_share(zone) for zone in ("US", "EU", "China")] == approx(shares)


def test_black_mass_counts_as_the_batteries_that_it_was():
    """The US shreds all, and refines the 2 t of black mass that its mill has room for."""
    study = triangle({"US": 10}, shredders=["US"])
    room = bo.CapacityCeiling(["US", "EU"], facility="mill", capacity_t_per_year=2)
    solution = attrs.evolve(study, policies=[room, study.policies[1]]).solve()
    assert solution.home_share("US") == approx(0.4)
    assert solution.replay().home_share("US") == approx(0.4)


@pytest.mark.parametrize(
    ("scope", "paid_t"), [({}, 10), ({"facility": "mill"}, 5), ({"facility": "mill", "chemistry": "A"}, 5)]
)
def test_a_credit_counts_intermediates_only_at_the_facilities_that_it_names(scope, paid_t):
    study = triangle({"US": 10}, bo.ProductionCredit(usd_per_kg=0.001, **scope), shredders=["US"])
    assert cost_by_every_route(study) == approx(-10 * 3950 - paid_t)
