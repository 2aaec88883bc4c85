"""Bans by origin, against hand calculations and against a listing of every route that a tonne can take."""

import itertools

import attrs
import numpy as np
import pytest
from builders import cost_by_every_route, long
from pytest import approx
from scipy.optimize import linprog

import battopt as bo
from battopt import sim

FREE, MILL_T = bo.CostCurve(), 7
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


@pytest.mark.parametrize(
    ("supply_t", "bans", "cost"),
    [
        ({"US": 10, "EU": 10, "Korea": 1}, [BAN, bo.OriginBan("China", origin="EU")], -3900),
        ({"US": [10, 0]}, [bo.OriginBan(["China", "Korea"], origin="US", from_year=2031)], 0),
        ({"US": [10, 0]}, [bo.OriginBan(origin="US", from_year=2031)], 0),
    ],
)
def test_bans_do_not_leak_through_one_another(supply_t, bans, cost):
    years, zones = np.size(supply_t["US"]), ("US", "EU", "Korea", "China")
    closed_at_first = [bo.TradeBan("China", to_year=2030)] * (years > 1)
    assert cost_by_every_route(triangle(supply_t, *bans, *closed_at_first, zones=zones, years=years)) == approx(cost)


def by_listing_routes(study, bans, supply_t, value_usd):
    """A transport problem over every way that a tonne can go, year by year, from where it arises to a mill."""
    zones, years = list(study.chain.zone_names), list(study.horizon.years)
    freight = {(lane.origin, lane.destination): 1000 * lane.batteries_usd_per_kg for lane in study.chain.lanes}
    columns = []
    for home, start in itertools.product(zones, years):
        cheapest, frontier = {}, [(home, start, frozenset([home]), 0.0)]
        for zone, year, been, usd in frontier:
            if usd < cheapest.get((zone, year, been), np.inf):
                cheapest[zone, year, been] = usd
                columns.append(((home, start), (zone, year), usd - value_usd[zone, year]))
                frontier += [(zone, year + 1, been, usd)] * (year + 1 in years)
                for to in set(zones) - {zone}:
                    if not any(ban.covers(year) and to in ban.zone and been & set(ban.origin) for ban in bans):
                        frontier.append((to, year, been | {to}, usd + freight[zone, to]))
    places = list(itertools.product(zones, years))
    rows = [[column[end] == place for column in columns] for end in (0, 1) for place in places]
    limits = [supply_t[zone][year - 2030] for zone, year in places] + [MILL_T] * len(places)
    return linprog([usd for *_, usd in columns], rows, limits).fun


@pytest.mark.parametrize("seed", [*range(10), *long(*range(10, 60))])
def test_against_a_listing_of_all_routes(seed):
    rng, zones = np.random.default_rng(seed), ["US", "EU", "Korea", "Japan", "China"]
    supply_t = {zone: (rng.uniform(0, 10, 3) * (rng.random() < 0.7)).round(1).tolist() for zone in zones}
    fees = {(zone, year): rng.uniform(0, 3.9) for zone in zones for year in range(2030, 2033)}
    bans = []
    for _ in range(rng.integers(1, 4)):
        shuffled, start = rng.permutation(zones).tolist(), int(rng.integers(2030, 2033))
        years = {"from_year": start} if rng.random() < 0.5 else {"to_year": start}
        bans.append(bo.OriginBan(shuffled[: rng.integers(1, 3)], origin=shuffled[-rng.integers(1, 3) :], **years))
    study = triangle(supply_t, years=3, zones=zones)
    policies = [study.policies[1], bo.CapacityCeiling(facility="mill", capacity_t_per_year=MILL_T), *bans]
    policies += [bo.GateFee(zone, usd_per_kg=fee, from_year=year, to_year=year) for (zone, year), fee in fees.items()]
    lanes = [attrs.evolve(lane, batteries_usd_per_kg=rng.uniform(0.01, 0.5)) for lane in study.chain.lanes]
    study = attrs.evolve(study, chain=attrs.evolve(study.chain, lanes=lanes), policies=policies)
    listed_usd = by_listing_routes(study, bans, supply_t, {place: 4000 - 1000 * fee for place, fee in fees.items()})
    assert cost_by_every_route(study) == approx(listed_usd)
    rolling = study.solve(gap=1e-8).simulate(1, policy=sim.RollingHorizon("year"))
    assert (rolling.audit_violations, rolling.mean_cost_usd) == (0, approx(listed_usd))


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


@pytest.mark.parametrize(
    ("cargo", "goods"), [("batteries", ["batteries", "mass"]), ("materials", "A"), ("materials", "batteries")]
)
def test_a_good_that_the_cargo_rules_out_is_refused(cargo, goods):
    with pytest.raises(bo.InputError, match="does not travel as"):
        triangle({"US": 1}, bo.OriginBan("China", origin="US", cargo=cargo, goods=goods))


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
