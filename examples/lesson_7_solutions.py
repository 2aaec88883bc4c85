from math import isclose

import attrs
from lesson_7_your_own import comparison, study

import battopt as bo
from battopt import sim


@attrs.frozen
class LithiumBounty(bo.Policy):
    def add_to(self, year, zone):
        year.charge("bounty", zone, -2000 * year.total("recovered", zone, "lithium_carbonate"))


class Idle(sim.OperatingPolicy):
    def decide(self, known):
        return {}


# 1.
solution = study.with_policy(LithiumBounty()).solve()
assert solution.difference_from(comparison["our process"]).high_usd < 0
assert isclose(solution.replay().mean_cost_usd, solution.expected_cost_usd, rel_tol=1e-6)

# 2. The mandate is broken in every year in which it applies.
audit = comparison["and a mandate"].simulate(1, policy=Idle()).audit
assert (set(audit["item"]), list(audit["year"])) == ({"mandate"}, list(range(2026, 2041)))
