"""A dominant exporter's optimum, its proof and its accounts."""

import math

import attrs
import numpy as np
import pyomo.environ as pyo
import pytest
from builders import long
from markets import four_years, monopolist_usd, random_market, scip_usd
from pytest import approx

import battopt as bo
from battopt.metal_market import Exporter, FringeSupplier, MetalMarket, Stockpile, load_market, search
from battopt.metal_market.clearing import Clearing, Inequalities
from battopt.metal_market.conditions import OptimalityConditions
from battopt.metal_market.model import HOME, Label, MarketModel

pytestmark = pytest.mark.filterwarnings("ignore:the backstop is below", "ignore:a stockpile is of no use")
ADJUSTING = {"growth": 0.2, "retirement": 0.25, "upkeep_usd_per_kg": 4}
STOCKPILE = Stockpile(50, 2)


def walled(market):
    fringe = [attrs.evolve(supplier, embargoed=supplier.name == "B") for supplier in market.fringe]
    return attrs.evolve(market, fringe=fringe, import_cap=0.1)


def one_year(**changes):
    return four_years(demand_t={"home": 80, "rest": 100}, **changes)


# Known optima


@pytest.mark.parametrize(
    ("market", "profit_usd", "prices"),
    [
        (four_years(), 12_450_000, [45, 45, 60, 90]),
        (four_years(stockpile=STOCKPILE), 10_800_000, [60] * 4),
        (walled(four_years()), 11_760_000, None),
        (four_years(ADJUSTING), 10_003_840, [45, 45, 44.2, 53]),
        (walled(four_years(ADJUSTING, stockpile=STOCKPILE)), 9_167_000, None),
    ],
    ids=["as given", "stockpile", "cap and embargo", "growth", "all"],
)
def test_four_years(market, profit_usd, prices):
    result = market.solve()
    assert (result.status, result.leader_profit_usd) == ("optimal", approx(profit_usd))
    assert profit_usd * (1 - 1e-9) <= result.upper_bound_usd <= profit_usd * (1 + 1e-4)
    assert prices is None or result.prices["leader_usd_per_kg"].tolist() == approx(prices)


@pytest.mark.parametrize(
    ("settings", "profit_million"), [({}, 31_779.4), *long(({"leader.usd_per_kg": 26823.207}, 42_594.4))]
)
def test_platinum(settings, profit_million):
    result = load_market("platinum", settings).solve()
    assert (result.status, result.leader_profit_usd / 1e6) == ("optimal", approx(profit_million, rel=1e-4))
    assert result.upper_bound_usd / 1e6 >= profit_million


@pytest.mark.parametrize("first", [0, *long(*range(40, 1000, 40))])
def test_without_stock_or_growth_the_leader_is_a_monopolist_on_what_the_fringe_leaves(first):
    for seed in range(first, first + 40):
        result = (market := random_market(seed, dynamic=False)).solve(gap=1e-7)
        assert (result.status, result.leader_profit_usd) == ("optimal", approx(monopolist_usd(market), abs=1)), seed


@pytest.mark.parametrize("first", [0, *long(*range(25, 500, 25))])
@pytest.mark.parametrize("on_pairs", [True, False], ids=["pairs", "big-Ms"])
def test_with_them_scip_agrees(monkeypatch, first, on_pairs):
    monkeypatch.setattr(search.OfferSearch, "_ties_years", lambda _: on_pairs)
    monkeypatch.setattr(search.Climber, "explore", lambda *_: None)  # which would leave little to the branching
    for seed in range(first, first + 25):
        result = (market := random_market(seed, dynamic=True)).solve(gap=1e-7)
        assert (result.status, result.leader_profit_usd) == ("optimal", approx(scip_usd(market), 1e-5, 5)), seed


def test_highs_takes_over_from_the_pairs(monkeypatch):
    monkeypatch.setattr(search, "FIRST_BRANCHINGS", 0)
    monkeypatch.setattr(search, "LEAST_PROGRESS", 1 - 1e-9)
    result = four_years(ADJUSTING).solve()
    assert (result.status, result.leader_profit_usd) == ("optimal", approx(10_003_840))
    assert "bounding" in set(result.tables()["history"]["phase"])


def test_a_new_rule_is_written_once():
    """Home may take only 10 t from the leader, which the import cap can also say."""

    @attrs.frozen
    class Rationed(Exporter):
        def add_to(self, model, home_limit_t):
            super().add_to(model, dict.fromkeys(model.years, 1000))
            for year in model.years:
                sold = model.decide(Label("sold to home", self.name, year))
                model.require(Label("ration", HOME, year), sold, 10, model.backstop_usd_per_kg[year])

    market = four_years(demand_t={"home": 100, "rest": [10, 40]})
    rationed = attrs.evolve(market, leader=Rationed("Big", 20, 120)).solve()
    assert rationed.leader_profit_usd == approx(monopolist_usd(attrs.evolve(market, import_cap=0.1)))
    assert rationed.leader_profit_usd < market.solve().leader_profit_usd


