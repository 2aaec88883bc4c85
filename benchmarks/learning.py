"""Learning by building: python benchmarks/learning.py [methods] [curves] [ready]"""

import itertools

import numpy as np
from harness import measure, run_chosen, solve, tree

POINTS_T = [100e3, 500e3, 2e6]
METHODS_LIMIT_S, CURVES_LIMIT_S = 60, 180
BY_METHOD = """
solution = bo.load_study("us", {settings!r}).solve(method={method!r}, time_limit_s={limit})
out = dict(cost=round(solution.objective_usd / 1e9, 3), gap=f"{{solution.gap:.1e}}", status=solution.status)
for last in solution.history.query("phase == 'columns'").tail(1).itertuples():
    out["columns alone"] = f"gap {{last.gap:.1e}} after {{last.seconds:.0f}} s"
"""


def table(facility, premiums):
    curves = [{"name": str(own), "probability": 1 / len(premiums), "premium_usd_per_kg": own} for own in premiums]
    return {"facility": facility, "points_t_per_year": POINTS_T, "curves": curves}


def rates(count):
    """From 0 to 45%. The first pilot tells them all apart."""
    learning_rates = np.linspace(0, 0.45, count).round(4).tolist()
    keys = {"first_cost_usd_per_kg": 3.0, "learning_rates": learning_rates}
    return [{"facility": "direct", "points_t_per_year": POINTS_T, **keys}]


def steps():
    """Each tranche costs 55% or 95% of the one before, so eight curves part in three steps."""
    return [
        table(
            "direct", [(3 * np.cumprod(each)).round(4).tolist() for each in itertools.product((0.55, 0.95), repeat=3)]
        )
    ]


STUDIES = {
    "2 curves": [table("direct", [[3.0, 0.8, 0.0], [4.0, 4.0, 4.0]])],
    "8 rates": rates(8),
    "32 rates": rates(32),
    "8 in three steps": steps(),
    "4 x 2 in two tables": [*rates(4), table("hydro", [[1.0, 0.3, 0.0], [1.5, 1.5, 1.5]])],
}


def methods():
    for name, method in itertools.product(list(STUDIES)[:3], ("benders", "columns", "extensive")):
        code = BY_METHOD.format(settings=tree(1, 1) | {"learning": STUDIES[name]}, method=method, limit=METHODS_LIMIT_S)
        measure(f"us 1 x 1, {name}, {method}", code, 2 * METHODS_LIMIT_S)


def curves():
    for name, learning in STUDIES.items():
        solve(f"us 3 x 3, {name}", "us", {"learning": learning}, time_limit_s=CURVES_LIMIT_S)


def ready():
    code = """
solution = bo.load_study("eu-direct-2026").solve()
out["solve_s"] = round(solution.history["seconds"].iloc[-1])
out |= solution.value_of_learning().headline()
"""
    measure("eu-direct-2026", code)


if __name__ == "__main__":
    run_chosen(methods=methods, curves=curves, ready=ready)
