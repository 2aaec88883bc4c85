from lesson_6_policy import frontier, study

import battopt as bo

base = frontier["no policy"]

# 1. With the credit paid back, each plan is just another plan for the original problem.
credits = frontier.table.query("instrument == 'credit'")
assert (credits["expected_cost_usd"] + credits["policy_cost_usd"] >= base.lower_bound_usd).all()

# 2. The public pays nothing, and the chain pays for dearer plants.
banned = study.with_policy(bo.TradeBan("China", origin="US", cargo="batteries")).solve(start=base)
assert banned.policy_cost_usd == 0
assert banned.difference_from(base).low_usd > 0
assert "US" in set(banned.capacity["zone"])
