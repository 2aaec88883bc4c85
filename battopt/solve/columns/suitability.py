"""Which studies column generation can solve, and on which it wins."""

from collections.abc import Iterator

from battopt.domain.flows import STOCKS
from battopt.levers.capacity import Budget
from battopt.model import Problem
from battopt.words import some

# The range in which it has been measured to beat the other methods. Below it the extensive form is quicker,
# and above it a pass takes too long.
FEWEST_SCENARIOS, MOST_SCENARIOS = 25, 100
DECISIONS_AT_NODE, MOST_PLANTS, MOST_COLUMNS_AT_NODE = (2, 3), 20, 500


def obstacles(problem: Problem) -> Iterator[str]:
    """What ties the nodes together by more than capacity, each with its remedy."""
    if problem.is_risk_averse:
        yield "cannot hold a risk, which ties all nodes together; leave out the risk"
    for budget in (policy for policy in problem.policies if isinstance(policy, Budget)):
        yield f"cannot hold {budget!r}, which ties the nodes of a path together; drop the budget"
    if len(problem.horizon.stages) > 1:
        if storing := [zone.name for zone in problem.chain.zones if zone.storage_limit_t != 0]:
            yield f"cannot carry stocks from one stage to the next; set storage_t = 0 in {some(storing)}"
        openings = (flow for template in problem.templates.by_year.values() for flow in template.openings)
        if accounts := dict.fromkeys(flow.kind.replace("_", " ") for flow in openings if flow.kind not in STOCKS):
            yield f"cannot carry {some(accounts)} from one stage to the next; drop the policy that keeps them"


def columns_win(problem: Problem) -> bool:
    """On many small nodes, each of which orders a few regrouped plants and uses them itself."""
    horizon, decisions = problem.horizon, problem.decisions
    if (
        not FEWEST_SCENARIOS <= problem.size.scenarios <= MOST_SCENARIOS
        or problem.chain.lasting
        or any(obstacles(problem))
    ):
        return False
    opening = [horizon.stages_begun(decision.first_year) for decision in decisions]
    needs_t = [problem.peaks.needed_t[decision.facility, decision.first_year] for decision in decisions]
    return (
        opening == problem.order_depths.tolist()
        and max(map(opening.count, opening), default=0) in DECISIONS_AT_NODE
        and max(map(len, horizon.stages)) * problem.columns_per_year <= MOST_COLUMNS_AT_NODE
        and bool((needs_t <= MOST_PLANTS * decisions.plant_sizes_t).all() and decisions.envelope_usd_per_t.all())
    )
