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
cases = dict(base=study, ban=study.with_policy(bo.TradeBan(origin="US", goods="black_mass", from_year=2027)))
compared = bo.compare(cases, gap=2.5e-4, progress=False)
for name, solution in compared.solutions.items():
    mass, costs = solution.transport.query("item.str.endswith('black_mass')"), solution.costs
    out[name] = dict(
        home_share=round(solution.home_share("US"), 3),
        exported_mt=round(mass.query("origin == 'US'")["mass_t"].sum() / 1e6, 1),
        imported_mt=round(mass.query("destination == 'US'")["mass_t"].sum() / 1e6, 1),
        plants_bn=round(costs.query("zone == 'US' and term == 'plants'")["discounted_cost_usd"].sum() / 1e9, 1),
        refining_2031_kt=round(solution.in_service_t("US", "refining", 2031) / 1e3),
    )
out["cost_bn"] = [round(usd / 1e9, 2) for usd in compared["ban"].difference_from(compared["base"])]
"""
CREDIT = """
import attrs
study, setting = bo.load_study({study!r}), "policies.production_credit.usd_per_kg"
rules = [policy for policy in study.policies if {with_rules} or not isinstance(policy, bo.TradeBan | bo.Tariff)]
credit = bo.ProductionCredit("US", facility=["refining", "hydro", "pyro", "direct"], usd_per_kg=0)
found = attrs.evolve(study, policies=[*rules, credit]).search(
    setting, (0, 0.64), measure="home_share.US", target={target}, tolerance=0.02, gap=2.5e-4, progress=False
)
for row in found.table.to_dict("records"):
    paid_bn = found[row["case"]].costs.query("term == 'production_credit'")["discounted_cost_usd"].sum() / -1e9
    out[round(row[setting], 4)] = round(row["home_share.US"], 3), round(paid_bn, 2)
out["value"] = found.value
"""
PLAIN = {"data": "outlook-2026", "zones.US.market_share": 1.0, "zones.China.market_share": 1.0}


def credit():
    """Each value that is tried is printed with its share and the credits paid, in billion USD."""
    for with_rules, target in (True, 0.5), (True, 0.75), (False, 0.5):
        label = f"the credit for {target:.0%}, {'with' if with_rules else 'without'} the trade rules"
        measure(label, CREDIT.format(study=STUDY, with_rules=with_rules, target=target))


def plain():
    for branches in 2, 3:
        settings = PLAIN | {"tree.demand_branches": branches, "tree.price_branches": branches}
        solve(f"two zones, three stages, {branches} x {branches}", "us-china", settings, time_limit_s=900)


if __name__ == "__main__":
    run_chosen(
        run=lambda: measure(f"battopt run {STUDY}", RUN),
        ban=lambda: measure("a ban on black-mass exports", BAN),
        credit=credit,
        plain=plain,
    )
