from math import isclose

from lesson_9_learning import learning, solution, town

import battopt as bo

assert isclose(solution.saving_usd, 150_000)
assert isclose(solution.value_of_learning().perfect_information.usd, 600_000)

# 1. It gains 900,000 USD or loses 600,000, so it breaks even at 0.4.
for probability, saving_usd in (0.38, 0), (0.42, 30_000):
    assert isclose(town.with_learning(learning(probability)).solve().saving_usd, saving_usd, abs_tol=1)

# 2. One year is left to use the news: (600,000 - 200,000) / 2 - 400,000 / 2 = 0. The pilot only breaks even.
late = solution.study.with_policy(bo.AvailableFrom(facility="mill", from_year=2031))
assert isclose(late.solve().saving_usd, 0, abs_tol=1)

# 3. Under never, 100,000 USD for the mill and 400,000 of premium, three times. Under fast the grant is for any 100 t,
# at their mean cost: 400,000 USD in 2030, and then a fifth of 1,000,000 twice.
granted = solution.study.with_policy(bo.CapacityGrant(capacity_t_per_year=100)).solve()
assert isclose(granted.policy_cost_usd, (1_500_000 + 800_000) / 2)
