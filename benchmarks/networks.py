"""Networks of sites: python benchmarks/networks.py [run] [real_costs] [building]"""

from harness import measure, run_chosen

RUN = """
import tempfile
from battopt.cli.commands import app
with tempfile.TemporaryDirectory() as folder:
    app(["run", "us-sites", "--out", folder + "/results"], standalone_mode=False)
"""
SOLVE = """
study, start = bo.load_study("us-sites", {settings!r}), time.perf_counter()
solution = study.solve(time_limit_s=300)
cash, plants = solution.cash_flows, solution.plants.groupby("facility")["identical_plants"].sum()
out = dict(status=solution.status, saving_gap=f"{{solution.saving_gap:.2%}}", irr=cash.irr, **plants.to_dict())
out |= dict(npv=round(cash.npv_usd / 1e6), investment=round(cash.investment_usd / 1e6), loss=cash.loss_probability)
out |= dict(downside=round(cash.downside_usd / 1e6), solve_s=round(time.perf_counter() - start))
"""
REAL_COSTS = {"scale.facility_costs.shredding.equipment_usd": 1.7, "scale.facility_costs.refining.equipment_usd": 5.6}
# One candidate site for every five regions, all at random in the United States, with lanes to the nearest eight.
BUILD = """
import random
from battopt.solve.subproblem import subproblems_of
random.seed(0)
def somewhere(name, **keys):
    return dict(zone=name, latitude=random.uniform(30, 47), longitude=random.uniform(-120, -75), **keys)
sites = [somewhere(f"region {{i}}", facilities="none", fleet_weight=1) for i in range({regions})]
sites += [somewhere(f"site {{i}}", facilities="all", storage_t=0) for i in range({regions} // 5)]
start = time.perf_counter()
study = bo.load_study("us-sites", {{"tables.sites": sites, "tables.existing_plants": []}})
out = dict(lanes=len(study.chain.lanes), read_s=round(time.perf_counter() - start, 1))
start = time.perf_counter()
columns = sum(len(each.counted_costs(each.members[0]).decisions) for each in subproblems_of(study.problem))
out |= dict(variables=columns, build_s=round(time.perf_counter() - start, 1))
"""


def run():
    measure("battopt run us-sites", RUN)


def real_costs():
    measure("EverBatt's capital cost", SOLVE.format(settings={}))
    measure("announced plants' capital cost", SOLVE.format(settings=REAL_COSTS))


def building():
    for regions in 100, 1000:
        measure(f"{regions} regions", BUILD.format(regions=regions))


if __name__ == "__main__":
    run_chosen(run=run, real_costs=real_costs, building=building)
