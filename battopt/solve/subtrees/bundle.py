"""The subtrees that one worker solves, each from the basis of its last solve or of its neighbour's."""

import contextlib
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from battopt.errors import PrecisionError, UnboundedError
from battopt.model import LinearProgram
from battopt.model.objective import MeanCVaR
from battopt.solve.benders.cuts import Infeasibility
from battopt.solve.highs import AT_LOWER, BASIC, PRIMAL, WARM, Statuses, basis_of
from battopt.solve.subproblem import Member, Subproblem
from battopt.solve.subtrees.program import PathPlan, ScenarioCosts, SubtreeProgram
from battopt.solve.subtrees.rounding import Effort, branched, rounded
from battopt.solve.verified import ABSOLUTE, VerifiedLP
from battopt.words import tonnes

MOST_BUNDLES = 40  # each starts cold once. The number is fixed, so that results do not depend on that of the workers


class Risk(NamedTuple):
    objective: MeanCVaR
    unbuilt_usd: np.ndarray  # by scenario
    threshold_usd: float = 0.0


class Ask(NamedTuple):
    """`fixed_t` is scenarios by decisions, or one row for all. Where it has no number, the subtree decides."""

    fixed_t: np.ndarray
    risk: Risk | None = None
    only: Collection[int] | None = None  # the positions of the subtrees to solve; by default all
    rounds: bool = False  # whether to go on to whole plants
    keeps_operations: bool = False
    afresh: bool = False  # whether the bases on hand are too far off to help


class Optimum(NamedTuple):
    """With divisible plants. The subtree's part of the objective is at least `bound_usd`, given its root.

    It rises from there by at least `slopes` with the fixed capacities, and by `threshold_slope` with the threshold.
    """

    bound_usd: float
    slopes: np.ndarray
    threshold_slope: float
    costs_usd: np.ndarray  # by scenario
    weights: np.ndarray  # what each of those counts for
    capacity_t: np.ndarray  # scenarios by decisions
    operations: np.ndarray | None


class Improved(NamedTuple):
    capacity_t: np.ndarray | None
    bound_usd: float
    is_finished: bool


class Bundle:
    def __init__(self, subproblems: Sequence[Subproblem], plan: PathPlan) -> None:
        self.subproblems, self.plan = subproblems, plan
        self._statuses: dict[int, Statuses] = {}  # by subtree

    def members(
        self, plan: PathPlan, only: Collection[int] | None = None
    ) -> Iterator[tuple[Subproblem, SubtreeProgram, Member]]:
        for subproblem in self.subproblems:
            members = [member for member in subproblem.members if only is None or member.position in only]
            subtree = SubtreeProgram.of(plan, subproblem) if members else None
            yield from ((subproblem, subtree, member) for member in members if subtree)

    def solve(self, ask: Ask) -> dict[int, Optimum | Infeasibility]:
        """By the subtree's position."""
        found: dict[int, Optimum | Infeasibility] = {}
        if ask.afresh:
            self._statuses.clear()
        for subproblem, subtree, member in self.members(self.plan.relaxed(), ask.only):
            scenarios, costs = subproblem.scenarios_of(member), subtree.costs(subproblem.figures(member))
            fixed_t = ask.fixed_t[scenarios] if ask.fixed_t.ndim > 1 else np.tile(ask.fixed_t, (len(subtree.reach), 1))
            program = subtree.fixing(_program(subtree, costs, ask.risk, scenarios), fixed_t)
            start, is_repriced = self._start(subproblem, subtree, member, fixed_t)
            is_repriced |= start is not None and len(start[0]) != len(program.cost)  # risk has come or gone
            lp = VerifiedLP(program, **(PRIMAL if is_repriced else WARM))
            if start:
                lp.highs.basis = basis_of(*_fitted(start, program))
            if isinstance(solved := _run(subtree, lp, fixed_t), Infeasibility):
                found[member.position] = solved
            else:
                self._statuses[member.position] = solved.highs.statuses(solved.answer.x)
                found[member.position] = _optimum(subtree, costs, solved, ask)
        return found

    def _start(
        self, subproblem: Subproblem, subtree: SubtreeProgram, member: Member, fixed_t: np.ndarray
    ) -> tuple[Statuses | None, bool]:
        """The nearest basis, and whether its costs differ. The primal simplex suits that, and the dual new tonnes."""
        members, before = subproblem.members, self.subproblems[self.subproblems.index(subproblem) - 1]
        level = [each.position for each in members].index(member.position)
        nearest = [(member, False), *[(members[level - 1], True)] * bool(level)]
        nearest += [(before.members[0], False)] * (before.tiling is subproblem.tiling)
        for other, is_repriced in nearest:
            if other.position in self._statuses:
                return self._statuses[other.position], is_repriced
        return _from_one_path(subtree, subproblem, subproblem.figures(member), fixed_t), bool(np.isnan(fixed_t).any())

    def branch(
        self, fixed_t: np.ndarray, weights: np.ndarray, known_usd: np.ndarray, effort: Effort
    ) -> dict[int, Improved]:
        """Search each subtree for whole plants that beat what its scenarios are known to cost, at these weights."""
        found = {}
        for subproblem, subtree, member in self.members(self.plan):
            scenarios, costs = subproblem.scenarios_of(member), subtree.costs(subproblem.figures(member))
            shares = weights[scenarios] / weights[scenarios].sum()
            program, concave = subtree.weighted(costs, shares)
            program, start = subtree.fixing(program, fixed_t[scenarios]), self._statuses.get(member.position)
            x, bound_usd, is_finished = branched(
                subtree, program, concave, start and _fitted(start, program), shares @ known_usd[scenarios], effort
            )
            capacity_t = None if x is None else subtree.capacity_t(x)
            found[member.position] = Improved(capacity_t, weights[scenarios].sum() * bound_usd, is_finished)
        return found


