"""Networks for tests: some to check by hand, seeded random ones, and an independent model of those."""

import itertools
import tempfile
from collections import defaultdict
from pathlib import Path

import attrs
import numpy as np
from pytest import approx

import battopt as bo

METHODS = "sites", "extensive", "benders"
SHRED = bo.RecyclingProcess({"A": {"black mass": 0.5}})
REFINE = bo.RecyclingProcess({"black mass": {"salt": 0.4}})
MILL = bo.RecyclingProcess({"A": {"salt": 0.2}})


def lasting(name, process, usd_per_t=0.0, fixed_usd=0.0, size_t=100.0, life_years=1, **more):
    investment = more.pop("investment", None) or bo.CostCurve(fixed_usd, [(usd_per_t, 1)])
    return bo.LastingFacility(name, process, size_t, investment=investment, life_years=life_years, **more)


def with_chain(study, **changes):
    return attrs.evolve(study, chain=attrs.evolve(study.chain, **changes))


def with_part(study, group, name, **changes):
    """With one zone, material, chemistry or facility changed."""
    parts = [attrs.evolve(each, **changes) if each.name == name else each for each in getattr(study.chain, group)]
    return with_chain(study, **{group: parts})


def spoke_and_hub(*policies, years=1, supply_t=100.0, tree=None, merchant=True):
    """Each year 100 t retire in a Town. They can be shredded Near it, and their black mass refined Far away.

    A tonne costs 100 USD to bring to the spoke and gives 0.5 t of black mass. That holds 20% of cobalt at 20 USD/kg,
    of which half is payable: 2,000 USD/t. It costs 200 USD/t to bring to the hub, where it gives 0.4 t of salt at
    30,000 USD/t. Plants last for all the years. A spoke costs 10,000 + 100 y, and a hub 50,000 + 1,000 y.

    So a year of both earns 600,000 - 10,000 - 10,000, and they cost 20,000 and 100,000.
    """
    chain = bo.SupplyChain(
        zones=[
            bo.Zone("Town", facilities=[]),
            bo.Zone("Near", facilities=["spoke"]),
            bo.Zone("Far", facilities=["hub"]),
        ],
        lanes=[bo.Lane("Town", "Near", 0.1, 9), bo.Lane("Near", "Far", 9, 9, intermediates_usd_per_kg=0.2)],
        metals={"Co": 20},
        materials=[
            bo.Material("powder", 10, metal_content={"Co": 0.2}),
            bo.Material("black mass", metal_content={"Co": 0.2}, payables={"Co": 0.5}, kind="black_mass"),
            bo.Material("salt", 30),
        ],
        chemistries=[bo.Chemistry("A", "powder", {"powder": 0.5})],
        facilities=[
            lasting("spoke", SHRED, 100, 10_000, life_years=years),
            lasting("hub", REFINE, 1_000, 50_000, life_years=years),
        ],
        resale_rate=1,
    )
    tree = tree or bo.ScenarioNode("sure", supply_t={("Town", "A"): supply_t})
    return bo.Study(
        chain, bo.Horizon(2030, 2029 + years, years, years, 0), tree, [bo.Merchant()] * merchant + [*policies]
    )


def one_site(*policies, horizon, supply_t=100.0, tree=None, existing=(), **mill):
    """A merchant's Site, where a mill makes 1,000 USD of salt from each tonne."""
    chain = bo.SupplyChain(
        zones=[bo.Zone("Site", facilities=["mill"])],
        materials=[bo.Material("powder", 10), bo.Material("salt", 5)],
        chemistries=[bo.Chemistry("A", "powder", {"powder": 0.5})],
        facilities=[lasting("mill", MILL, **mill)],
        existing_plants=existing,
        resale_rate=1,
    )
    tree = tree or bo.ScenarioNode("sure", supply_t={("Site", "A"): supply_t})
    return bo.Study(chain, horizon, tree, [bo.Merchant(), *policies])


def proven(study, cost_usd, **options):
    """The default solution, after every method has proven this cost and its replay has audited clean."""
    has_budget = any(isinstance(policy, bo.Budget) for policy in study.policies)
    solutions = [study.solve(method=method, gap=1e-7, **options) for method in METHODS[: 3 - has_budget]]
    expected = approx(cost_usd, rel=1e-6, abs=1e-3)
    assert [(each.status, each.expected_cost_usd) for each in solutions] == [("optimal", expected)] * len(solutions)
    replay = solutions[0].replay(progress=False)
    assert (replay.audit.to_dict("records"), replay.mean_cost_usd) == ([], expected)
    return solutions[0]


