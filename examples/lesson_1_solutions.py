from math import isclose, sqrt

from lesson_1_by_hand import town

# 1. 3,000 y = 20,000 + 10,000 √y is a quadratic in √y.
least_t = ((10 + sqrt(340)) / 6) ** 2
assert town(retired_t=least_t - 0.5).solve().capacity.empty
assert not town(retired_t=least_t + 0.5).solve().capacity.empty

# 2. Of 25.6 t of powder, 10 t are used and 15.6 t sold. The mill and its running cost 164,000 USD.
assert isclose(town(needed_t=20).solve().expected_cost_usd, 164_000 - 15.6 * 7_000, rel_tol=1e-4)
