"""Time and memory of default solves: python benchmarks/solver.py [small full baselines markets scenarios zones]."""

from harness import measure, run_chosen, solve, tree

COLD_SUBTREES = """
from concurrent.futures import ThreadPoolExecutor
from battopt.solve.subproblem import subproblems_of
problem = bo.load_study("us-china-full").problem
capacity_t = problem.decisions.read(bo.load_study("us-china").solve().plan)
every = [(subproblem, member) for subproblem in subproblems_of(problem) for member in subproblem.members]
sample, start = every[::17], time.perf_counter()
def cold(subproblem, member):
    return subproblem.lp(capacity_t).require(subproblem.costs(member).decisions).cost_usd
with ThreadPoolExecutor(2) as pool:
    list(pool.map(cold, *zip(*sample)))
out = dict(sampled=len(sample), all_200_would_take_s=round((time.perf_counter() - start) * len(every) / len(sample)))
"""


def small():
    for branches in 3, 5:
        solve(f"us-china {branches} x {branches}", "us-china", tree(branches, branches))


def full():
    solve("us-china 10 x 10", "us-china-full", {})
    measure(
        "no recycling, 10 x 10",
        "out = dict(cost=bo.load_study('us-china-full').evaluate(bo.Plan()).expected_cost_usd / 1e9)",
    )


def baselines():
    measure("subtrees of 10 x 10 from cold", COLD_SUBTREES)
    seconds = solve("us-china 3 x 3", "us-china", {})["seconds"]
    solve("extensive form, given 31 times as long", "us-china", {}, method="extensive", time_limit_s=31 * seconds)


def markets():
    for share in 0.001, 0.003, 0.01, 0.05:
        for excluded in [], ["direct"]:
            settings = {"zones.US.market_share": share, "facilities.exclude": excluded}
            solve(f"US at {share}, 1 x 1, without {excluded}", "us", tree(1, 1) | settings)


def scenarios():
    for prices in 5, 50, 401:
        solve(f"{250 * prices:,} scenarios", "us-china", tree(5, prices))


def ring(count):
    """70% of the market, split unevenly among copies of the four built-in zones on a ring of lanes."""
    kinds, names = ["US", "China", "EU", "Korea"], [f"Z{i}" for i in range(count)]
    sites = {
        name: {"like": kinds[i % 4], "market_share": 1.4 * (i + 1) / count / (count + 1)}
        for i, name in enumerate(names)
    }
    pairs = sorted({tuple(sorted(pair)) for pair in zip(names, names[1:] + names[:1])})
    freight = {"batteries_usd_per_kg": 0.19, "materials_usd_per_kg": 0.18}
    lanes = [{"origin": origin, "destination": destination} | freight for origin, destination in pairs]
    return tree(2, 1) | {"zones": sites, "rows.lanes": lanes}


def zones():
    for count in 2, 4, 8, 20:
        solve(f"{count} zones, 2 x 1, to 1e-3", "us", ring(count), gap=1e-3, time_limit_s=300)
    solve("20 zones, with a limit of 30 s", "us", ring(20), time_limit_s=30)


if __name__ == "__main__":
    run_chosen(small=small, full=full, baselines=baselines, markets=markets, scenarios=scenarios, zones=zones)
