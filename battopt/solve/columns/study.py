"""An adaptive study as a tree of nodes for column generation.

A node has the operations of its stage, and pays for the plants that serve in those years, wherever they were ordered.
So a column has whole plants together with their use, and a mix of columns is dearer than the convex envelope.
"""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from battopt.errors import InputError, refuse
from battopt.model import BEFORE_NEWS, Problem, Tiling
from battopt.model.tree_capacities import DecidingNode, nodes_of
from battopt.solve.benders.algorithm import AIM
from battopt.solve.columns.algorithm import ColumnGeneration
from battopt.solve.columns.pricing import Node
from battopt.solve.columns.suitability import obstacles
from battopt.solve.concave.chords import ConcaveCosts
from battopt.solve.highs import PRIMAL
from battopt.solve.investment_program import InvestmentProgram
from battopt.solve.subproblem import subproblems_of
from battopt.solve.subtrees.extensive import ExtensiveForm
from battopt.solve.subtrees.program import PathPlan, SubtreeProgram
from battopt.solve.subtrees.search import TreeSearch
from battopt.solve.verified import ABSOLUTE, VerifiedLP
from battopt.solve.workers import workers_for
from battopt.uncertainty.tree import Shape

OTHERWISE = "or leave out the method"


def by_columns(search: TreeSearch, sharing: bool = True) -> None:
    problem, investment, unit_usd = search.problem, search.investment, search.investment.unit_usd
    refuse(f"the method columns {fault}, {OTHERWISE}" for fault in obstacles(problem))
    places = nodes_of(problem.futures, range(len(problem.horizon.stages) + 1))
    depths = problem.order_depths
    handed_on = [_handed_on(investment, depths, depth) for depth in range(len(problem.horizon.stages) + 1)]
    if (most_t := _most_t(search, places, depths, handed_on)) is None or search.is_done:
        return
    nodes = list(_nodes(investment, places, handed_on, most_t))
    with workers_for(nodes, search.options.threads, search.options.cluster) as workers:
        target = search.target.part(AIM * AIM, unit_usd)
        generation = ColumnGeneration(nodes, workers, target, search.monitor, sharing)
        generation.objective = search.cost_usd / unit_usd

        def tell() -> None:
            search.bound_usd = max(search.bound_usd, generation.bound * unit_usd)
            search.monitor.report("columns", generation.objective * unit_usd, search.bound_usd)

        generation.after_pass = tell
        generation.run()
        tell()
    plan_t = np.zeros_like(most_t)
    for place, column in zip(places, generation.solution):
        plan_t[np.ix_(place.scenarios, depths == place.depth)] = investment.capacity_t(column.x)[depths == place.depth]
    if generation.solution:
        search.offer(plan_t)


def _handed_on(investment: InvestmentProgram, depths: np.ndarray, depth: int) -> np.ndarray:
    """The decisions made by this depth that serve in a later stage, or share a limit with a later decision."""
    decisions, stages = investment.decisions, investment.problem.horizon.stages
    if depth == len(stages):
        return np.zeros(0, dtype=int)
    is_needed = np.array([decisions.years_served(each).stop > stages[depth].start for each in decisions], dtype=bool)
    uses = abs(sparse.csr_array(investment.program.matrix))[:, : len(decisions)]
    is_needed |= (uses @ (depths > depth) > 0) @ uses > 0
    return np.flatnonzero(is_needed & (depths <= depth))


def _most_t(
    search: TreeSearch, places: list[DecidingNode], depths: np.ndarray, handed_on: list[np.ndarray]
) -> np.ndarray | None:
    """Scenarios by decisions: a state must be bounded, and no larger one is in a plan that beats the first.

    That first plan is the relaxation's. None means that it has no optimum.
    """
    form, investment = ExtensiveForm(search.investment, subproblems_of(search.problem), None), search.investment
    relaxed = form.costs.envelope(form.program)
    if (lp := VerifiedLP(relaxed)).run() != "optimal":
        return None
    search.offer(form.capacity_t(lp.answer.x))
    search.report("relaxed", lp.answer.bound * investment.unit_usd)
    if search.incumbent is None:
        return None
    most = (search.cost_usd + search.tolerance_usd(search.cost_usd)) / investment.unit_usd - relaxed.offset
    lp.add_rows(sparse.csr_array(relaxed.cost[None]), np.array([-np.inf]), np.array([most]))
    lp.highs.set(**PRIMAL)
    most_t = np.full(form.capacities.shape, np.inf)
    for place in places:
        for decision in (each for each in handed_on[place.depth] if depths[each] == place.depth and not search.is_done):
            lp.change_cost(-1.0 * (np.arange(len(relaxed.cost)) == form.capacities[place.scenarios.start, decision]))
            if lp.run() != "optimal":
                zone, facility, _ = list(investment.decisions)[decision].slot
                fault = f"the method columns needs a limit on {facility} in {zone}, of which more would cost nothing"
                raise InputError(f"{fault}; add a capacity_ceiling, {OTHERWISE}")
            most_t[place.scenarios, decision] = (relaxed.offset - lp.answer.bound + ABSOLUTE) * investment.unit_t
    return most_t


def _nodes(
    investment: InvestmentProgram, places: list[DecidingNode], handed_on: list[np.ndarray], most_t: np.ndarray
) -> Iterator[Node]:
    problem, decisions = investment.problem, investment.decisions
    stages, nowhere = problem.horizon.stages, np.full(len(decisions), BEFORE_NEWS)
    tilings = [Tiling(problem.templates, Shape.path(years)) for years in stages]
    plans = [PathPlan.of(investment.only(_shares_in(problem, years)), nowhere) for years in stages]
    numbers = {(place.depth, scenario): number for number, place in enumerate(places) for scenario in place.scenarios}
    for number, (_, depth, scenarios, probability) in enumerate(places):
        program, concave, inherited = investment.only(np.zeros(len(decisions))).program, ConcaveCosts([]), handed_on[-1]
        if depth:
            tiling, first_row = tilings[depth - 1], stages[depth - 1].start - problem.horizon.first_year
            figures = problem.figures(problem.futures.scenario(problem.futures.routes[scenarios.start]))
            figures = figures[first_row : first_row + len(stages[depth - 1])]
            node = SubtreeProgram.on_path(
                plans[depth - 1], tiling, figures, problem.start.stocks_t if depth == 1 else {}
            )
            (program, concave), inherited = (
                node.weighted(node.costs(figures), np.array([probability])),
                handed_on[depth - 1],
            )
        links = np.union1d(inherited, handed_on[depth])
        program = program.changed(links, upper=most_t[scenarios.start, links] / investment.unit_t)
        yield Node(
            number,
            numbers.get((depth - 1, scenarios.start)),
            probability,
            program,
            concave,
            inherited,
            handed_on[depth],
        )


def _shares_in(problem: Problem, years: range) -> np.ndarray:
    """Of each decision's discounted cost, the share that falls on some years."""
    decisions = problem.decisions
    values = [problem.horizon.present_value(set(years) & set(decisions.years_served(each))) for each in decisions]
    return values / decisions.present_values