def bundles_of(subproblems: Sequence[Subproblem], plan: PathPlan) -> list[Bundle]:
    size = -(-len(subproblems) // MOST_BUNDLES)
    return [Bundle(subproblems[first : first + size], plan) for first in range(0, len(subproblems), size)]


def _program(subtree: SubtreeProgram, costs: ScenarioCosts, risk: Risk | None, scenarios: slice) -> LinearProgram:
    if risk is None:
        return subtree.weighted(costs, subtree.reach)[0]
    program, _ = subtree.with_risk(costs, risk.objective, risk.unbuilt_usd[scenarios])
    threshold = np.array([risk.threshold_usd / subtree.plan.unit_usd])
    return program.changed(np.array([subtree.operations.stop]), lower=threshold, upper=threshold)


def _fitted(statuses: Statuses, program: LinearProgram) -> Statuses:
    """With the columns and rows of risk, or without them."""
    sizes = zip(statuses, (len(program.cost), len(program.row_lower)), (AT_LOWER, BASIC))
    columns, rows = (
        np.r_[codes[:size], np.full(max(size - len(codes), 0), new, np.int8)] for codes, size, new in sizes
    )
    return columns, rows


def _from_one_path(
    subtree: SubtreeProgram, subproblem: Subproblem, figures: np.ndarray, fixed_t: np.ndarray
) -> Statuses | None:
    if not (middle := len(subtree.reach) // 2):
        return None
    figures = figures[subproblem.scenario_rows[middle]]
    path = SubtreeProgram.on_path(subtree.plan, subproblem.path, figures, subproblem.opening_t)
    lp = VerifiedLP(path.fixing(path.weighted(path.costs(figures), path.reach)[0], fixed_t[[middle]]))
    with contextlib.suppress(PrecisionError):  # one scenario alone proves nothing
        if lp.run() == "optimal":
            return subtree.copied(lp.highs.statuses(lp.answer.x))
    return None


def _slopes(subtree: SubtreeProgram, lp: VerifiedLP) -> np.ndarray:
    """On each decision, summed over its copies. Those of the fixed ones make a cut."""
    columns = np.unique(subtree.capacities)
    return np.bincount(subtree.columns.item[columns], lp.answer.reduced_costs[columns], subtree.capacities.shape[1])


def _run(subtree: SubtreeProgram, lp: VerifiedLP, fixed_t: np.ndarray) -> VerifiedLP | Infeasibility:
    if (status := lp.run()) == "optimal":
        return lp
    if status == "unbounded":
        raise UnboundedError("the cost can fall without end in one subtree")
    program, rows = lp.program, subtree.limit_rows
    elastic = VerifiedLP(program.elastic(rows))
    if elastic.run() != "optimal":
        raise PrecisionError("even doing nothing seems infeasible")
    missed_t = elastic.answer.x[len(program.cost) :].reshape(2, -1).sum(axis=0) * subtree.plan.unit_t
    if elastic.answer.bound > 0:
        cause = f"{subtree.row_name(rows[missed_t.argmax()])}, and is missed by up to {tonnes(missed_t.max())}"
        slopes = _slopes(subtree, elastic) * np.isfinite(fixed_t[0])
        return Infeasibility(elastic.answer.bound * subtree.plan.unit_t, slopes, cause)
    lp = VerifiedLP(program.with_leeway(rows, ABSOLUTE))  # the limits are met, but only just
    if lp.run() != "optimal":
        raise PrecisionError("the operations seem infeasible, but break no rule")
    return lp


def _optimum(subtree: SubtreeProgram, costs: ScenarioCosts, lp: VerifiedLP, ask: Ask) -> Optimum:
    plan, answer, columns = subtree.plan, lp.answer, subtree.operations.stop
    slopes, weights, threshold_slope = _slopes(subtree, lp) * plan.unit_usd / plan.unit_t, subtree.reach, 0.0
    if ask.risk:
        in_tail = -answer.duals[len(subtree.constraints.row_lower) :]
        weights = (1 - ask.risk.objective.solver_weight) * weights + in_tail
        threshold_slope = answer.reduced_costs[columns]
    x = rounded(subtree, lp, weights) if ask.rounds else answer.x
    costs_usd = (costs.matrix @ x[:columns] + costs.constants) * plan.unit_usd
    operations = x[subtree.operations] * plan.unit_t if ask.keeps_operations else None
    return Optimum(
        answer.bound * plan.unit_usd, slopes, threshold_slope, costs_usd, weights, subtree.capacity_t(x), operations
    )
