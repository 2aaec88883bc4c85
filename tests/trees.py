"""Small studies on trees, and trees of Pyomo blocks."""

import itertools

import attrs
import numpy as np
import pyomo.environ as pyo

import battopt as bo


def adapting(study, lead_years=0, **more):
    return attrs.evolve(study, investment=bo.Investment(adapts=True, lead_years=lead_years, **more))


def wary(study, weight=0.5, level=0.75):
    return attrs.evolve(study, risk=bo.MeanCVaR(weight, level))


def town(mill=None):
    """A mill of 100 t costs 200,000 USD a year, and a tonne saves 3,000. Strong sales make a boom in 2031 likely.

    One mill saves 200,000 USD. After strong sales, two more gain 200,000 in a boom (0.4), or else lose 400,000 (0.1).
    """

    def node(name, probability, retired_t, sold_t, children=()):
        return bo.ScenarioNode(name, probability, supply_t={"A": retired_t}, demand_t={"A": sold_t}, children=children)

    def then(boom):
        return [node("boom", boom, 300, 400), node("stall", 1 - boom, 100, 400)]

    milling = bo.RecyclingProcess({"A": {"powder": 0.4}}, usd_per_kg=1.0)
    chain = bo.SupplyChain(
        zones=[bo.Zone("Town", storage_t=0)],
        metals={"Co": 20.0},
        chemistries=[bo.Chemistry("A", "powder", {"powder": 0.5})],
        materials=[bo.Material("powder", 10.0, metal_content={"Co": 0.25})],
        facilities=[
            bo.LastingFacility("mill", milling, 100, **mill)
            if mill
            else bo.Facility("mill", milling, 100, bo.CostCurve(2e5))
        ],
    )
    tree = [node("strong", 0.5, 100, 400, then(0.8)), node("weak", 0.5, 100, 300, then(0.2))]
    return bo.Study(chain, bo.Horizon(2030, 2031, 1, 1, 0), tree, [bo.Merchant()])


def lumpy_study(seed, branches=2, stages=3, zones=1, lasts=False, storage_t=0.0):
    """Each node needs a few whole plants. A stage is a planning period of two years."""
    rng = np.random.default_rng(seed)
    draw, names = rng.uniform, ["North", "South", "East", "West"][:zones]
    mill, size_t = bo.RecyclingProcess({"A": {"powder": 0.4}}, usd_per_kg=draw(0.5, 1.5)), draw(60, 120)
    curve = bo.CostCurve(draw(4e4, 9e4), [(draw(4e3, 9e3), 0.6)])
    facility = bo.Facility("mill", mill, size_t, curve)
    if lasts:
        facility = bo.LastingFacility("mill", mill, size_t, investment=3.0 * curve, life_years=4, lead_years=seed % 2)
    chain = bo.SupplyChain(
        zones=[bo.Zone(name, equipment_multiplier=draw(0.8, 1.2), storage_t=storage_t) for name in names],
        lanes=[bo.Lane(a, b, draw(0.3, 1.2), 5.0) for a, b in itertools.permutations(names, 2)],
        metals={"Co": 20},
        materials=[bo.Material("powder", 10, metal_content={"Co": 0.25})],
        chemistries=[bo.Chemistry("A", "powder", {"powder": 0.5})],
        facilities=[facility],
    )

    def nodes(stage, before_t):
        found = []
        for number, probability in enumerate(rng.dirichlet(np.full(branches, 5.0))):
            supply_t = before_t * draw(0.6, 1.9, zones)
            found.append(
                bo.ScenarioNode(
                    f"n{number}",
                    probability,
                    supply_t={(name, "A"): t for name, t in zip(names, supply_t)},
                    demand_t={"A": 400},
                    metal_usd_per_kg={"Co": draw(12, 30)},
                    children=nodes(stage + 1, supply_t) if stage < stages else [],
                )
            )
        return found

    return bo.Study(
        chain, bo.Horizon(2030, 2029 + 2 * stages, 2, 2, 0.05), nodes(1, np.full(zones, 55.0)), [bo.Merchant()]
    )


