"""Today's market: python benchmarks/today.py [run] [ban] [credit] [plain]"""

from harness import measure, run_chosen, solve

STUDY = "us-china-europe-2026"
RUN = f"""
import tempfile
from battopt.cli.commands import app
with tempfile.TemporaryDirectory() as folder:
    app(["run", {STUDY!r}, "--out", folder + "/results"], standalone_mode=False)
    rollout = bo.load(folder + "/results").rollout
out = dict(regret=[round(usd / 1e9, 1) for usd in rollout.regret_usd], violations=rollout.audit_violations)
"""
BAN = f"""
study = bo.load_study({STUDY!r})
cases = {{"base": study, "ban": study.with_policy(bo.TradeBan(origin="US", goods="black_mass", from_year=2027))}}
compared = bo.compare(cases, gap=2.5e-4, progress=False)
for name, solution in compared.solutions.items():
    mass = solution.transport[solution.transport["item"].str.endswith("black_mass")]
    out[name] = dict(
        home_share=round(solution.home_share("US"), 3),
        exported_mt=round(mass.query("origin == 'US'")["mass_t"].sum() / 1e6, 1),
        imported_mt=round(mass.query("destination == 'US'")["mass_t"].sum() / 1e6, 1),
        batteries_out_mt=round(solution.transport.query("origin == 'US' and cargo == 'batteries'")["mass_t"].sum() / 1e6, 1),
        us_plants_bn=round(solution.costs.query("zone == 'US' and term == 'plants'")["discounted_cost_usd"].sum() / 1e9, 1),
        **{{f"{{plant}}_{{year}}_kt": round(solution.in_service_t("US", plant, year) / 1e3)
           for plant in ("refining", "hydro", "direct") for year in (2031, 2046)}},
    )
out["cost_bn"] = [round(usd / 1e9, 2) for usd in compared["ban"].difference_from(compared["base"])]
"""
CREDIT = f"""
credit = bo.ProductionCredit("US", facility=["refining", "hydro", "pyro", "direct"], usd_per_kg=0)
study, setting = bo.load_study({STUDY!r}).with_policy(credit), "policies.production_credit.usd_per_kg"
found = study.search(setting, (0, 0.32), measure="home_share.US", target=0.5, tolerance=0.01, gap=2.5e-4, progress=False)
out = {{f"{{row[setting]:g}}": (round(row["home_share.US"], 3), round(row["policy_cost_usd"] / 1e9, 2))
       for row in found.table.to_dict("records")}} | dict(value=found.value)
"""
PLAIN = {"data": "outlook-2026", "zones.US.market_share": 1.0, "zones.China.market_share": 1.0}


def plain():
    for branches in 2, 3:
        settings = PLAIN | {"tree.demand_branches": branches, "tree.price_branches": branches}
        solve(f"two zones, three stages, {branches} x {branches}", "us-china", settings, gap=5e-4, time_limit_s=600)


if __name__ == "__main__":
    run_chosen(
        run=lambda: measure(f"battopt run {STUDY}", RUN),
        ban=lambda: measure("a ban on black-mass exports", BAN),
        credit=lambda: measure("the credit for half", CREDIT),
        plain=plain,
    )
