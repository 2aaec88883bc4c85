"""Small studies for tests: one to check by hand, and seeded random ones."""

import subprocess
import sys
from pathlib import Path

import attrs
import numpy as np
import pytest

import battopt as bo

DATA = Path(__file__).parent / "data"
ROOT = Path(__file__).parent.parent
OUTSIDE = ROOT.parent / "shared"  # third-party files that are not part of the project


def long(*cases):
    """Further cases of a test, which run only on request."""
    return [pytest.param(*case if isinstance(case, tuple) else [case], marks=pytest.mark.long) for case in cases]


def cli(*arguments, cwd=None):
    command = [sys.executable, "-m", "battopt", *map(str, arguments)]
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True, encoding="utf-8", errors="replace")


def workshop(abroad=False, years=1, supply_t=64.0, demand_t=200.0, home="Home", tree=None, stage_years=None):
    """Each year 64 t retire and 200 t are made, needing 100 t of powder at 10,000 USD/t: 1,000,000 USD.

    Recycling a tonne costs 1,000 USD and gives 0.4 t of powder, so it saves 3,000 USD. A plant of y <= 100 t
    costs 20,000 + 10,000 sqrt(y). The optimum is 1,000,000 - 192,000 + 100,000 = 908,000 USD.

    Abroad a plant costs half, and freight is 100 USD/t for batteries and 200 for powder. The optimum is then
    1,000,000 - 192,000 + 50,000 + 6,400 + 5,120 = 869,520 USD.
    """
    zones, lanes = [bo.Zone(home)], []
    if abroad:
        zones.append(bo.Zone("Abroad", equipment_multiplier=0.5))
        lanes = [bo.Lane(home, "Abroad", 0.1, 0.2), bo.Lane("Abroad", home, 0.1, 0.2)]
    process = bo.RecyclingProcess({"A": {"powder": 0.4}}, usd_per_kg=1.0)
    chain = bo.SupplyChain(
        zones=zones,
        lanes=lanes,
        metals={"Co": 20.0},
        materials=[bo.Material("powder", 10.0, metal_content={"Co": 0.25}, footprint=bo.Footprint(100.0, 20.0))],
        chemistries=[bo.Chemistry("A", "powder", {"powder": 0.5})],
        facilities=[bo.Facility("mill", process, 100.0, bo.CostCurve(20_000, [(10_000, 0.5)]))],
    )
    horizon = bo.Horizon(2030, 2029 + years, period_years=years, stage_years=stage_years or years, discount_rate=0.0)
    node = bo.ScenarioNode("sure", supply_t={(home, "A"): supply_t}, demand_t={(home, "A"): demand_t})
    return bo.Study(chain, horizon, tree or node)


def lasting_workshop(**shape):
    """The mill is an investment that lasts for one year, so every cost is as in `workshop`."""
    study = workshop(**shape)
    (mill,) = study.chain.facilities
    lasting = bo.LastingFacility("mill", mill.process, 100.0, investment=mill.capital_cost, life_years=1)
    return attrs.evolve(study, chain=attrs.evolve(study.chain, facilities=[lasting]))


