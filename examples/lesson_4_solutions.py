from lesson_4_benders import by_style, solution, study

# 1. A lower bound holds for every plan, however it was found.
assert max(own.lower_bound_usd for own in by_style.values()) <= min(own.expected_cost_usd for own in by_style.values())

# 2. Wages enter only the plants' cost, which is in the master. The cuts describe operations, which are unchanged.
dearer = study.with_settings({"scale.zone_costs.US.labor": 1.1})
assert len(dearer.solve(start=solution).history) < len(dearer.solve().history)
