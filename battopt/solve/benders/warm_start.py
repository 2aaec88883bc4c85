"""What a solve has learnt, for a later one."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Sequence
from typing import NamedTuple, Protocol, Self

import attrs
import numpy as np

from battopt.domain import AdaptivePlan, LearningPlan, Plan
from battopt.model import Problem
from battopt.solve.bands import Band
from battopt.solve.benders.algorithm import Benders
from battopt.solve.benders.cuts import CutPool
from battopt.solve.highs import Basis
from battopt.solve.investment_program import InvestmentProgram
from battopt.solve.subproblem import Subproblem


def operations_fingerprint(subproblems: Sequence[Subproblem]) -> str:
    return hashlib.sha256("".join(subproblem.fingerprint() for subproblem in subproblems).encode()).hexdigest()


class Identity(NamedTuple):
    """Cuts hold in any study with the same `operations`, and a bound only in the same `study`."""

    operations: str
    study: str

    @classmethod
    def of(cls, investment: InvestmentProgram, subproblems: Sequence[Subproblem]) -> Identity:
        operations = operations_fingerprint(subproblems)
        return cls(operations, hashlib.sha256((operations + investment.fingerprint()).encode()).hexdigest())


class Proof(NamedTuple):
    """What a plan costs in some study, and what no plan costs less than."""

    study: str = ""
    cost_usd: float = math.inf
    bound_usd: float = -math.inf


class Bases(list[tuple[bytes, range, dict[int, Basis]]]):
    """By band, with the constraints that they belong to. They cannot travel, and are soon found again."""

    @classmethod
    def of(cls, bands: Sequence[Band]) -> Self:
        return cls((band.subproblem.tiling.fingerprint, band.levels, band.bases) for band in bands)

    def __reduce__(self) -> tuple[object, ...]:
        return Bases, ()


@attrs.frozen(eq=False)
class WarmStart:
    """The plan suits any study. The cuts hold only where `fingerprint` shows the same operations."""

    plan: Plan
    centre: Plan | None = None  # the relaxation's optimum
    fingerprint: str = ""
    cuts: CutPool = attrs.Factory(CutPool)
    bases: Bases = attrs.Factory(Bases)
    coarser: WarmStart | None = None
    proof: Proof = Proof()
    adaptive: AdaptivePlan | LearningPlan | None = None  # of which `plan` is then the mean
    is_near: bool = False  # whether the centre is known to be as good a guess as coarser trees would give

    @classmethod
    def of(cls, benders: Benders, bands: list[Band], fingerprint: str, coarser: WarmStart | None) -> Self:
        decisions, centre_t = benders.investment.decisions, benders.region.centre_t
        best_t = centre_t if benders.incumbent_t is None else benders.incumbent_t
        plan, centre = decisions.plan(best_t), decisions.plan(centre_t if centre_t.any() else best_t)
        return cls(plan, centre, fingerprint, benders.master.summed_up(), Bases.of(bands), coarser)

    def without_bases(self) -> Self:
        """As another process would receive it."""
        return attrs.evolve(self, bases=Bases(), coarser=self.coarser and self.coarser.without_bases())

    def cuts_for(self, fingerprint: str) -> CutPool:
        return self.cuts.copy() if fingerprint == self.fingerprint else CutPool()

    def centre_for(self, problem: Problem) -> np.ndarray:
        return problem.decisions.read(self.plan if self.centre is None else self.centre)

    def lend_proof(self, identity: Identity, benders: Benders) -> None:
        """A search is more than its cuts: without this, the branching would have to be done again."""
        if self.proof.study == identity.study:
            benders.bound_usd = max(benders.bound_usd, self.proof.bound_usd)
            if self.proof.cost_usd < benders.cost_usd:
                benders.incumbent_t = benders.investment.decisions.read(self.plan)
                benders.cost_usd = self.proof.cost_usd

    def lend_bases(self, bands: Sequence[Band]) -> None:
        if len(bands) == len(self.bases):
            for band, (constraints, levels, bases) in zip(bands, self.bases):
                if (constraints, levels) == (band.subproblem.tiling.fingerprint, band.levels):
                    band.bases = dict(bases)


Start = WarmStart | None  # None is a cold start


class Checkpoint(Protocol):
    """Where a solve keeps what it has learnt, so that it can resume after a kill."""

    def read(self, identity: Identity, problem: Problem) -> WarmStart | None: ...

    def write(self, identity: Identity, benders: Benders, bound_usd: float) -> None: ...