def block(most, parent, probability):
    """One whose state is a number of units that never falls."""
    model = pyo.ConcreteModel()
    model.before = pyo.Var(domain=pyo.Integers, bounds=(0, 0 if parent is None else most))
    model.units = pyo.Var(domain=pyo.Integers, bounds=(0, most))
    model.rules = pyo.ConstraintList()
    model.rules.add(model.units >= model.before)
    return bo.TreeBlock(
        model, parent, probability, state=[model.units], inherited=[model.before] * (parent is not None)
    )


def whole_tree(blocks):
    """The extensive form. It takes the blocks' models in."""
    whole, cost = pyo.ConcreteModel(), 0
    whole.agree = pyo.ConstraintList()
    for number, each in enumerate(blocks):
        whole.add_component(f"node_{number}", each.model)
        each.model.cost.deactivate()
        cost += each.probability * each.model.cost.expr
        for copy, state in zip(each.inherited, () if each.parent is None else blocks[each.parent].state):
            whole.agree.add(copy == state)
    whole.cost = pyo.Objective(expr=cost)
    return whole


def fixed_charge_tree(parent, probability, unit_cost, fixed_cost, required_capacity, **_):
    blocks = []
    for above, p, rate, charge, needed in zip(parent, probability, unit_cost, fixed_cost, required_capacity):
        blocks.append(block(most := max(required_capacity), above, p))
        model = blocks[-1].model
        model.builds = pyo.Var(domain=pyo.Binary)
        model.rules.add(model.units - model.before <= most * model.builds)
        model.rules.add(model.units >= needed)
        model.cost = pyo.Objective(expr=rate * (model.units - model.before) + charge * model.builds)
    return blocks


def knapsack_tree(parent, probability, initial_capacity, expansion_size, expansion_cost, item_volume, item_reward, **_):
    blocks = []
    for above, p, cost, volumes, rewards in zip(parent, probability, expansion_cost, item_volume, item_reward):
        blocks.append(block(1, above, p))
        model = blocks[-1].model
        model.packed = pyo.Var(range(len(volumes)), domain=pyo.Binary)
        model.rules.add(
            pyo.sum_product(volumes, model.packed, index=range(len(volumes)))
            <= initial_capacity + expansion_size * model.units
        )
        model.cost = pyo.Objective(
            expr=cost * (model.units - model.before) - pyo.sum_product(rewards, model.packed, index=range(len(volumes)))
        )
    return blocks


def generation_tree(demand, max_units, build_cost, use_cost, penalty, discount, **_):
    """The first stage's demand is sure. The last stage hands nothing on, so it is part of its parent's block."""
    blocks = []

    def stage_cost(model, name, stage, needed, before, units):
        model.add_component(name, output := pyo.Var(bounds=(0, needed)))
        model.rules.add(output <= units)
        return discount**stage * (build_cost * (units - before) + use_cost * output) + penalty * (needed - output)

    def grow(stage, needed, parent, probability):
        blocks.append(block(max_units, parent, probability))
        model, number, chance = blocks[-1].model, len(blocks) - 1, 1 / len(demand[stage + 1])
        cost = stage_cost(model, "output", stage, needed, model.before, model.units)
        for k, later in enumerate(demand[stage + 1]):
            if stage + 2 < len(demand):
                grow(stage + 1, later, number, probability * chance)
            else:
                model.add_component(f"units_{k}", units := pyo.Var(domain=pyo.Integers, bounds=(0, max_units)))
                model.rules.add(units >= model.units)
                cost += chance * stage_cost(model, f"output_{k}", stage + 1, later, model.units, units)
        model.cost = pyo.Objective(expr=cost)

    grow(0, demand[0][0], None, 1.0)
    return blocks
