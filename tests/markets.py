"""Metal markets for the tests, and two ways to their optimum that share no code with the package."""

import itertools

import attrs
import numpy as np
import pyscipopt

from battopt.metal_market import Exporter, FringeSupplier, MetalMarket, Stockpile

FOUR_YEARS = """
first_year = 2030
backstop_usd_per_kg = 90
demand_t = { home = [30, 40, 60, 80], rest = [70, 80, 90, 100] }
leader = { name = "Big", usd_per_kg = 20, capacity_t_per_year = 120 }
fringe = [
    { name = "A", usd_per_kg = 25, capacity_t_per_year = 30 },
    { name = "B", usd_per_kg = 45, capacity_t_per_year = 40 },
    { name = "C", usd_per_kg = 60, capacity_t_per_year = 35 },
]
"""


def four_years(every_supplier=None, **changes):
    fringe = [FringeSupplier(*each, **every_supplier or {}) for each in [("A", 25, 30), ("B", 45, 40), ("C", 60, 35)]]
    demand_t = {"home": [30, 40, 60, 80], "rest": [70, 80, 90, 100]}
    return attrs.evolve(MetalMarket(2030, 90, demand_t, Exporter("Big", 20, 120), fringe, metal="Co"), **changes)


def random_market(seed, dynamic, most_years=4):
    """Half of them have round figures, and so many ties and zeros. Any figure may vary by year."""
    rng = np.random.default_rng(seed)
    years, is_round = int(rng.integers(1, most_years + 1)), seed % 2

    def figure(low, high, step):
        values = rng.uniform(low, high, years if rng.random() < 0.4 else None)
        return (np.round(values / step) * step if is_round else np.asarray(values)).tolist()

    def supplier(name):
        more = {"upkeep_usd_per_kg": figure(0, 12, 4), "embargoed": np.greater(figure(0, 1, 0.25), 0.7).tolist()}
        if dynamic and rng.random() < 0.7:
            more |= {"growth": figure(0, 0.6, 0.25), "retirement": figure(0, 1, 0.25)}
        return FringeSupplier(name, figure(0, 90, 10), figure(0, 50, 10), **more)

    return MetalMarket(
        2030,
        figure(50, 110, 10),
        {"home": figure(0, 70, 10), "rest": figure(0, 110, 10)},
        Exporter("Big", figure(0, 50, 10), figure(20, 160, 10)),
        [supplier(name) for name in "ABCD"[: rng.integers(0, 5)]],
        import_cap=figure(0, 1, 0.25) if rng.random() < 0.4 else None,
        stockpile=Stockpile(figure(0, 80, 10), figure(0, 8, 4)) if dynamic and rng.random() < 0.6 else None,
        last_year=2029 + years,
    )


def at(figure, t):
    return figure[t] if isinstance(figure, tuple) else figure


def monopolist_usd(market):
    """Year by year: at each rival's cost, the leader sells what cheaper rivals leave, and takes the best of these.

    Home leaves it what the suppliers open to home do not cover, up to the import cap. They serve the rest only with
    what home, helped by the leader, does not need.
    """
    total = 0.0
    for t in range(len(market.years)):
        home, rest, backstop = (
            at(market.demand_t["home"], t),
            at(market.demand_t["rest"], t),
            market.backstop_usd_per_kg,
        )
        backstop, profits = at(backstop, t), [0.0]
        cap = np.inf if market.import_cap is None else at(market.import_cap, t) * home
        for price in {backstop, *(min(at(s.usd_per_kg, t), backstop) for s in market.fringe)}:
            cheaper = [s for s in market.fringe if at(s.usd_per_kg, t) < price]
            barred, free = (
                sum(at(s.capacity_t_per_year, t) for s in cheaper if at(s.embargoed, t) == e) for e in (True, False)
            )
            left = min(home - free, cap) if home > free else 0
            left += max(rest - barred - max(free - home, 0), 0)
            profits.append(
                (price - at(market.leader.usd_per_kg, t)) * min(left, at(market.leader.capacity_t_per_year, t))
            )
        total += 1000 * max(profits)
    return total


