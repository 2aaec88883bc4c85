"""A study small enough to check by hand, on which the examples in the docstrings run.

In its one year 100 t of batteries retire at Home, and the new ones made there need 100 t of powder at 10 USD/kg.
Recycling a tonne gives 0.4 t of powder and 0.1 t of salt. A kg of precursor takes 0.5 kg of salt, and a kg of powder
2 kg of precursor. `PLAN` has a mill for 60 t at Home, one for 40 t Abroad, and a cathode line for 15 t at Home.
"""

from __future__ import annotations

import attrs

import battopt as bo

PLAN = bo.Plan({("Home", "mill", 2030): 60, ("Abroad", "mill", 2030): 40, ("Home", "line", 2030): 15})


def study(*policies: bo.Policy) -> bo.Study:
    power, cost = {"power": bo.Utility(0.05)}, bo.CostCurve(20_000, [(10_000, 0.5)])
    powder = bo.Material("powder", 10, metal_content={"Co": 0.25}, footprint=bo.Footprint(100, 20))
    mill = bo.RecyclingProcess({"A": {"powder": 0.4, "salt": 0.1}}, usd_per_kg=1)
    line = bo.CathodeProcess("powder", {"precursor": 2})
    chain = bo.SupplyChain(
        zones=[bo.Zone("Home", utilities=power), bo.Zone("Abroad", equipment_multiplier=0.5, utilities=power)],
        lanes=[bo.Lane("Home", "Abroad", 0.1, 0.2), bo.Lane("Abroad", "Home", 0.1, 0.2)],
        metals={"Co": 20},
        materials=[powder, bo.Material("salt", 1), bo.Material("precursor", 4)],
        chemistries=[bo.Chemistry("A", "powder", {"powder": 0.5})],
        conversions=[bo.Conversion("precursor", {"salt": 0.5}, bo.Recipe(utilities={"power": 2}))],
        facilities=[bo.Facility("mill", mill, 100, cost), bo.Facility("line", line, 100, cost)],
    )
    node = bo.ScenarioNode("sure", supply_t={("Home", "A"): 100}, demand_t={("Home", "A"): 200})
    return bo.Study(chain, bo.Horizon(2030, 2030, 1, 1), node, policies)


def network(*policies: bo.Policy) -> bo.Study:
    """A Town with 100 t of batteries a year, and a Site whose plants shred them and refine the black mass."""
    shred = bo.RecyclingProcess({"A": {"black mass": 0.5}})
    refine = bo.RecyclingProcess({"black mass": {"salt": 0.4}})
    chain = bo.SupplyChain(
        zones=[bo.Zone("Town", facilities=[]), bo.Zone("Site", facilities=["spoke", "hub"])],
        lanes=[bo.Lane("Town", "Site", 0.1, 0.1)],
        materials=[bo.Material("powder", 10), bo.Material("black mass", None, 4), bo.Material("salt", 30)],
        chemistries=[bo.Chemistry("A", "powder", {"powder": 0.5})],
        facilities=[
            bo.LastingFacility("spoke", shred, 100, investment=bo.CostCurve(0, [(10_000, 0.5)]), life_years=2),
            bo.LastingFacility("hub", refine, 100, investment=bo.CostCurve(0, [(6_000, 1)]), life_years=2),
        ],
        resale_rate=1,
    )
    node = bo.ScenarioNode("sure", supply_t={("Town", "A"): 100})
    return bo.Study(chain, bo.Horizon(2030, 2031, 2, 2, 0), node, [bo.Merchant(), *policies])


def metal_market(**changes: object) -> bo.metal_market.MetalMarket:
    """Buyers need 100 t. The leader has 120 t at 20 USD/kg, A 30 t at 25 and B 40 t at 45. The backstop costs 60."""
    mm = bo.metal_market
    fringe = [mm.FringeSupplier("A", 25, 30), mm.FringeSupplier("B", 45, 40)]
    market = mm.MetalMarket(2030, 60, {"home": 30, "rest": 70}, mm.Exporter("Big", 20, 120), fringe, metal="Co")
    return attrs.evolve(market, **changes)


def mass_t(kind: str, *policies: bo.Policy) -> int:
    """All flows of a kind, under `PLAN`."""
    solution = study(*policies).evaluate(PLAN)
    return round(solution.record.expected[0, [measure.kind == kind for measure in solution.record.measures]].sum())


def cost_usd(term: str, *policies: bo.Policy) -> int:
    """One term of the cost, under `PLAN`."""
    costs = study(*policies).evaluate(PLAN).costs
    return round(costs.loc[costs["term"] == term, "cost_usd"].sum())


def built_t(zone: str, *policies: bo.Policy) -> int:
    """The capacity of a zone's mills in the optimal plan."""
    return round(study(*policies).solve().plan.installed_t(zone, "mill", 2030))


def show(constraint: str) -> None:
    """Print the first constraint of a name, as Pyomo holds it."""
    year = study().to_pyomo().operations["sure", 2030]
    print(next(year.component(constraint).values()).expr.to_string(labeler=lambda variable: variable.local_name))