def test_the_pyomo_model_is_the_competitive_market():
    model = one_year().to_pyomo()
    pyo.SolverFactory("highs").solve(model)
    assert pyo.value(model.cost_usd) == approx(1000 * (120 * 20 + 30 * 25 + 30 * 45))


# Zeros and huge figures


@pytest.mark.parametrize(
    ("changes", "profit_usd"),
    [
        ({"demand_t": {"home": 0, "rest": [0, 0]}}, 0),
        ({"leader": Exporter("Big", 20, 0)}, 0),
        ({"leader": Exporter("Big", 95, 120)}, 0),
        ({"leader": Exporter("Big", 20, 1e15)}, 12_450_000),
        ({"fringe": []}, 70_000 * (100 + 3 * 120)),
        ({"fringe": [FringeSupplier("A", 1e12, 30)]}, 70_000 * (100 + 3 * 120)),
        ({"fringe": [FringeSupplier("A", 45, 1e15)], "backstop_usd_per_kg": 1e12}, 25_000 * (100 + 3 * 120)),
        ({"fringe": [FringeSupplier("A", 45, 1e12, growth=0.1, retirement=0.5)]}, 25_000 * (100 + 3 * 120)),
        ({"stockpile": Stockpile(0, 2)}, 12_450_000),
        ({"stockpile": Stockpile(50, 1e12)}, 12_450_000),
        ({"stockpile": Stockpile(1e15, 2)}, 10_800_000),
    ],
)
def test_zeros_and_huge_figures(changes, profit_usd):
    result = four_years(**changes).solve()
    assert (result.status, result.leader_profit_usd) == ("optimal", approx(profit_usd))
    assert "nan" not in result.summary()


@pytest.mark.parametrize(("t", "usd"), [(1e-6, 1), (1e7, 1), (1, 1e-5), (1e5, 1e6)])
def test_the_units_do_not_matter(t, usd):
    adjusting = ADJUSTING | {"upkeep_usd_per_kg": 4 * usd}
    fringe = [
        FringeSupplier(s.name, s.usd_per_kg * usd, s.capacity_t_per_year * t, **adjusting) for s in one_year().fringe
    ]
    demand_t = {market: [t * each for each in tonnes] for market, tonnes in four_years().demand_t.items()}
    market = MetalMarket(2030, 90 * usd, demand_t, Exporter("Big", 20 * usd, 120 * t), fringe)
    result = walled(attrs.evolve(market, stockpile=Stockpile(50 * t, 2 * usd))).solve()
    assert (result.status, result.leader_profit_usd) == ("optimal", approx(9_167_000 * t * usd))


# The proof


@pytest.mark.parametrize("market", [four_years(stockpile=STOCKPILE), four_years(ADJUSTING)], ids=["big-Ms", "pairs"])
def test_a_bound_on_a_dual_that_is_too_low_gives_no_proof(monkeypatch, market):
    require = MarketModel.require

    def understated(model, label, tonnes, at_most, worth):
        require(model, label, tonnes, at_most, 40 if label.kind == "demand" else worth)

    monkeypatch.setattr(MarketModel, "require", understated)
    with pytest.warns(bo.InputWarning, match="a big-M cuts off"):
        result = market.solve()
    assert (result.status, result.upper_bound_usd) == ("stalled", math.inf)
    assert "the profit has no bound" in result.summary()


def test_nor_does_a_big_m_that_binds(monkeypatch):
    big_ms = OptimalityConditions.big_ms
    monkeypatch.setattr(OptimalityConditions, "big_ms", lambda *given: 0.3 * big_ms(*given))
    with pytest.warns(bo.InputWarning, match="a big-M cuts off"):
        assert four_years(stockpile=STOCKPILE).solve().status == "stalled"


def test_prices_that_are_no_optimal_duals_are_caught(monkeypatch):
    duals = Inequalities.duals
    monkeypatch.setattr(Inequalities, "duals", lambda *given: 1.001 * duals(*given))
    with pytest.raises(bo.InputError, match="the prices do not clear the market"):
        four_years().solve()


def test_a_cost_that_the_plain_lp_does_not_confirm_is_caught(monkeypatch):
    clear_at = Clearing.clear_at
    monkeypatch.setattr(Clearing, "clear_at", lambda self, offer: clear_at(self, 0.99 * offer))
    with pytest.raises(bo.InputError, match="clears otherwise than the search expected"):
        four_years().solve()


def test_a_stopped_search_keeps_its_offer_and_a_true_bound():
    def interrupt(step):
        raise KeyboardInterrupt

    market = four_years(ADJUSTING)
    for result, status in (
        (market.solve(time_limit_s=0), "time_limit"),
        (market.solve(progress=interrupt), "interrupted"),
    ):
        assert result.status == status
        assert result.leader_profit_usd < 10_003_840 < result.upper_bound_usd < math.inf
        assert "optimal" not in result.summary()


