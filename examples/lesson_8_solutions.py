from math import isclose

from lesson_8_waiting import adaptive, fixed, study, town

import battopt as bo

assert isclose(fixed.saving_usd, 200_000)
assert isclose(adaptive.saving_usd, 240_000)

# 1. With two years, all is ordered before any news. With none, the boom itself is seen first: 0.5 x 2 x 100,000 USD.
for lead_years, value_usd in (2, 0), (0, 100_000):
    solution = town.with_investment(bo.Investment(adapts=True, lead_years=lead_years)).solve()
    assert isclose(solution.saving_usd, fixed.saving_usd + value_usd)

# 2. A further mill adds 20,000 USD to the mean and takes 200,000 from the worst tenth, so the weight is 1/11.
for weight, capacity_t in (0.08, 300), (0.1, 100):
    plan = study.with_risk(bo.MeanCVaR(weight, level=0.9)).solve().plan
    assert isclose(plan.along("strong").installed_t("Town", "mill", 2031), capacity_t)
