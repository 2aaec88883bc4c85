# %% [markdown]
# # 8. Waiting for news
#
# A mill takes 100 t a year and costs 200,000 USD a year, whatever its use. Each tonne recycled saves 3,000 USD.
# In 2030, 100 t retire. In 2031 it is 300 t in a boom, and 100 t otherwise. Sales in 2030 are a hint: if they are
# strong a boom has probability 0.8, and if they are weak 0.2. A mill must be ordered a year ahead.

# %%
import matplotlib.pyplot as plt

import battopt as bo
from battopt import sim

milling = bo.RecyclingProcess({"cell": {"powder": 0.4}}, usd_per_kg=1.0)
chain = bo.SupplyChain(
    zones=[bo.Zone("Town", storage_t=0)],
    chemistries=[bo.Chemistry("cell", "powder", {"powder": 0.5})],
    materials=[bo.Material("powder", 10.0)],
    facilities=[bo.Facility("mill", milling, 100, bo.CostCurve(200_000))],
)


def node(name, probability, retired_t, sold_t, children=()):
    return bo.ScenarioNode(
        name, probability, supply_t={"cell": retired_t}, demand_t={"cell": sold_t}, children=children
    )


def then(boom_probability):
    return [node("boom", boom_probability, 300, 400), node("stall", 1 - boom_probability, 100, 400)]


tree = [node("strong", 0.5, 100, 400, then(0.8)), node("weak", 0.5, 100, 300, then(0.2))]
horizon = bo.Horizon(2030, 2031, period_years=1, stage_years=1, discount_rate=0)
town = bo.Study(chain, horizon, tree, [bo.Merchant()])  # who leaves what it cannot use

# %% [markdown]
# A fixed plan sees a boom with probability 0.5. A further mill then earns 0.5 x 300,000 USD, which is less than it
# costs. So there is one mill, which saves 100,000 USD in each year.

# %%
fixed = town.solve()
print(fixed.plan)

# %% [markdown]
# An adaptive plan orders the mills of 2031 once it has seen 2030. After strong sales each earns 0.8 x 300,000 USD, and
# two more pay. So adapting is worth 0.5 x 2 x 40,000 USD.

# %%
study = town.with_investment(bo.Investment(adapts=True, lead_years=1))
adaptive = study.solve()
adaptive.value_of_adapting()
print(adaptive)
adaptive.plot.tree()
plt.show()

# %% [markdown]
# One could instead plan on the mean, and plan again when the news is in. After strong sales the mean is 260 t, for
# which a third mill does not pay. That is 20,000 USD worse: the multistage value of the stochastic solution.

# %%
print(adaptive.value_of_information())

# %% [markdown]
# The adaptive plan has a price. With probability 0.1 the hint misleads, and two mills stand idle. Whoever puts a weight
# on the worst tenth of the futures soon stops ordering them.

# %%
frontier = study.risk_frontier([0, 0.05, 0.2], level=0.9)
print(frontier.table[["risk.weight", "saving_usd", "worst_saving_usd"]])

# %% [markdown]
# In the rollout an investor places the orders, and sees only the past.

# %%
investors = {"nearest branch": sim.NearestBranch(), "plan again": sim.Replan(), "hindsight": sim.HindsightInvestor()}
rollouts = {name: adaptive.simulate(sampler=sim.AllScenarios(), investor=who) for name, who in investors.items()}
print(bo.compare_rollouts(rollouts)[["case", "saving_usd"]])
print(rollouts["nearest branch"].orders[["path", "order_year", "first_year", "added_t_per_year"]])

# %% [markdown]
# ## Exercises
#
# 1. What is adapting worth with a lead of two years? And with none?
# 2. At which weight on the worst tenth does the plan stop ordering after strong sales?
