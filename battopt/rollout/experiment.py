"""What all paths of a rollout share: the study, the plan, and a way to optimise what lies ahead."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from battopt.domain.conditions import Conditions
from battopt.domain.year import Flow
from battopt.model.capacity import FixedPlan
from battopt.model.tiling import Tiling, path_tiling
from battopt.results.accounts import SHIPMENTS
from battopt.rollout.frictions import Friction
from battopt.solve.evaluation import TreeDecisions
from battopt.solve.highs import Basis
from battopt.solve.operations_lp import Operated, Operations

ROUNDS_WITH_FRICTION = 12  # a year's orders are worked off month by month; without friction, in one go
REFERENCES = 24
URGENCY = 1000  # a limit broken this year is a fact, and one broken far ahead only a forecast


def _traits(future: Conditions) -> np.ndarray:
    return np.r_[future.supply_t.sum(axis=(0, 1)), future.demand_t.sum(), future.metal_usd_per_kg.mean(axis=(0, 1))]


class Outlook(NamedTuple):
    """Optimal operations from some year on, for one future."""

    tiling: Tiling
    figures: np.ndarray
    solved: Operated
    cost_usd: float

    def orders(self, year: int) -> dict[Flow, float]:
        return self.tiling.decisions(self.solved.x, self.tiling.tiles[year - self.tiling.shape.years.start])


class Setting:
    def __init__(self, fixed: FixedPlan, frictions: Sequence[Friction], decisions: TreeDecisions) -> None:
        problem, capacities, self.existing = fixed.problem, fixed.capacities, fixed.existing
        self.problem, self.capacities, self.frictions, self.decisions = (problem, capacities, frictions, decisions)
        self.chain, self.horizon = problem.chain, problem.horizon
        self.rounds = ROUNDS_WITH_FRICTION if frictions else 1
        self.tolerance_t = 1e-8 * problem.size_t
        self.planning_cost_usd = problem.planning_cost_usd(capacities)
        installed = capacities.reshape(-1, len(self.horizon.periods))
        lengths = [len(period) for period in self.horizon.periods]
        places = [(zone, facility) for zone in self.chain.zone_names for facility in self.chain.facility_names]
        self.installed_t = {
            place: np.repeat(own, lengths).tolist() for place, own in zip(places, installed) if own.any()
        }
        self._samples = [problem.futures.draw(np.random.default_rng(number)) for number in range(REFERENCES)]
        self._traits = np.array([_traits(sample) for sample in self._samples])
        self._references: dict[tuple[int, int, bool], Basis | None] = {}
        _ = problem.templates  # built here, before any thread needs them

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_references": {}}  # a basis cannot travel

    def look_ahead(
        self,
        future: Conditions,
        year: int,
        stocks_t: Mapping[Flow, float],
        *,
        closed: Collection[tuple[str, str]] = (),
        basis: Basis | None = None,
        built: bool = True,
        at_best: bool = False,
    ) -> Outlook:
        """Solve the model that the domain objects write, from `year` on.

        Each solve starts afresh, from the basis of the nearest of a few fixed futures. So a path's result does not
        depend on which paths came before it. If the limits cannot all be kept, `at_best` breaks them as little and as
        late as it can.
        """
        if basis is None:
            distances = (((self._traits - _traits(future)) / self._traits.mean(axis=0).clip(min=1e-12)) ** 2).sum(
                axis=1
            )
            basis = self._reference(int(distances.argmin()), year, built)
        tiling, figures, operations = self._operations(future, year, stocks_t, closed, built)
        costs = tiling.costs(figures)
        solved = operations.solve(costs.decisions, basis)
        if solved is None:
            if not at_best:
                raise operations.infeasible()
            years_ahead = np.searchsorted([tile.first_row for tile in tiling.tiles], tiling.policy_rows, "right") - 1
            solved = operations.relaxed(1 + URGENCY / (1 + years_ahead) ** 2).require(costs.decisions)
        return Outlook(
            tiling, figures, solved, solved.cost_usd + costs.constant + built * costs.capacities @ self.capacities
        )

    def _reference(self, sample: int, year: int, built: bool) -> Basis | None:
        if (sample, year, built) not in self._references:
            tiling, figures, operations = self._operations(self._samples[sample], year, {}, (), built)
            solved = operations.solve(
                tiling.costs(figures).decisions, self._reference(0, year, built) if sample else None
            )
            self._references[sample, year, built] = solved.basis if solved else None
        return self._references[sample, year, built]

    def _operations(
        self,
        future: Conditions,
        year: int,
        stocks_t: Mapping[Flow, float],
        closed: Collection[tuple[str, str]],
        built: bool,
    ) -> tuple[Tiling, np.ndarray, Operations]:
        tiling = path_tiling(self.problem.templates, year)
        figures = self.problem.templates.layout.figures(self.problem.adjusted(future))[year - self.horizon.first_year :]
        room = -(
            tiling.given @ figures.ravel() + tiling.capacity @ (built * self.capacities) + tiling.opening(stocks_t)
        )
        barred = [
            tile.first_column + column
            for tile in (tiling.tiles if closed else ())
            for flow, column in tile.template.columns.items()
            if flow.kind in SHIPMENTS and (flow.zone, flow.via) in closed
        ]
        return tiling, figures, Operations(tiling, room, self.problem.size_t, barred)
