from lesson_5_out_of_sample import hedged

from battopt import sim

usual = hedged.simulate(20, seed=1)

# 1. The rule judges by resale margins at reference prices, and never runs a cathode line.
assert hedged.simulate(20, seed=1, policy=sim.SimpleRule()).regret_usd.mean > 10 * usual.regret_usd.mean

# 2. Far fewer batteries retire by 2040, and the plants are paid for all the same.
longer = hedged.simulate(20, seed=1, sampler=sim.OutOfSample([sim.LongerLife(3)]))
assert longer.saving_usd.mean < 0.6 * usual.saving_usd.mean
assert longer.utilisation["idle_t"].sum() > usual.utilisation["idle_t"].sum()
