"""Settings of investment that will not do what they seem to."""

from collections.abc import Iterator

from battopt.domain import Investment
from battopt.model import Problem


def idle_timing(problem: Problem) -> Iterator[str]:
    investment, horizon = problem.investment, problem.horizon
    if not investment.adapts and investment != Investment():
        yield "investment: its leads bind only an investor in a rollout; to let the plan wait for news, set adapts"
    elif investment.adapts and not problem.adapts:
        fault = "every order is due before any news, so the plan is a fixed one"
        yield f"investment: {fault}; shorten lead_years or horizon.period_years, or lower adapts_from"
    elif investment.adapts and len(horizon.stages) == 1 and len(horizon.years) > 1 and problem.size.scenarios > 1:
        fault = f"with one stage, the news of {horizon.first_year} tells the whole future, which flatters adapting"
        yield f"investment: {fault}; shorten horizon.stage_years"
