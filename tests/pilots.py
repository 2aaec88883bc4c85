"""Small studies with learning, and their optimum by listing every decision tree, with none of battopt's code."""

import functools
import itertools
import math

import attrs
import numpy as np

import battopt as bo

UNIT_T = 100  # of a mill, and of every supply and point. So some optimum has whole, full mills
MOST_MILLS = 4
POWDER_USD_PER_T = 4000  # that a tonne of batteries brings


def curve(name, probability, *premiums):
    return bo.LearningCurve(name, probability, premiums)


def mills(costs_usd, supplies_t, *, life_years=None, discount_rate=0.0, zones=("Town",)):
    """`costs_usd` has, by name, what a mill costs a year and what it costs to treat a tonne.

    `supplies_t` has equally likely futures, each with the tonnes of every year. A year is a planning period.
    """

    def facility(name, annual_usd, usd_per_t):
        process, cost = (
            bo.RecyclingProcess({"A": {"powder": 0.4}}, usd_per_kg=usd_per_t / 1000),
            bo.CostCurve(annual_usd),
        )
        if life_years:
            return bo.LastingFacility(name, process, UNIT_T, cost, investment=bo.CostCurve(), life_years=life_years)
        return bo.Facility(name, process, UNIT_T, cost)

    chain = bo.SupplyChain(
        zones=[bo.Zone(name, storage_t=0) for name in zones],
        metals={"Co": 20.0},
        chemistries=[bo.Chemistry("A", "powder", {"powder": 0.5})],
        materials=[bo.Material("powder", 10.0, metal_content={"Co": 0.25})],
        facilities=[facility(name, *costs) for name, costs in costs_usd.items()],
    )
    years = len(supplies_t[0])
    tree = [
        bo.ScenarioNode(
            f"market {number}",
            1 / len(supplies_t),
            supply_t={(zone, "A"): list(tonnes) for zone in zones},
            demand_t={(zone, "A"): 1000 for zone in zones},
        )
        for number, tonnes in enumerate(supplies_t)
    ]
    return bo.Study(chain, bo.Horizon(2030, 2029 + years, 1, years, discount_rate), tree, [bo.Merchant()])


def pilot(fast=0.5, **shape):
    """500 t retire in each of three years, and each tonne of capacity gains 2,000 USD a year before its premium.

    A pilot of 100 t loses 100,000 USD a year if `fast`, and 200,000 if not. If `fast`, the other 400 t then gain
    600,000 in each of two years. So it is worth (1,200,000 - 300,000) / 2 - 600,000 / 2 = 150,000 USD.
    """
    curves = [curve("fast", fast, 3, 0.5), curve("never", 1 - fast, 4, 4)]
    return mills({"new": (100_000, 1000)}, [[500] * 3], **shape).with_learning(bo.Learning("new", [100, 500], curves))


def random_pilots(seed):
    """A study, and the saving of its best decision tree."""
    rng = np.random.default_rng(seed)
    years, lead, life = int(rng.integers(3, 5)), int(rng.uniform() < 0.25), rng.choice([0, 0, 2]).item()
    costs_usd = {
        "new": (rng.uniform(2e4, 9e4), rng.uniform(0, 900)),
        "old": (rng.uniform(9e4, 2e5), rng.uniform(0, 1500)),
    }
    supplies_t = (UNIT_T * np.sort(rng.integers(1, MOST_MILLS + 1, (rng.integers(1, 3), years)))).tolist()

    def learning(facility):
        points = UNIT_T * np.sort(rng.choice([1, 2, 3], rng.integers(1, 4), replace=False))
        chances = rng.dirichlet(np.full(rng.integers(1, 5 if facility != "old" else 3), 3.0))
        levels = ([2.0, 3.5], [0.0, 1.5, 5.0], [0.0, 4.0])  # few, so that curves often agree at first
        levels = levels if len(points) > 1 else ([0.0, 1.0, 5.0],)
        curves = [
            curve(f"c{n}", p, *(rng.choice(each) for each in levels[: len(points)])) for n, p in enumerate(chances)
        ]
        return bo.Learning(facility, points, curves)

    tables = [[["new"]], [["new"]], [["new"], ["old"]], [["new", "old"]]][seed % 4]
    study = mills(costs_usd, supplies_t, life_years=life, discount_rate=0.05)
    study = study.with_learning(*(learning(names if names[1:] else names[0]) for names in tables))
    study = attrs.evolve(study, investment=bo.Investment(lead_years=lead))
    return study, best_saving_usd(costs_usd, supplies_t, study.learning, lead, life or years, 0.95)


def best_saving_usd(costs_usd, supplies_t, learning, lead, life, discount):
    """Tries every number of mills in every year, after everything that can have been found out."""
    names, years = list(costs_usd), len(supplies_t[0])

    def built(table, history):
        return UNIT_T * sum(mills[names.index(name)] for mills in history for name in table.facilities)

    def premium_usd(table, own, total_t):
        tranches = (
            sum(start >= point for point in table.points_t_per_year[:-1]) for start in range(0, total_t, UNIT_T)
        )
        return sum(1000 * UNIT_T * own.premium_usd_per_kg[tranche] for tranche in tranches)

    def saving_usd(history, true):
        """In the last year of a history of additions."""
        standing, year = list(map(sum, zip(*history[-life:]))), len(history) - 1
        gain = -sum(costs_usd[name][0] * number for name, number in zip(names, standing))
        for future in supplies_t:
            left_t = future[year]
            for name in sorted(names, key=lambda name: costs_usd[name][1]):
                treated_t = min(left_t, UNIT_T * standing[names.index(name)])
                gain, left_t = (
                    gain + treated_t * (POWDER_USD_PER_T - costs_usd[name][1]) / len(supplies_t),
                    left_t - treated_t,
                )
        for table, own in zip(learning, true):
            gain -= premium_usd(table, own, built(table, history)) - premium_usd(
                table, own, built(table, history[:-life])
            )
        return discount**year * gain

    def shown(true, history):
        each = zip(learning, true)
        return tuple(
            own.premium_usd_per_kg[: sum(built(t, history) >= p for p in t.points_t_per_year)] for t, own in each
        )

    @functools.cache
    def best(history, possible):
        if len(history) == years:
            return 0.0
        known = history[: max(len(history) - lead, 0)]
        groups = {shown(true, known) for true in possible}
        if len(groups) > 1:
            return sum(best(history, tuple(true for true in possible if shown(true, known) == news)) for news in groups)
        standing = zip((0,) * len(names), *history[max(len(history) - life + 1, 0) :])
        room = [MOST_MILLS - sum(each) for each in standing]
        choices = itertools.product(*(range(most + 1) for most in room))
        return max(
            sum(math.prod(c.probability for c in true) * saving_usd((*history, added), true) for true in possible)
            + best((*history, added), possible)
            for added in choices
        )

    return best((), tuple(itertools.product(*(table.curves for table in learning))))