def random_study(seed, scale=1.0, zones=None, branching=True, periods=None):
    """Up to two zones, two chemistries, two recyclers and a cathode line, on an uneven tree of two stages."""
    rng = np.random.default_rng(seed)
    draw = rng.uniform
    names = ["North", "South"][: zones or rng.integers(1, 3)]

    def curve(size, usd_per_t):
        size, total, exponent = scale * size, scale * size * usd_per_t, draw(0.7, 0.95)
        return size, bo.CostCurve(draw(0.05, 0.2) * total, [(0.7 * total / size**exponent, exponent)])

    def material(name, price, **metals):
        return bo.Material(
            name, price * draw(0.8, 1.2), metal_content=metals, footprint=bo.Footprint(draw(10, 99), draw(1, 9))
        )

    recipe = bo.Recipe({"acid": draw(0.2, 1)}, {"power": draw(1, 9)})
    direct = bo.RecyclingProcess(
        {"A": {"pA": draw(0.2, 0.4), "foil": 0.1}, "B": {"pB": draw(0.2, 0.4)}}, {"A": recipe}, draw(0.5, 2)
    )
    hydro = bo.RecyclingProcess(
        {"A": {"salt": draw(0.1, 0.2), "foil": 0.1}, "B": {"salt": draw(0.05, 0.1)}}, {"B": recipe}, 0.3
    )
    line = bo.CathodeProcess("pA", {"sulfate": 1.0, "acid": 0.5}, bo.Recipe(utilities={"power": 10}))
    chain = bo.SupplyChain(
        zones=[
            bo.Zone(name, draw(5, 20), draw(0.6, 1.2), {"power": bo.Utility(draw(0.01, 0.04), bo.Footprint(2, 0.1))})
            for name in names
        ],
        lanes=[
            bo.Lane(a, b, draw(0.05, 0.5), draw(0.05, 0.5), bo.Footprint(1, 0.1))
            for a in names
            for b in names
            if a != b and draw() < 0.8
        ],
        metals={"Co": 30.0},
        materials=[
            material("pA", 24, Co=0.3),
            material("pB", 12, Co=0.1),
            material("salt", 25, Co=0.6),
            material("sulfate", 18, Co=0.35),
            material("acid", 0.3),
            material("foil", 6),
        ],
        chemistries=[
            bo.Chemistry("A", "pA", {"pA": 0.45, "foil": 0.2}),
            bo.Chemistry("B", "pB", {"pB": 0.45, "foil": 0.1}),
        ],
        conversions=[bo.Conversion("sulfate", {"salt": 0.6}, recipe)],
        facilities=[
            bo.Facility("direct", direct, *curve(draw(80, 200), draw(1500, 3000))),
            bo.Facility("hydro", hydro, *curve(draw(80, 200), draw(300, 900))),
            bo.Facility("line", line, *curve(draw(100, 200), draw(500, 2000))),
        ],
        markup=1.1,
    )

    def nodes(stage):
        count = rng.integers(1, 4) if branching else 1
        found = []
        for number, probability in enumerate(rng.dirichlet(np.full(count, 4.0))):
            tonnes = [{(z, c): scale * draw(0, most, 2) for z in names for c in "AB"} for most in (60 * stage, 120)]
            children = nodes(2) if stage == 1 else []
            prices = {"Co": draw(15, 60, 2)}
            found.append(
                bo.ScenarioNode(
                    f"n{number}",
                    probability,
                    supply_t=tonnes[0],
                    demand_t=tonnes[1],
                    metal_usd_per_kg=prices,
                    children=children,
                )
            )
        return found

    return bo.Study(
        chain,
        bo.Horizon(2030, 2033, period_years=4 // (periods or 3 - len(names)), stage_years=2, discount_rate=0.05),
        nodes(1),
    )


def random_plan(study, seed):
    rng = np.random.default_rng(seed)
    sizes = (
        (rng.uniform(0, 90, len(study.problem.decisions)) * (rng.uniform(size=len(study.problem.decisions)) < 0.6))
        .reshape(-1, len(study.horizon.periods))
        .cumsum(axis=1)
    )
    return bo.Plan({decision.slot: size for decision, size in zip(study.problem.decisions, sizes.ravel())})


def cost_by_every_route(study):
    """The optimum by the default method, after checking that the extensive form and the replay agree with it."""
    solution = study.solve(gap=1e-7)
    cost, replay = solution.expected_cost_usd, solution.replay()
    assert solution.status == "optimal"
    assert abs(study.solve(method="extensive", gap=1e-7).expected_cost_usd - cost) <= 1e-6 * abs(cost)
    assert replay.audit.to_dict("records") == []
    assert abs(replay.mean_cost_usd - cost) <= 1e-6 * abs(cost)
    return cost
