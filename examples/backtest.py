"""Roll the `paper` plan through the fleet and metal prices of 2021-2025, and set those against the tree."""

from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

import battopt as bo
from battopt import sim

observed = pd.read_csv(Path(__file__).parent / "data" / "observed_2021_2025.csv")
study = bo.load_study("us-china")
plan = bo.Plan({slot: size for slot, size in study.solve().plan.capacity_t_per_year.items() if slot[2] == 2021})
print(plan)

# The same tree cut off after 2025, and a copy of it in which both projections are the fleet that came.
# The chemistry mix stays as forecast, because the recent shares in the data are estimates.
early = study.with_settings({"horizon.last_year": 2025, "horizon.stage_years": 5})
stock = observed.query("quantity == 'ev_stock'")
rows = [
    {"fleet": "World", "projection": projection, "year": row.year, "vehicles": row.value}
    for row in stock.itertuples()
    for projection in ("low", "high")
]
prices = observed.query("quantity == 'metal_usd_per_kg'")
real = early.with_settings(
    {"rows.ev_stock": rows, "tables.paths": prices, "tree.demand_branches": 1, "tree.price_branches": 1}
)

planned, seen = (
    own.simulate(plan, sampler=sim.AllScenarios(), policy=sim.RollingHorizon("year")) for own in (early, real)
)
costs = planned.by_path["cost_usd"] / 1e9
print(
    f"Cost of 2021-2025: {seen.mean_cost_usd / 1e9:.0f} billion USD; the tree had "
    f"{costs.min():.0f} to {costs.max():.0f}."
)


def totals(own):
    """Each scenario's demand and metal prices."""
    table = own.scenario_inputs().query("quantity != 'supply_t'")
    demand = table.query("quantity == 'demand_t'").groupby(["path", "year"], as_index=False)["value"].sum()
    metals = table.query("quantity == 'metal_usd_per_kg' and zone == 'US'")
    return pd.concat(
        [
            demand.assign(item="New batteries, Mt", value=demand["value"] / 1e6),
            metals.assign(item=metals["item"] + ", USD/kg"),
        ]
    )


bands = totals(early).groupby(["item", "year"], sort=False)["value"].agg(["min", "max"])
bands["seen"] = totals(real).groupby(["item", "year"])["value"].mean()
bands["inside"] = bands["seen"].between(bands["min"], bands["max"])
print(bands.groupby("item", sort=False)["inside"].sum().rename("years inside the tree's range, of 5").to_string())

figure, axes = plt.subplots(2, 3, figsize=(9, 5), layout="constrained")
for ax, (item, own) in zip(axes.ravel(), bands.reset_index().groupby("item", sort=False)):
    ax.fill_between(own["year"], own["min"], own["max"], alpha=0.3, label="range of the tree")
    ax.plot(own["year"], own["seen"], "ko-", label="seen")
    ax.set(ylabel=item, xticks=[2021, 2023, 2025], ylim=(0, None))
axes[0, 0].legend()
plt.show()
