"""An adaptive or risk-averse study as one program."""

from collections.abc import Sequence

import attrs
import numpy as np
from scipy import sparse

from battopt.model import BEFORE_NEWS, LinearProgram
from battopt.solve.concave.chords import ConcaveCosts, Entries, with_rows
from battopt.solve.investment_program import InvestmentProgram
from battopt.solve.subproblem import Subproblem
from battopt.solve.subtrees.bundle import Risk
from battopt.solve.subtrees.program import PathPlan, SubtreeProgram


class ExtensiveForm:
    """First the plants that all futures share and the threshold, and then each subtree, tied to those by equalities."""

    def __init__(self, investment: InvestmentProgram, subproblems: Sequence[Subproblem], risk: Risk | None) -> None:
        order_rows = investment.problem.order_rows
        shared = investment.only(order_rows == BEFORE_NEWS)
        plan = PathPlan.of(investment.only(order_rows != BEFORE_NEWS), order_rows)
        programs = [shared.program.with_columns([0.0], lower=-np.inf)]
        parts = list(shared.costs.parts)
        first = len(programs[0].cost)
        threshold, ties = first - 1, list[Entries]()
        self._plan = plan
        self.capacities = np.zeros((investment.problem.size.scenarios, len(order_rows)), dtype=int)  # their columns
        for subproblem in subproblems:
            subtree = SubtreeProgram.of(plan, subproblem)
            for member in subproblem.members:
                costs, p = subtree.costs(subproblem.figures(member)), member.probability
                if risk:
                    unbuilt_usd = risk.unbuilt_usd[subproblem.scenarios_of(member)]
                    program, concave = subtree.with_risk(costs, risk.objective, unbuilt_usd)
                    ties.append(({threshold: -1.0, first + subtree.operations.stop: 1.0}, 0.0, 0.0))
                else:
                    program, concave = subtree.weighted(costs, subtree.reach)
                copies = np.flatnonzero(subtree.columns.is_shared).tolist()
                ties += [({int(subtree.columns.item[copy]): -1.0, first + copy: 1.0}, 0.0, 0.0) for copy in copies]
                programs.append(attrs.evolve(program, cost=p * program.cost, offset=p * program.offset))
                parts += [part.copied_to(first + np.arange(len(program.cost)), p) for part in concave.parts]
                self.capacities[subproblem.scenarios_of(member)] = first + subtree.capacities
                first += len(program.cost)
        self.program, self.costs = with_rows(_side_by_side(programs), ties), ConcaveCosts(parts)

    def capacity_t(self, x: np.ndarray) -> np.ndarray:
        """Scenarios by decisions."""
        return self._plan.in_tonnes(x[self.capacities])


def _side_by_side(programs: Sequence[LinearProgram]) -> LinearProgram:
    names = "cost", "lower", "upper", "integer", "row_lower", "row_upper"
    arrays = {name: np.concatenate([getattr(program, name) for program in programs]) for name in names}
    matrix = sparse.block_diag([program.matrix for program in programs], format="csr")
    return LinearProgram(**arrays, matrix=matrix, offset=sum(program.offset for program in programs))