def scip_usd(market, seconds=20):
    """The market as first stated, with sales to either market, and each complementary pair as an SOS1: no big-M."""
    years, costs, rules = range(len(market.years)), {}, []  # a rule is (terms, side): sum of terms >= side

    def variable(key, cost=0.0):
        costs[key] = cost
        rules.append(({key: 1}, 0))
        return key

    meets = {(m, t): {} for m in ("home", "rest") for t in years}
    for s in market.fringe:
        for t in years:
            sales = {}
            for m in ("rest",) if at(s.embargoed, t) else ("home", "rest"):
                meets[m, t][variable((s.name, m, t), at(s.usd_per_kg, t))] = sales[s.name, m, t] = 1
            size, given = variable((s.name, "size", t), at(s.upkeep_usd_per_kg, t)), at(s.capacity_t_per_year, t)
            rules.append(({size: 1} | dict.fromkeys(sales, -1), 0))
            if t == 0:
                rules += [({size: 1}, given), ({size: -1}, -given)]
                continue
            before, earlier = (s.name, "size", t - 1), at(s.capacity_t_per_year, t - 1)
            kept, added = (given / earlier, 0) if given < earlier else (1, given - earlier)
            grown = {(s.name, m, t - 1): at(s.growth, t - 1) for m in ("home", "rest") if (s.name, m, t - 1) in costs}
            rules.append(({size: -1, before: kept} | grown, -added))
            rules.append(({size: 1, before: -kept}, added - at(s.retirement, t - 1) * earlier))
    for t in years:
        for m in "home", "rest":
            meets[m, t][variable(("leader", m, t))] = 1
            meets[m, t][variable(("backstop", m, t), at(market.backstop_usd_per_kg, t))] = 1
        rules.append(({("offer", t): 1, ("leader", "home", t): -1, ("leader", "rest", t): -1}, 0))
        if market.import_cap is not None:
            rules.append(({("leader", "home", t): -1}, -at(market.import_cap, t) * at(market.demand_t["home"], t)))
        meets["home", t][variable(("on", t))], meets["rest", t]["on", t] = -1, 1
        if market.stockpile:
            meets["home", t][variable(("stock", t), at(market.stockpile.storage_usd_per_kg_year, t))] = -1
            meets.get(("home", t + 1), {})["stock", t] = 1
            rules.append(({("stock", t): -1}, -at(market.stockpile.capacity_t, t)))
    rules += [(meets[m, t], at(market.demand_t[m], t)) for m, t in itertools.product(("home", "rest"), years)]

    model = pyscipopt.Model()
    model.hideOutput()
    model.setParams({"limits/time": seconds, "limits/gap": 1e-7, "numerics/feastol": 1e-8})
    z = {key: model.addVar(lb=None) for key in costs}
    z |= {("offer", t): model.addVar(ub=at(market.leader.capacity_t_per_year, t)) for t in years}
    duals = [model.addVar() for _ in rules]
    for (terms, side), dual in zip(rules, duals):
        model.addCons(pyscipopt.quicksum(a * z[key] for key, a in terms.items()) - side == (slack := model.addVar()))
        model.addConsSOS1([slack, dual])
    for key, cost in costs.items():
        model.addCons(pyscipopt.quicksum(terms[key] * y for (terms, _), y in zip(rules, duals) if key in terms) == cost)
    revenue = pyscipopt.quicksum(side * y for (_, side), y in zip(rules, duals))
    revenue -= pyscipopt.quicksum(cost * z[key] for key, cost in costs.items())
    model.setObjective(revenue - sum(at(market.leader.usd_per_kg, t) * z["offer", t] for t in years), "maximize")
    model.optimize()
    return 1000 * model.getObjVal() if model.getStatus() in ("optimal", "gaplimit") else None
