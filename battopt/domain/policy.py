"""The base of every lever: a small object that changes the conditions, the plan or a year's operations."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import ClassVar

import attrs

from battopt.domain.chain import SupplyChain
from battopt.domain.conditions import Conditions
from battopt.domain.plan_model import PlanModel
from battopt.domain.scope import Scoped
from battopt.domain.year import LedgerYear, ModelYear, Year


@attrs.frozen(kw_only=True, repr=False)
class Policy(Scoped):
    """Subclass this with `@attrs.frozen` and override the hooks that you need.

    `zone` is one zone, a list, or None for all. `from_year` and `to_year` are inclusive. A subclass that
    sets `kind` can be named in a study file once it is imported.
    """

    public_terms: ClassVar[tuple[str, ...]] = ()  # its cost terms that the public purse pays or receives
    goes_last: ClassVar[bool] = False  # whether it reads a total that any other policy may add to

    def add_to(self, year: Year, zone: str) -> None:
        """Add costs and limits for one zone in one year. Called only where and when the policy applies."""

    def prepare(self, year: ModelYear) -> None:
        """Add equations that every year needs, even one in which the policy does not apply."""

    def add_to_plan(self, plan: PlanModel) -> None:
        """Add limits on capacity."""

    def adjust(self, conditions: Conditions) -> Conditions:
        """Change supply, demand or prices before anything is decided."""
        return conditions

    def adjust_before(self, later: Sequence[Policy], conditions: Conditions) -> Conditions:
        """`adjust`, except where one of the policies listed after this one takes its place."""
        return self.adjust(conditions)

    def may_leave(self, chain: SupplyChain, zone: str, chemistry: str) -> bool:
        """Whether it lets the chain collect less than is on offer."""
        return False

    def settle(self, books: LedgerYear, zone: str) -> None:
        """Enter the policy in the rollout's ledger: by default `add_to`, with the actual tonnes."""
        self.add_to(books, zone)

    def capacity_forced_t(self, zone: str, facility: str, period: range, chain: SupplyChain) -> float:
        """The capacity that this policy may require. Formulation (P) gives that many plants a variable each."""
        return 0.0


def in_turn(year: Year) -> Iterator[tuple[int, Policy, str]]:
    """Each policy, after its position in the study, with each zone where it applies in a year."""
    for position, policy in sorted(enumerate(year.policies), key=lambda entry: entry[1].goes_last):
        yield from ((position, policy, zone) for zone in policy.zones_in(year))
