# %% [markdown]
# # 9. Is a pilot worth its loss?
#
# In each of three years 500 t retire. A new kind of mill saves 3,000 USD on each tonne, and a tonne of its capacity
# should cost 1,000 USD a year. But nobody has built one. The first 100 t of capacity will pay a premium, and so may the
# rest. Two courses are equally likely, and only a pilot of 100 t tells which is true.
#
# | Curve | Premium on the first 100 t | On the rest |
# |---|---|---|
# | fast | 3 USD/kg a year | 0.5 |
# | never | 4 | 4 |

# %%
import matplotlib.pyplot as plt

import battopt as bo
from battopt import sim

milling = bo.RecyclingProcess({"cell": {"powder": 0.4}}, usd_per_kg=1.0)
chain = bo.SupplyChain(
    zones=[bo.Zone("Town", storage_t=0)],
    chemistries=[bo.Chemistry("cell", "powder", {"powder": 0.5})],
    materials=[bo.Material("powder", 10.0)],
    facilities=[bo.Facility("mill", milling, 100, bo.CostCurve(100_000))],
)
market = bo.ScenarioNode("sure", supply_t={"cell": 500}, demand_t={"cell": 1000})
horizon = bo.Horizon(2030, 2032, period_years=1, stage_years=3, discount_rate=0)
town = bo.Study(chain, horizon, market, [bo.Merchant()])  # who leaves what it cannot use


def learning(fast_probability):
    fast = bo.LearningCurve("fast", fast_probability, [3.0, 0.5])
    never = bo.LearningCurve("never", 1 - fast_probability, [4.0, 4.0])
    return bo.Learning("mill", points_t_per_year=[100, 500], curves=[fast, never])


# %% [markdown]
# Before its premium a tonne of capacity gains 2,000 USD a year. So the pilot loses money under both curves: 100,000 USD
# a year, or 200,000. On the mean premiums, 3.5 and 2.25 USD/kg, every tonne loses, and nothing is built.

# %%
mean = bo.Learning("mill", [100, 500], [bo.LearningCurve("mean", 1.0, [3.5, 2.25])])
print(town.with_learning(mean).solve().plan)

# %% [markdown]
# But one need not go on if the news is bad. Under `fast`, the other 400 t gain 600,000 USD in each of the two years
# that are left. So the pilot is worth (1,200,000 - 300,000) / 2 - 600,000 / 2 = 150,000 USD.

# %%
solution = town.with_learning(learning(0.5)).solve()
print(solution.decision_tree[["branch", "curves", "first_year", "added_t_per_year"]])
solution.plot.tree()
plt.show()

# %% [markdown]
# Whoever knew the curve would build all 500 t at once under `fast`, for a gain of 1,500,000 USD, and nothing under
# `never`. So a laboratory that could tell the two apart would be worth 750,000 - 150,000 USD.

# %%
print(solution.value_of_learning())

# %% [markdown]
# In the rollout each path has a curve, and the investor sees only what its own plants have shown. One who plans again
# and again on the expected premiums never builds the pilot, and so never learns.

# %%
investors = {"decision tree": sim.NearestBranch(), "plan again": sim.Replan(), "hindsight": sim.HindsightInvestor()}
rollouts = {name: solution.simulate(sampler=sim.AllScenarios(), investor=who) for name, who in investors.items()}
print(bo.compare_rollouts(rollouts)[["case", "saving_usd"]])
print(rollouts["decision tree"].by_path[["curve", "saving_usd"]])

# %% [markdown]
# ## Exercises
#
# 1. How likely must `fast` be for the pilot to pay?
# 2. What happens if the pilot cannot open before 2031?
# 3. A funder grants the pilot. What does that cost the public?