def test_progress_brackets_the_optimum():
    steps = []
    four_years(stockpile=STOCKPILE).solve(progress=steps.append)
    assert (steps[0].phase, steps[-1].phase) == ("climbing", "confirmed")
    assert all(step.leader_profit_usd - 1 <= 10_800_000 <= step.upper_bound_usd + 1 for step in steps)


# The accounts


def test_one_year_by_hand():
    """The leader sells the 75 t that the fringe leaves. At cost it would sell 120 t, and B would set the price."""
    result = one_year().solve()
    assert (result.withheld_t, result.buyers_bill_usd, result.home_bill_usd) == approx((45, 180 * 90e3, 80 * 90e3))
    assert (result.competitive.mean_usd_per_kg, result.competitive.leader_profit_usd) == approx((45, 120 * 25e3))
    assert result.supply.groupby("supplier")["mass_t"].sum().to_dict() == approx({"Big": 75, "A": 30, "B": 40, "C": 35})
    assert result.proof.market_cost_usd == approx(1000 * (30 * 25 + 40 * 45 + 35 * 60))


@pytest.mark.parametrize(
    ("leader", "fringe"),
    [(Exporter("Big", 0, 1000), []), (Exporter("Big", 20, 200), [FringeSupplier("A", 20, 200)])],
    ids=["free metal", "equal costs"],
)
def test_a_tie_is_not_taken_for_withholding(leader, fringe):
    assert four_years(leader=leader, fringe=fringe).solve().by_year["withheld_t"].tolist() == approx([0] * 4)


def test_nothing_is_stocked_or_discarded_just_because_it_is_free():
    result = four_years(fringe=[FringeSupplier("A", 0, 1e12, growth=0.1)], stockpile=Stockpile(100)).solve()
    for outcome in result, result.competitive:
        assert not outcome.by_year["stock_t"].any()
        assert outcome.supply.groupby("market")["mass_t"].sum().to_dict() == approx({"home": 210, "rest": 340})


def test_a_binding_cap_parts_the_prices_and_earns_home_a_rent():
    """Home needs 80 t, and has only 30 + 35 + 8 without the backstop. The leader meets B's cost in the rest."""
    result = walled(one_year(leader=Exporter("Big", 20, 200), backstop_usd_per_kg=62)).solve()
    assert result.prices.iloc[0, 1:].tolist() == approx([62, 62, 62])
    competitive = result.competitive
    assert competitive.prices.iloc[0, 1:].tolist() == approx([62, 20, 20])
    assert competitive.home_bill_usd == approx(1000 * (72 * 62 + 8 * 20))


def test_a_stockpile_earns_its_spread_less_storage():
    result = four_years(demand_t={"home": [30, 80], "rest": [70, 100]}, stockpile=Stockpile(20, 2)).solve()
    assert result.by_year["stock_t"].tolist() == approx([20, 0])
    assert result.home_bill_usd == approx(1000 * (30 * 45 + 80 * 90 - 20 * (90 - 45 - 2)))


@pytest.mark.parametrize("seed", [*range(12), *long(*range(12, 200))])
def test_who_supplies_whom_keeps_every_rule_and_the_money_adds_up(seed):
    result = (market := random_market(seed, dynamic=True)).solve()
    for outcome in result, result.competitive:
        supply, by_year, prices = outcome.supply, outcome.by_year, outcome.prices

        def sold_t(query, supply=supply):
            return supply.query(query).groupby("year")["mass_t"].sum().reindex(market.years, fill_value=0).to_numpy()

        home_t, rest_t = (market.yearly(market.demand_t[each]) for each in ("home", "rest"))
        stocked_t = np.diff(by_year["stock_t"], prepend=0)
        assert sold_t("market == 'home'") == approx(home_t + stocked_t.clip(min=0), abs=1e-5)
        assert sold_t("market == 'rest'") == approx(rest_t, abs=1e-5)
        assert sold_t("supplier == 'Big'") == approx(by_year["offer_t"], abs=1e-5)
        for supplier in market.fringe:
            assert not sold_t(f"market == 'home' and supplier == '{supplier.name}'") @ market.yearly(supplier.embargoed)
        if market.import_cap is not None:
            assert all(
                sold_t("market == 'home' and supplier == 'Big'") <= market.yearly(market.import_cap) * home_t + 1e-5
            )

        sellers_get = (
            prices["leader_usd_per_kg"] * by_year["offer_t"] + prices["home_usd_per_kg"] * by_year["backstop_t"]
        ).sum()
        for supplier in market.fringe:
            price = np.where(market.yearly(supplier.embargoed), prices["rest_usd_per_kg"], prices["home_usd_per_kg"])
            sellers_get += (price * sold_t(f"supplier == '{supplier.name}'")).sum()
        storage = by_year["stock_t"] @ market.yearly(
            market.stockpile.storage_usd_per_kg_year if market.stockpile else 0
        )
        assert outcome.buyers_bill_usd == approx(1000 * (sellers_get + storage), abs=1)
    assert result.leader_profit_usd >= result.competitive.leader_profit_usd - 1
