"""What a solve has learnt, for a later one."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from battopt.domain.plan import Plan
from battopt.model.problem import Problem
from battopt.solve.benders.algorithm import Benders
from battopt.solve.benders.master import Cuts
from battopt.solve.capacity_program import PlanProgram
from battopt.solve.highs import Basis
from battopt.solve.subproblem import Group


def operations_fingerprint(groups: Sequence[Group]) -> str:
    return hashlib.sha256("".join(group.fingerprint() for group in groups).encode()).hexdigest()


class Identity(NamedTuple):
    """Cuts hold in any study with the same `operations`, and a bound only in the same `study`."""

    operations: str
    study: str

    @classmethod
    def of(cls, plan: PlanProgram, groups: Sequence[Group]) -> Identity:
        operations = operations_fingerprint(groups)
        return cls(operations, hashlib.sha256((operations + plan.fingerprint()).encode()).hexdigest())


class Proof(NamedTuple):
    """What a plan costs in some study, and what no plan costs less than."""

    study: str = ""
    cost_usd: float = math.inf
    bound_usd: float = -math.inf


class Bases(list[tuple[bytes, dict[int, Basis]]]):
    """By group, with the constraints that they belong to. HiGHS cannot copy them, and they are soon found again."""

    def __reduce__(self) -> tuple[Any, ...]:
        return Bases, ()


@attrs.frozen(eq=False)
class WarmStart:
    """The plan suits any study. The cuts hold only where `fingerprint` shows that operations are unchanged."""

    plan: Plan
    centre: Plan | None = None  # the relaxation's optimum
    fingerprint: str = ""
    cuts: Cuts = attrs.Factory(Cuts)
    bases: Bases = attrs.Factory(Bases)
    coarser: WarmStart | None = None
    proof: Proof = Proof()

    @classmethod
    def of(cls, benders: Benders, groups: Sequence[Group], fingerprint: str, coarser: WarmStart | None) -> WarmStart:
        problem, bases = benders.plan.problem, Bases((group.tiling.fingerprint, group.bases) for group in groups)
        best = benders.centre if benders.best is None else benders.best
        centre = benders.centre if benders.centre.any() else best
        return cls(problem.plan(best), problem.plan(centre), fingerprint, benders.cuts, bases, coarser)

    def cuts_for(self, fingerprint: str) -> Cuts:
        return self.cuts.copy() if fingerprint == self.fingerprint else Cuts()

    def centre_for(self, problem: Problem) -> np.ndarray:
        plan = self.plan if self.centre is None else self.centre
        return problem.capacities(plan)

    def lend_proof(self, identity: Identity, benders: Benders) -> None:
        """A search is more than its cuts: without this, the branching would have to be done again."""
        if self.proof.study == identity.study:
            benders.bound_usd = max(benders.bound_usd, self.proof.bound_usd)
            if self.proof.cost_usd < benders.cost_usd:
                benders.best, benders.cost_usd = benders.plan.problem.capacities(self.plan), self.proof.cost_usd

    def lend_bases(self, groups: Sequence[Group]) -> None:
        if len(groups) == len(self.bases):
            for group, (constraints, bases) in zip(groups, self.bases):
                if constraints == group.tiling.fingerprint and len(bases) == len(group.bracket().anchors):
                    group.bases = dict(bases)
