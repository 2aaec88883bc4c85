# %% [markdown]
# # 2. Economies of scale
#
# 100 t must be split between two sites. Each site's cost is concave: every further tonne is cheaper.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pyomo.environ as pyo

import battopt as bo

north, south = bo.CostCurve(10, [(9, 0.5)]), bo.CostCurve(5, [(4.2, 0.7)])
NORTH_MOST, SOUTH_MOST = 80, 90


def total(north_t):
    return north(north_t) + south(100 - north_t)


def local_search(north_t):
    """Move a tonne at a time for as long as that helps."""
    while True:
        best = min((x for x in (north_t, north_t - 1, north_t + 1) if 100 - SOUTH_MOST <= x <= NORTH_MOST), key=total)
        if best == north_t:
            return north_t
        north_t = best


# %% [markdown]
# The total is a hill. Local search rolls down whichever side it starts on, and cannot see the other.

# %%
for start in 20, 70:
    print(f"from {start} t in the north: ends at {local_search(start)} t, cost {total(local_search(start)):.1f}")

# %% [markdown]
# Algorithm 1 replaces each curve by chords, which lie below it. So the optimum with chords is a *lower bound*, and
# its true cost an *upper bound*. Where the two differ, it adds a breakpoint and solves again.


# %%
def solve(need_t=100):
    model = pyo.ConcreteModel()
    model.north, model.south = pyo.Var(bounds=(0, NORTH_MOST)), pyo.Var(bounds=(0, SOUTH_MOST))
    model.need = pyo.Constraint(expr=model.north + model.south == need_t)
    return model, bo.minimize_concave(model, [(model.north, north), (model.south, south)])


model, result = solve()
figure, axes = plt.subplots(1, len(result.steps), figsize=(9, 3), sharey=True, layout="constrained", squeeze=False)
split = np.linspace(100 - SOUTH_MOST, NORTH_MOST, 200)
for number, (ax, step) in enumerate(zip(axes[0], result.steps), start=1):
    sites = zip((split, 100 - split), step.breakpoints, (north, south))
    chords = sum(np.interp(tonnes, points, [curve(x) for x in points]) for tonnes, points, curve in sites)
    ax.plot(split, [total(x) for x in split], label="true cost")
    ax.plot(split, chords, "--", label="chords")
    ax.plot(step.values[0], step.bound, "ko", label="optimum of the chords")
    ax.set(title=f"Step {number}: {step.bound:.1f} to {step.objective:.1f}", xlabel="Tonnes in the north")
axes[0, 0].set_ylabel("Cost")
axes[0, -1].legend()
plt.show()
print(result, "with", model.north.value, "t in the north")

# %% [markdown]
# ## Exercises
#
# 1. From how many of the starts 10, 11, ..., 80 does local search find the true optimum?
# 2. With a need of 60 t, show that the optimum uses one site alone. Which? Why could it never use both?
