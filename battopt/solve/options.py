"""What a solve is asked for, and how it is to go about it."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, Literal, Self

import attrs

from battopt.domain import Checked, Count, NonNegative, Range
from battopt.domain.checked import about
from battopt.errors import InputError, refuse
from battopt.levers.capacity import Budget
from battopt.model import Formulation, Problem
from battopt.results.bounds import Target
from battopt.results.solution import DEFAULT_GAP
from battopt.solve.benders.master import CutStyle
from battopt.solve.columns.suitability import columns_win
from battopt.solve.evaluation import Unbuilt

Method = Literal["benders", "extensive", "sites", "columns", "branch"]
SMALLEST_GAP = 1e-9
Gap = Annotated[float, Range(SMALLEST_GAP, 1)]

# With this many zones, and no more operating decisions than these, the hard part is the choice between places.
MANY_ZONES, FEW_COLUMNS = 12, 50_000
ONE_MIP = 3000  # operating decisions times planning periods, up to which a network is quicker solved whole
# Operating decisions. Here cuts cost more than the whole LP at each node. Below, any method takes only a moment.
FEW_SCENARIOS = range(1000, 4000)
SMALL_TREE = 2000  # operating decisions, up to which an adaptive or risk-averse study is quicker solved whole
MOST_SITE_COLUMNS = 3_000_000  # the site search keeps every LP in memory, and solves every price level


@attrs.frozen(kw_only=True)
class Solver(Checked):
    """A study's own defaults for `Study.solve`."""

    gap: Gap | None = about("The gap to prove, as a share of the cost. Default: 1e-4, unless `saving_gap` is given.")
    saving_gap: Gap | None = about("The gap to prove, as a share of the saving. With both, the first to hold ends it.")
    method: Method | None = about(
        "`benders`, `extensive`, `sites`, `columns` or `branch`. By default it suits the study's shape."
    )
    time_limit_s: NonNegative | None = about("Stop searching then, and keep the best plan so far.")


@attrs.frozen(kw_only=True)
class Options(Solver):
    cuts: CutStyle | None = None
    formulation: Formulation = "pmi"
    threads: Count | None = None
    cluster: object = None
    checkpoint: str | Path | None = None

    def faults(self) -> Iterator[str]:
        for name in "cuts", "checkpoint":
            if self.method not in (None, "benders") and getattr(self, name):
                yield f"{name} belongs to Benders; leave it out, or use that method"

    @property
    def asks_for_benders(self) -> bool:
        return bool(self.cuts or self.checkpoint or self.cluster is not None)

    def over(self, defaults: Solver) -> Self:
        """A gap that is given takes the place of both of the study's, and an option of Benders that of its method."""
        has_gap = self.gap or self.saving_gap
        return attrs.evolve(
            self,
            gap=self.gap if has_gap else defaults.gap,
            saving_gap=self.saving_gap if has_gap else defaults.saving_gap,
            method=self.method or (None if self.asks_for_benders else defaults.method),
            time_limit_s=defaults.time_limit_s if self.time_limit_s is None else self.time_limit_s,
        )

    def method_for(self, problem: Problem) -> Method:
        if problem.learning:
            return self._method_under_learning(problem)
        if problem.adapts or problem.is_risk_averse:
            return self._method_on_tree(problem)
        if self.method == "columns":
            raise InputError(
                "the method columns is for adaptive plans and learning; set investment.adapts, or leave it out"
            )
        if self.method == "branch" and has_budget(problem):
            raise InputError("the method branch cannot hold a budget; drop it, or leave out the method")
        if self.method or self.asks_for_benders:
            return self.method or "benders"
        chain = problem.chain
        has_sites = chain.lasting or any(zone.facilities is not None for zone in chain.zones)
        is_lumpy = len(chain.zones) >= MANY_ZONES and problem.operating_columns <= FEW_COLUMNS
        fits = problem.operating_columns <= MOST_SITE_COLUMNS
        if not (has_budget(problem) or is_lumpy or (has_sites and fits)):
            return "branch" if problem.operating_columns in FEW_SCENARIOS else "benders"
        is_one_mip = problem.operating_columns * len(problem.horizon.periods) <= ONE_MIP
        return (
            "extensive" if is_one_mip and not has_budget(problem) else "sites"
        )  # which holds a budget among wider figures

    def _method_under_learning(self, problem: Problem) -> Method:
        given = {f"the method {self.method}": self.method in ("sites", "branch"), "a checkpoint": self.checkpoint}
        refuse(f"{name} is not for a study with learning; leave it out" for name, is_given in given.items() if is_given)
        if self.method == "columns" and has_budget(problem):
            raise InputError("the method columns cannot hold a budget; drop it, or leave out the method")
        return self.method or ("extensive" if has_budget(problem) and not self.asks_for_benders else "benders")

    def _method_on_tree(self, problem: Problem) -> Method:
        given = {
            f"the method {self.method}": self.method in ("sites", "branch"),
            "cuts": self.cuts,
            "a checkpoint": self.checkpoint,
        }
        why = "is for fixed plans of least expected cost, and this study has investment.adapts or a risk"
        refuse(f"{name} {why}; leave it out" for name, is_given in given.items() if is_given)
        if self.method or self.asks_for_benders:
            return self.method or "benders"
        if columns_win(problem):
            return "columns"
        return "extensive" if has_budget(problem) or problem.operating_columns <= SMALL_TREE else "benders"

    def target(self, unbuilt: Unbuilt) -> Target:
        if not self.saving_gap:
            return Target(self.gap or DEFAULT_GAP)
        if unbuilt.totals is None:
            raise InputError("saving_gap: building nothing breaks the study's rules, so there is no saving; give a gap")
        return Target(self.gap or SMALLEST_GAP, self.saving_gap, unbuilt.totals.expected_cost_usd)


def has_budget(problem: Problem) -> bool:
    return any(isinstance(policy, Budget) for policy in problem.policies)
