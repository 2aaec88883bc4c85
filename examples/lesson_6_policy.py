# %% [markdown]
# # 6. Grants or credits?
#
# Left alone, the chain recycles in China. A government can pay for plants (a grant) or for tonnes recycled
# (a credit). Which buys more capacity at home for the money?

# %%
import matplotlib.pyplot as plt

import battopt as bo

study = bo.load_study("us-china", {"horizon.last_year": 2040, "tree.demand_branches": 1, "tree.price_branches": 1})
frontier = study.policy_frontier("US", credits_usd_per_kg=[0.75, 1.5, 3], grants_t_per_year=[1e6, 2e6], grant_year=2031)
print(frontier)
frontier.plot.policy_frontier()
plt.show()

# %% [markdown]
# A small credit does nothing: it must first close the cost gap between the zones. A large one pays for tonnes that
# would have come anyway. A grant buys capacity for sure, but nothing makes that capacity run.

# %%
print(frontier.recycling_capacity.query("zone == 'US' and first_year == 2036"))

# %% [markdown]
# ## Exercises
#
# 1. A credit lowers the chain's cost. Show that the chain and the public together never gain by it.
# 2. Ban the export of retired batteries from the US instead. What does that cost the public, and the chain?
