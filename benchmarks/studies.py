"""What users do after a solve: python benchmarks/studies.py [what_if sweep rollout long_rollout rule explain run]."""

from pathlib import Path

from harness import measure, run_chosen, solve

TIMED = """
def timed(work):
    start = time.perf_counter()
    return work(), round(time.perf_counter() - start, 1)
study = bo.load_study("us-china")
"""
WHAT_IF = """
base = study.solve()
for name, changes in {
    "wages": {"scale.zone_costs.China.labor": 1.2},
    "grant": {"policies": [dict(kind="capacity_grant", zone="US", capacity_t_per_year=5e6, from_year=2031)]},
    "credit": {"policies": [dict(kind="production_credit", zone="US", usd_per_kg=1.0)]},
    "cheap lithium": {"policies": [dict(kind="price_shock", metal="Li", factor=0.7)]},
}.items():
    cold, cold_s = timed(study.with_settings(changes).solve)
    warm, warm_s = timed(lambda: study.with_settings(changes).solve(start=base))
    assert warm.difference_from(cold).within_gaps
    out[name] = f"cold {cold_s} s and warm {warm_s} s"
"""
SWEEP = """
credits = [0.5 * step for step in range(1, 11)]
def paid(study, credit):
    return study.with_policy(bo.ProductionCredit("US", usd_per_kg=credit))
cold, out["ten_cold_s"] = timed(lambda: [paid(study, credit).solve() for credit in credits])
swept, out["sweep_s"] = timed(lambda: study.sweep({"credit": credits}, vary=paid, progress=False))
assert all(a.difference_from(b).within_gaps for a, b in zip(cold, swept.solutions.values(), strict=True))
"""
ROLLOUT = """
rollout = bo.load_study("us-china").simulate({plan!r}, {paths}, progress=False)
out = dict(mean=round(rollout.mean_cost_usd / 1e9, 1), ci95=[round(end / 1e9, 1) for end in rollout.ci95_usd])
out["violations"] = rollout.audit_violations
"""
EXPLAIN = """
solution = study.solve()
explanation, out["explain_s"] = timed(lambda: solution.explain(4, progress=False))
out["extra_cost_at_most"] = f"{explanation.extra_cost.high_usd / solution.expected_cost_usd:.4%}"
out["extra_cost"] = f"{explanation.extra_cost.usd / solution.expected_cost_usd:.4%}"
"""
RUN = """
import runpy, sys, tempfile
with tempfile.TemporaryDirectory() as folder:
    sys.argv[1:] = "run", "us-china", "--out", folder
    try:
        runpy.run_module("battopt", run_name="__main__")
    except SystemExit as end:
        assert not end.code
"""


def rollout(paths=1000):
    plan = Path(__file__).parent.parent / "tests" / "data" / "plan.csv"
    measure(f"{paths:,} paths", ROLLOUT.format(plan=str(plan), paths=paths))


def rule():
    for custody in "mass_balance", "book_and_claim":
        solve(f"eu-china-content with {custody}", "eu-china-content", {"policies.0.custody": custody})


if __name__ == "__main__":
    run_chosen(
        what_if=lambda: measure("what-ifs", TIMED + WHAT_IF),
        sweep=lambda: measure("ten credits", TIMED + SWEEP),
        rollout=rollout,
        long_rollout=lambda: rollout(10_000),
        rule=rule,
        explain=lambda: measure("explaining us-china", TIMED + EXPLAIN),
        run=lambda: measure("battopt run us-china", RUN),
    )
