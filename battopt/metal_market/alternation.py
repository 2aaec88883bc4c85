"""A recycling plan and a market, each solved in turn on the other's answer."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from battopt.api.progress_bar import Shown, counting
from battopt.api.solution import Solution
from battopt.api.study import Study
from battopt.domain import Count, Selection, Share
from battopt.domain.checked import value_faults
from battopt.errors import refuse
from battopt.metal_market import sentences
from battopt.metal_market.market import MetalMarket
from battopt.metal_market.solution import MarketSolution, Rounds

RECYCLER = "Planned recycling"


class Alternation(NamedTuple):
    """What `alternate` returns: the last plan, and the market with that plan's metal in it.

    `status` is `settled`, `unproven` (prices stood still, but one of the last solves has no proof), `cycling` (earlier
    prices have come back) or `unsettled` (the rounds ran out, or Ctrl-C). After the last two, the plan was made for
    other prices than those that it brings about.
    """

    status: str
    rounds: pd.DataFrame
    solution: Solution
    market_solution: MarketSolution

    def __repr__(self) -> str:
        return sentences.alternation(self.status, self.rounds)


def alternate(
    study: Study,
    market: MetalMarket,
    *,
    home: Selection = None,
    rounds: int = 6,
    tolerance: float = 0.01,
    progress: Shown = True,
    **options: Any,
) -> Alternation:
    """Plan at the market's prices, clear the market with the plan's metal, and repeat. This is a heuristic.

    It has settled when no price moves by more than the share `tolerance`. That need not happen, and there may be other
    such points. The planner takes prices as given, and the exporter the recycled tonnes. `home` is as for `price_path`.
    `options` are those of `Study.solve`, and their `time_limit_s` holds for each solve of the market too.
    """
    faults = [*value_faults("study", study, Study), *value_faults("market", market, MetalMarket)]
    if options.get("checkpoint"):
        faults.append("a checkpoint holds one study, and each round has another; leave it out")
    refuse([*faults, *value_faults("rounds", rounds, Count), *value_faults("tolerance", tolerance, Share)])
    time_limit_s, rows, status = options.get("time_limit_s"), [], "unsettled"
    answers = [market.solve(time_limit_s=time_limit_s)]
    if answers[0].status == "interrupted":
        raise KeyboardInterrupt  # there is no plan to return yet
    with counting("Rounds", progress) as counter:
        for number in range(1, rounds + 1):
            counter(number - 1, rounds)
            solution = study.with_prices(answers[-1].price_path(home)).solve(**options)
            options["start"] = solution
            answer = market.with_recycling(solution, name=RECYCLER).solve(time_limit_s=time_limit_s)
            changes = [_price_change(answer, earlier) for earlier in answers]
            answers.append(answer)
            recycled_t = float(answer.figures.capacity_t[-1].sum())
            rows.append((number, recycled_t, answer.mean_usd_per_kg, changes[-1], solution.status, answer.status))
            if "interrupted" in (solution.status, answer.status):
                break
            if changes[-1] <= tolerance:
                is_proven = solution.status == answer.status == answers[-2].status == "optimal"
                status = "settled" if is_proven else "unproven"
                break
            if min(changes) <= tolerance:
                status = "cycling"
                break
    columns = ["round", "recycled_t", "mean_usd_per_kg", "price_change", "plan_status", "market_status"]
    answer.rounds = Rounds(status, pd.DataFrame(rows, columns=columns))
    answer.rivals = {"without the plan's metal": answers[0], "with the plan's metal": answer}
    return Alternation(*answer.rounds, solution, answer)


def _price_change(one: MarketSolution, other: MarketSolution) -> float:
    """The largest in any year and market, as a share of the higher price."""
    new, old = (np.r_[each.figures.home_usd_per_kg, each.figures.rest_usd_per_kg] for each in (one, other))
    higher = np.maximum(new, old)
    return float((abs(new - old) / np.where(higher > 0, higher, 1.0)).max())
