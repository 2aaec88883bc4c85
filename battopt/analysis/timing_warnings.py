"""Settings of investment and learning that will not do what they seem to."""

from collections.abc import Iterator

from battopt.domain import Investment
from battopt.model import Problem
from battopt.words import count, tonnes

SMALLEST_PILOT = 1e-3  # of a full plant; a smaller first point was probably meant in kt or Mt
DEAREST_PREMIUM_USD_PER_KG = 200  # several times what a kg of any battery is worth


def idle_timing(problem: Problem) -> Iterator[str]:
    investment, horizon = problem.investment, problem.horizon
    if not (investment.adapts or problem.learning) and investment != Investment():
        yield "investment: its leads bind only an investor in a rollout; to let the plan wait for news, set adapts"
    elif investment.adapts and not problem.adapts:
        fault = "every order is due before any news, so the plan is a fixed one"
        yield f"investment: {fault}; shorten lead_years or horizon.period_years, or lower adapts_from"
    elif investment.adapts and len(horizon.stages) == 1 and len(horizon.years) > 1 and problem.size.scenarios > 1:
        fault = f"with one stage, the news of {horizon.first_year} tells the whole future, which flatters adapting"
        yield f"investment: {fault}; shorten horizon.stage_years"


def idle_learning(problem: Problem) -> Iterator[str]:
    for each in problem.learning:
        where, curves = f"learning of {each.name}", each.possible_curves
        if left_out := len(each.curves or each.learning_rates) - len(curves):
            yield f"{where}: {count(left_out, 'curve')} with a probability of 0 will be left out"
        if not any(decision.facility in each.facilities for decision in problem.decisions):
            yield f"{where}: no zone can build it in time, so the table has no effect"
        elif curves[1:] and not problem.disclosure.seen.any():
            fault = "every order is due before anything can be found out, so the plan is the same under all curves"
            yield f"{where}: {fault}; shorten horizon.period_years or the leads"
        elif (
            each.points_t_per_year[0]
            < SMALLEST_PILOT * problem.chain.facility(each.facilities[0]).max_capacity_t_per_year
        ):
            fault = f"its first point is {tonnes(each.points_t_per_year[0])} a year, a speck of a plant"
            yield f"{where}: {fault}; check that the points are in tonnes"
        if len({tuple(curve.premium_usd_per_kg) for curve in curves}) < len(curves):
            yield f"{where}: some curves have the same premiums, so nothing can tell them apart"
        if (dearest := max(max(curve.premium_usd_per_kg) for curve in curves)) > DEAREST_PREMIUM_USD_PER_KG:
            yield f"{where}: a premium of {dearest:,.4g} USD/kg a year is very high; check that it is not per tonne"
        elif not dearest and each.first_cost_usd_per_kg:
            yield f"{where}: the mature cost is above every tranche's, so all premiums are 0; check both costs"