def proven_or_named(study, cost_usd, figure, must_solve):
    """Beside a budget, a method may refuse a huge figure by name. The default may not if it `must_solve`."""
    for method in None, "extensive":
        try:
            solution = study.solve(method=method)
        except bo.InputError as error:
            assert figure in str(error) and (method or not must_solve)
        else:
            assert (solution.status, solution.expected_cost_usd) == ("optimal", approx(cost_usd, rel=1e-4))


def mass_t(result, flow):
    """By year."""
    flows = result.flows
    by_year = flows[flows["flow"] == flow].groupby("year")["mass_t"].sum()
    return [by_year.get(year, 0.0) for year in result.study.horizon.years]


def cost_usd(result, term):
    costs = result.costs
    return costs.loc[costs["term"] == term, "cost_usd"].sum()


def random_network(seed):
    """Two regions and two or three sites over four years, with a spoke, a hub and perhaps a direct recycler."""
    rng = np.random.default_rng(seed)

    def draw(low, high):
        return float(rng.uniform(low, high))

    def chance(probability):
        return rng.uniform() < probability

    def pick(*options):
        return options[rng.integers(len(options))]

    has_scrap, is_merchant, periods = chance(0.5), chance(0.7), pick([2, 2], [2, 2], [4], [1, 3], [3, 1])
    price = {"usd_per_kg": draw(-0.5, 0.5), "payables": pick({}, {"Co": draw(0, 0.2)})} if chance(0.6) else {}
    chemistries = [bo.Chemistry("A", "powder", {"powder": 0.45}, **price)]
    if has_scrap:
        chemistries.append(chemistries[0].scrap({2030: draw(0, 0.3), 2032: draw(0, 0.1)}, usd_per_kg=draw(0, 1)))
    shred = {each.name: {"black mass": draw(0.3, 0.6), "foil": 0.1} for each in chemistries}
    refine = {"black mass": {"salt": draw(0.3, 0.5)} | pick({}, {}, {"black mass": 0.1})}
    processes = {"spoke": (shred, 900), "hub": (refine, 2500)}
    if chance(0.4):
        processes["direct"] = {chemistries[-1].name: {"powder": draw(0.2, 0.4)}}, 2500

    def curve(size_t, usd_per_t):
        total, exponent = size_t * usd_per_t * draw(0.5, 1.5), pick(draw(0.5, 0.95), 0.6, 1.0)
        return bo.CostCurve(pick(0, draw(0.05, 0.4)) * total, [(0.7 * total / size_t**exponent, exponent)])

    def facility(name, yields, usd_per_t):
        process, size_t = bo.RecyclingProcess(yields, usd_per_kg=draw(0.1, 0.6)), draw(50, 200)
        if name != "spoke" and chance(0.3):
            return bo.Facility(name, process, size_t, curve(size_t, usd_per_t))
        life, lead = max(periods) + pick(0, 0, 1, 6), pick(0, 0, 0, 1, 2)
        costs = {"investment": curve(size_t, 0.7 * life * usd_per_t), "fixed_usd_per_year": pick(0, draw(0, 9000))}
        hours = pick(bo.CostCurve(), curve(size_t, 8))
        return bo.LastingFacility(name, process, size_t, labor_hours=hours, life_years=life, lead_years=lead, **costs)

    facilities = [facility(name, *each) for name, each in processes.items()]
    last = [each.name for each in facilities if isinstance(each, bo.LastingFacility)]
    stores = chance(0.5)

    def storage_t():
        return pick(None, draw(5, 80)) if stores else None

    # Without a merchant all must be collected, so it needs somewhere to wait.
    regions = [bo.Zone(n, facilities=[], storage_t=storage_t() if is_merchant else draw(80, 400)) for n in ("R1", "R2")]
    offers = [["spoke"], [*processes], pick(None, ["hub"], ["spoke", "hub"])][: pick(2, 3)]
    sites = [
        bo.Zone(f"S{number}", draw(5, 30), draw(0.7, 1.3), facilities=offer, storage_t=storage_t())
        for number, offer in enumerate(offers, 1)
    ]
    lanes = [
        bo.Lane(
            a.name,
            b.name,
            draw(0.05, 0.9),
            draw(0.05, 0.5),
            scrap_usd_per_kg=pick(None, draw(0.05, 0.3)),
            intermediates_usd_per_kg=pick(None, draw(0.05, 0.3)),
        )
        for a, b in itertools.permutations([*regions, *sites], 2)
        if chance(0.85 if b in sites else 0.4)
    ]
    places = [
        (zone.name, name) for zone in sites for name in last if zone.facilities is None or name in zone.facilities
    ]
    existing = [
        bo.ExistingPlant(*pick(*places), draw(10, 60), pick(2027, 2029, 2031), pick(None, 5))
        for _ in range(pick(0, 0, 1, 2))
    ]
    chain = bo.SupplyChain(
        zones=[*regions, *sites],
        lanes=lanes,
        metals={"Co": 30.0},
        materials=[
            bo.Material("powder", draw(18, 28), metal_content={"Co": 0.3}),
            bo.Material("black mass", metal_content={"Co": 0.25}, payables={"Co": draw(0.3, 0.8)}, kind="black_mass"),
            bo.Material("salt", draw(25, 45), metal_content={"Co": 0.6}),
            bo.Material("foil", draw(2, 6)),
        ],
        chemistries=chemistries,
        facilities=facilities,
        existing_plants=existing,
        holding_rate=draw(0, 0.25),
        resale_rate=draw(0.7, 1),
    )

    def nodes(stage):
        return [
            bo.ScenarioNode(
                f"n{number}",
                probability,
                supply_t={(zone.name, "A"): rng.uniform(0, 60 * stage, 2) * chance(0.9) for zone in regions},
                demand_t={("R1", "A"): rng.uniform(0, 150, 2)},
                metal_usd_per_kg={"Co": rng.uniform(15, 55, 2)},
                children=nodes(2) if stage == 1 else [],
            )
            for number, probability in enumerate(rng.dirichlet(np.full(pick(1, 2), 4.0)))
        ]

    policies = [bo.Merchant(share=pick(1.0, draw(0.5, 1)))] if is_merchant else []
    if chance(0.4):
        policies.append(bo.Purchase(material="black mass", t_per_year=draw(5, 50), premium_usd_per_kg=draw(0.1, 2)))
    if chance(0.3):
        policies.append(bo.Tariff("S2", goods="black_mass", usd_per_kg=draw(0, 1)))
    if chance(0.45):
        policies.append(bo.Budget(usd=draw(5e4, 5e5), per=pick("total", "period", "year"), facility=last))
    # Undiscounted, operations in different years tie, and the IRR depends on which are chosen.
    horizon = bo.Horizon(2030, 2033, periods, 2, pick(0.02, 0.08), discounting=pick("paper", "finance"))
    return bo.Study(chain, horizon, nodes(1), policies)


