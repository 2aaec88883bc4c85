"""Adaptive plans and risk: python benchmarks/adaptive.py [small] [large] [investors] [columns] [trees]"""

from pathlib import Path

from harness import measure, run_chosen, solve, tree

ADAPTS = {"investment.adapts": True, "investment.lead_years": 3}
RISK = {"risk.weight": 0.5, "risk.level": 0.9}
TIME_LIMIT_S = 60
WITH_TREES = f"import sys\nsys.path.insert(0, {str(Path(__file__).parent.parent / 'tests')!r})\nimport trees\n"
INVESTORS = f"""
from battopt import sim
adaptive = bo.load_study("us-china", {ADAPTS!r}).solve()
fixed = adaptive.study.with_settings({{"investment.adapts": False}}).solve()
out["in the tree"] = [round(usd / 1e9, 1) for usd in adaptive.value_of_adapting()]
out["VMSS"] = [round(usd / 1e9, 1) for usd in adaptive.value_of_information(progress=False).stochastic_solution]
others = sim.NearestBranch(), sim.Replan(), sim.UtilisationTrigger(), sim.HindsightInvestor()
rollouts, seconds = {{}}, {{}}
for solution, investor in (fixed, sim.KeepPlan()), *((adaptive, each) for each in others):
    start, name = time.perf_counter(), type(investor).__name__
    rollouts[name] = solution.simulate(100, investor=investor, progress=False)
    seconds[name] = round(time.perf_counter() - start)
for row in bo.compare_rollouts(rollouts).itertuples():
    figures = row.saving_usd, row.difference_usd, row.difference_high_usd - row.difference_usd
    out[row.case] = [round(usd / 1e9, 1) for usd in figures], seconds[row.case], rollouts[row.case].audit_violations
"""
STUDY = """
import functools
from battopt.solve import optimise
optimise.by_columns = functools.partial(optimise.by_columns, sharing={sharing})
start, study = time.perf_counter(), trees.adapting(trees.lumpy_study(1, **{shape}), {lead})
solution = study.solve(method={method!r}, time_limit_s={limit})
out = dict(solve_s=round(time.perf_counter() - start, 1), gap=f"{{solution.gap:.1e}}", cost=solution.objective_usd)
"""
TREE = """
import numpy as np
demand = [[2.5], *np.random.default_rng(0).integers(0, 20, ({stages} - 1, {branches})) / 2]
blocks = trees.generation_tree(np.array(demand, dtype=object), 8, 1e4, 4, 3e4, 0.9)
start = time.perf_counter()
if {sharing} is None:
    result = bo.minimize_concave(trees.whole_tree(blocks), [], time_limit_s={limit})
else:
    result = bo.minimize_on_tree(blocks, sharing={sharing}, time_limit_s={limit})
    out["passes"] = len(result.history)
out |= dict(solve_s=round(time.perf_counter() - start, 1), gap=f"{{result.gap:.1e}}", cost=round(result.objective))
"""


def small():
    for label, settings in (
        ("fixed", {}),
        ("fixed, risk", RISK),
        ("adaptive", ADAPTS),
        ("adaptive, risk", ADAPTS | RISK),
    ):
        solve(f"us-china 3 x 3, {label}", "us-china", settings)
    solve("us 3 x 3, adaptive", "us", ADAPTS)


def large():
    solve("us-china 10 x 10, adaptive", "us-china", ADAPTS | tree(10, 10))


def investors():
    """Each is printed with its saving, its cost against the fixed plan and the 95% margin of that, in billion USD."""
    measure("100 paths", INVESTORS)


def columns():
    """Studies in which each node needs a few whole plants."""
    for branches, stages, zones, lead in (2, 3, 1, 0), (4, 3, 2, 0), (3, 4, 3, 0), (3, 3, 2, 1):
        shape = {"branches": branches, "stages": stages, "zones": zones}
        for method, sharing in ("extensive", True), ("benders", True), ("columns", True), ("columns", False):
            code = STUDY.format(shape=shape, lead=lead, method=method, sharing=sharing, limit=TIME_LIMIT_S)
            measure(
                f"{shape}, lead {lead}, {method}{' without sharing' * (not sharing)}",
                WITH_TREES + code,
                3 * TIME_LIMIT_S,
            )


def trees():
    """Generation expansion in whole units, as Pyomo blocks."""
    for branches, stages in (4, 4), (8, 5):
        for label, sharing in ("extensive", None), ("columns", True), ("columns without sharing", False):
            code = TREE.format(branches=branches, stages=stages, sharing=sharing, limit=TIME_LIMIT_S)
            measure(f"{branches} branches, {stages} stages, {label}", WITH_TREES + code, 3 * TIME_LIMIT_S)


if __name__ == "__main__":
    run_chosen(small=small, large=large, investors=investors, columns=columns, trees=trees)
