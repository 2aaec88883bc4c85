"""What the command `market` does."""

from pathlib import Path
from typing import Any

from rich.console import Console
from rich.text import Text

from battopt.api.study import single_result
from battopt.cli.jobs import COMMON_FILES, Job, parsed_settings
from battopt.errors import BattoptError
from battopt.metal_market import MarketSolution, MetalMarket, load_market
from battopt.metal_market.search import MarketProgress, option_faults
from battopt.metal_market.sentences import money
from battopt.metal_market.solution import TABLES
from battopt.words import listing

BASE, RECYCLING = "as given", "recycling"


def solve_market(
    file: str, case: list[str] | None, recycling: Path | None, gap: float, time_limit: float | None, **flags: Any
) -> None:
    job, markets = Job(**flags), {}
    with job.faults.gather():
        markets[BASE] = load_market(file, parsed_settings(job.settings))
    variants, taken = job.variants(case), [BASE, RECYCLING] if recycling else [BASE]
    job.faults += [f"--case {name}: that name is taken; choose another" for name in variants if name in taken]
    for name, changes in variants.items() if not job.faults else ():
        with job.faults.gather(f"case {name!r}"):
            markets[name] = load_market(file, parsed_settings([*(job.settings or ()), *changes]))
            if (markets[name].years, markets[name].currency) != (markets[BASE].years, markets[BASE].currency):
                job.faults.append(f"case {name!r}: has other years or another currency; run it by itself")
    if recycling and BASE in markets:
        with job.faults.gather("--recycling"):
            markets[RECYCLING] = markets[BASE].with_recycling(single_result(recycling))
    job.faults += option_faults(gap, time_limit)

    with job.started((*COMMON_FILES, "prices.png", *(f"{name}.csv" for name in TABLES))):
        solutions = {BASE: _solve(BASE, markets.pop(BASE), gap, time_limit)}
        try:
            for name, market in markets.items():
                if all(solution.status != "interrupted" for solution in solutions.values()):
                    solutions[name] = _solve(name, market, gap, time_limit)
        finally:  # whatever becomes of the other cases, the first is not lost
            solutions[BASE].rivals = solutions if len(solutions) > 1 else {}
            job.deliver(solutions[BASE], report=True)
        if unsolved := [repr(name) for name in markets if name not in solutions]:
            raise BattoptError(f"there is no result for {listing(unsolved)}; the rest is saved")


def _solve(name: str, market: MetalMarket, gap: float, time_limit_s: float | None) -> MarketSolution:
    with Console(stderr=True).status("Building the model") as status:

        def show(step: MarketProgress) -> None:
            bounds = f"profit {money(step.leader_profit_usd, market)}, bound {money(step.upper_bound_usd, market)}"
            status.update(Text(f"{name} ({step.phase}), {step.seconds:.0f} s: {bounds}, gap {step.gap:.1e}"))

        return market.solve(gap=gap, time_limit_s=time_limit_s, progress=show)