class LiteralModel:
    """The docstrings' equations for a `random_network`, in SCIP. It reads the inputs' fields and calls no method."""

    def __init__(self, study, builds=True, has_existing=True):
        import pyscipopt

        self.scip, self.chain, self.horizon = pyscipopt.Model(), study.chain, study.horizon
        self.levers = {type(policy): policy for policy in study.policies}
        self.years = range(self.horizon.first_year, self.horizon.last_year + 1)
        starts = list(itertools.accumulate(self.horizon.period_years, initial=self.years[0]))
        self.periods = list(itertools.starmap(range, itertools.pairwise(starts)))
        self.cost, self.capacity, self.spent = 0, defaultdict(float), defaultdict(float)
        for zone in self.chain.zones:
            for facility in self.open_at(zone) if builds else ():
                (self.lasting if isinstance(facility, bo.LastingFacility) else self.regrouped)(zone, facility)
        for plant in self.chain.existing_plants if has_existing else ():
            self.existing(plant)
        if budget := self.levers.get(bo.Budget):
            for span in {"total": [self.years], "period": self.periods, "year": [[y] for y in self.years]}[budget.per]:
                self.scip.addCons(self.scip.addVar() + sum(self.spent[year] for year in span) <= budget.usd)
        self.operate(study.tree.nodes, 1.0, self.years[0], {})

    def optimum_usd(self):
        """None if nothing is feasible."""
        self.scip.setObjective(self.cost + self.scip.addVar())
        return solved(self.scip)

    def weight(self, year):
        rate, age = self.horizon.discount_rate, year - self.years[0]
        return 1 / (1 + rate) ** age if self.horizon.discounting == "finance" else (1 - rate) ** age

    def open_at(self, zone):
        return [each for each in self.chain.facilities if zone.facilities is None or each.name in zone.facilities]

    def plants(self, facility):
        """A capacity, and a function that prices it along a curve: full plants, and perhaps one more."""
        scip, most = self.scip, facility.max_capacity_t_per_year
        full, opens, share = scip.addVar(vtype="I", ub=12), scip.addVar(vtype="B"), scip.addVar(ub=1)
        scip.addCons(share <= opens)

        def priced(curve):
            usd = curve.fixed * (full + opens)
            for coefficient, exponent in curve.terms:
                power = scip.addVar(ub=1)
                scip.addCons(power >= (share if exponent == 1 else share**exponent))
                usd += coefficient * most**exponent * (full + power)
            return usd

        return most * (full + share), priced

    @staticmethod
    def yearly_usd(zone, facility, priced):
        capital, hours = priced(facility.capital_cost), priced(facility.labor_hours)
        fixed = priced(bo.CostCurve(facility.fixed_usd_per_year))
        return zone.equipment_multiplier * capital + zone.labor_usd_per_hour * hours + fixed

    def serve(self, zone, facility, years, tonnes, priced):
        usd = self.yearly_usd(zone, facility, priced)
        for year in set(years) & set(self.years):
            self.capacity[zone.name, facility.name, year] += tonnes
            self.cost += self.weight(year) * usd

    def regrouped(self, zone, facility):
        before = 0
        for period in self.periods:
            tonnes, priced = self.plants(facility)
            self.scip.addCons(tonnes >= before)
            self.serve(zone, facility, period, tonnes, priced)
            before = tonnes

    def lasting(self, zone, facility):
        life, lead, end = facility.life_years, facility.lead_years, self.years[-1]
        for opens in (period[0] for period in self.periods if period[0] - lead >= self.years[0]):
            tonnes, priced = self.plants(facility)
            self.serve(zone, facility, range(opens, opens + life), tonnes, priced)
            investment = zone.equipment_multiplier * priced(facility.investment)
            for year in range(opens - lead, opens) if lead else [opens]:
                self.spent[year] += investment / max(lead, 1)
                self.cost += self.weight(year) * investment / max(lead, 1)
            self.cost -= self.weight(end) * investment * max(opens + life - 1 - end, 0) / life

    def existing(self, plant):
        (zone,) = (each for each in self.chain.zones if each.name == plant.zone)
        (facility,) = (each for each in self.chain.facilities if each.name == plant.facility)
        years = range(plant.first_year, plant.first_year + (plant.life_years or facility.life_years))
        size = plant.capacity_t_per_year
        self.serve(zone, facility, years, size, lambda curve: curve.fixed + sum(q * size**r for q, r in curve.terms))

    def operate(self, nodes, probability, first_year, opening):
        for node in nodes:
            stocks = opening
            for row in range(self.horizon.stage_years):
                stocks = self.year(node, row, first_year + row, probability * node.probability, stocks)
            self.operate(node.children, probability * node.probability, first_year + row + 1, stocks)

    def year(self, node, row, year, probability, opening):
        """Returns the closing stocks. Prices are in USD/t."""
        scip, chain, levers, usd = self.scip, self.chain, self.levers, 0
        (cobalt,) = (1000 * prices[row] for prices in node.metal_usd_per_kg.values())
        value = {}
        for each in chain.materials:
            content = each.metal_content.get("Co", 0)
            if each.payables:
                value[each.name] = each.payables["Co"] * content * cobalt
            else:
                value[each.name] = 1000 * each.usd_per_kg + content * (cobalt - 1000 * chain.metals["Co"])
        feeds = {each.name: each for each in chain.chemistries}
        copied = {place: 1 * stock for place, stock in opening.items()}  # += would alter the variable itself
        change, uses, offered = defaultdict(float, copied), {}, []
        for zone in chain.zones:
            here, plants = zone.name, self.open_at(zone)
            made = node.demand_t[here, "A"][row] if (here, "A") in node.demand_t else 0.0
            for name, feed in feeds.items():
                supply = node.supply_t[here, name][row] if (here, name) in node.supply_t else 0.0
                if feed.scrap_of:
                    supply += made * feed.scrap_shares[max(start for start in feed.scrap_shares if start <= year)]
                collected = scip.addVar(ub=levers[bo.Merchant].share * supply) if bo.Merchant in levers else supply
                change[here, name] += collected
                usd += (1000 * feed.usd_per_kg + feed.payables.get("Co", 0) * 0.45 * 0.3 * cobalt) * collected
            recovered, uses[here] = defaultdict(float), {"powder"}
            for facility in plants:
                taken = {name: scip.addVar() for name in facility.process.yields}
                scip.addCons(sum(taken.values()) <= self.capacity[here, facility.name, year])
                uses[here] |= set(taken)
                for name, tonnes in taken.items():
                    change[here, name] -= tonnes
                    usd += 1000 * facility.process.usd_per_kg * tonnes
                    for material, share in facility.process.yields[name].items():
                        recovered[material] += share * tonnes
            for material, tonnes in recovered.items():
                sold = scip.addVar() if material in ("powder", "black mass") else tonnes
                if material == "powder":
                    scip.addCons(sold <= tonnes)
                if material in ("powder", "black mass"):
                    change[here, material] += tonnes - sold
                usd -= (1 if material == "black mass" else chain.resale_rate) * value[material] * sold
            reused = scip.addVar(ub=0.45 * made)
            change[here, "powder"] -= reused
            usd += value["powder"] * (0.45 * made - reused)
            if zone.facilities is None or (zone.storage_t and not plants):  # open to all, or a depot
                uses[here] |= {*feeds, "black mass"}
            if bo.Purchase in levers and "black mass" in uses[here]:
                offered.append(bought := scip.addVar())
                change[here, "black mass"] += bought
                usd += (value["black mass"] + 1000 * levers[bo.Purchase].premium_usd_per_kg) * bought
        if offered:
            scip.addCons(sum(offered) <= levers[bo.Purchase].t_per_year)
        for lane in chain.lanes:
            for item in sorted(uses[lane.destination]):
                shipped, rate = scip.addVar(), lane.batteries_usd_per_kg if item in feeds else lane.materials_usd_per_kg
                rate = {"A scrap": lane.scrap_usd_per_kg, "black mass": lane.intermediates_usd_per_kg}.get(item) or rate
                if bo.Tariff in levers and (item, lane.destination) == ("black mass", levers[bo.Tariff].zone):
                    rate += levers[bo.Tariff].usd_per_kg
                change[lane.origin, item] -= shipped
                change[lane.destination, item] += shipped
                usd += 1000 * rate * shipped
        closing = {place: scip.addVar() for place in change}
        for (here, item), stock in closing.items():
            scip.addCons(stock == change[here, item])
            usd += 0 if item in feeds else chain.holding_rate * value[item] * stock
        for zone in chain.zones:
            if zone.storage_t is not None or zone.facilities is not None:
                held = sum(stock for (here, _), stock in closing.items() if here == zone.name)
                scip.addCons(held <= (zone.storage_t or 0))
        self.cost += probability * self.weight(year) * usd
        return closing


def solved(scip):
    scip.hideOutput()
    scip.setSeparating(3)  # off, as are the heuristics: on these small models they only cost time
    scip.setHeuristics(3)
    scip.setParams({"limits/gap": 3e-6, "limits/absgap": 1, "limits/nodes": 20_000})
    try:
        scip.optimize()
    except Exception:  # pyscipopt's class for SCIP's numerical troubles, which other random choices avoid
        scip.freeTransform()
        scip.setParam("randomization/randomseedshift", 1)
        scip.optimize()
    assert scip.getStatus() in ("optimal", "gaplimit", "infeasible")
    return None if scip.getStatus() == "infeasible" else scip.getObjVal()


def optimum_of_pyomo_usd(study, **options):
    import pyscipopt

    scip = pyscipopt.Model()
    scip.hideOutput()
    with tempfile.TemporaryDirectory() as folder:
        path = str(Path(folder, "model.nl"))
        study.to_pyomo(**options).write(path, io_options={"linear_presolve": False})
        scip.readProblem(path)
    return solved(scip)
