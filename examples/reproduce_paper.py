"""Regenerate Tables 3, 4 and A.5 and Figures 3 and 5 to 8 of Brun and Sun, and show what moves the saving."""

import argparse
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

import battopt as bo

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default=Path("paper"), help="a new folder")
parser.add_argument("--branches", type=int, nargs=2, default=(2, 1), help="demand and price branches")
parser.add_argument("--last-year", type=int, default=2050)
parser.add_argument("--full", action="store_true", help="20,000 scenarios and all of A.5's figures; see docs/paper.md")
arguments = parser.parse_args()
if arguments.out.exists():
    parser.error(f"{arguments.out} is there already; name a new folder with --out")
arguments.out.mkdir(parents=True)
size = dict(zip(("tree.demand_branches", "tree.price_branches"), (10, 10) if arguments.full else arguments.branches))
size["horizon.last_year"] = arguments.last_year


def keep_table(name, table):
    table.to_csv(arguments.out / f"{name}.csv")
    print(f"\n{name}\n{(table.round(2) + 0).to_string()}", flush=True)


def keep_figure(name, draw, *first, **options):
    figure = Figure()
    draw(*first, figure, **options)
    figure.savefig(arguments.out / f"{name}.png", dpi=150)


studies = {"case 1": bo.load_study("us", size), "case 2": bo.load_study("us-china", size)}
four_by_four = studies["case 1"].with_settings({"tree.demand_branches": 4, "tree.price_branches": 4})
keep_figure("figure_3", four_by_four.plot.prices, "lithium_carbonate")

solutions, totals = {}, {}
for case, study in studies.items():
    variants = {"DR0": study.with_settings({"facilities.exclude": ["direct"]}).solve(), "DR1": study.solve()}
    for variant, own in {"R0": variants["DR1"].no_recycling, **variants}.items():
        totals[case, variant] = own.expected_cost_usd / 1e9, own.energy_mj / 1e12, own.ghg_t_co2e / 1e6
    for variant, own in variants.items():
        solutions[case, variant], tag = own, f"{case}_{variant}".replace(" ", "_")
        keep_figure(f"figure_5_{tag}", own.plot.capacity)
        keep_figure(f"figure_6_{tag}", own.plot.recycling_potential)
        keep_figure(f"figure_7_{tag}", own.plot.recycling_potential, cumulative=True)
keep_table("table_3", pd.DataFrame(totals, index=["cost_billion_usd", "energy_ej", "ghg_mt"]))

study, base = studies["case 2"], solutions["case 2", "DR1"]
frontier = study.policy_frontier(
    "US", grants_t_per_year=[5e6, 10e6, 20e6], grant_year=2031, credits_usd_per_kg=[1, 3, 5], start=base
)
table = frontier.recycling_capacity.groupby(["case", "zone"], sort=False)["capacity_t_per_year"].last().unstack() / 1e6
table = table.add_suffix("_recycling_mt").join(
    frontier.table.set_index("case")[["recycling_potential", "policy_cost_usd"]]
)
for case, own in frontier.solutions.items():
    last = own.cathode_supply.query("year >= year.max() - 4", engine="python").groupby("zone").sum()
    for zone, share in (last["reused_t"] / last["needed_t"]).items():
        table.loc[case, f"{zone}_potential"] = share
keep_table("table_4", table.assign(policy_cost_billion_usd=table.pop("policy_cost_usd") / 1e9).T)
keep_figure("figure_8d", frontier.plot.policy_frontier)
keep_figure("figure_8ab", frontier.plot.capacity)
for instrument in "grant", "credit":
    rows = frontier.table.query(f"instrument in ('none', '{instrument}')")
    ax = Figure(layout="constrained").subplots()
    ax.plot(rows["level"], rows["policy_cost_usd"] / 1e9, marker="o")
    ax.set(xlabel="Grant, t a year" if instrument == "grant" else "Credit, USD/kg", ylabel="Policy cost, billion USD")
    ax.figure.savefig(arguments.out / f"figure_8c_{instrument}.png", dpi=150)

figures = None if arguments.full else ["zone_costs.China.equipment_multiplier", "zone_costs.China.labor"]
table = study.sensitivity(figures, [-0.4, -0.2, -0.1, 0.1, 0.2, 0.4], start=base).table.dropna(subset="figure")
table["percent"] = 100 * table["difference_usd"] / base.expected_cost_usd
keep_table("table_a5", table.pivot(index="figure", columns="change", values="percent"))

inputs = {
    "as reconstructed": {},
    "shorter lifespan": {"market.lifespan": "sold_2005_2019"},
    "recovered values": {"economics.recovered_values": "recovered"},
    "cell mass": {"market.battery_mass": "cell"},
    "metal prices doubled": {"scale.metal_prices": 2},
}
table = bo.compare({name: studies["case 1"].with_settings(own) for name, own in inputs.items()}).table.set_index("case")
r0 = table["expected_cost_usd"] + table["saving_usd"]
keep_table(
    "saving_in_case_1", pd.DataFrame({"r0_billion_usd": r0 / 1e9, "saving_percent": 100 * table["saving_usd"] / r0})
)
