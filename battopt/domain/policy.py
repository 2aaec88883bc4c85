"""The base of every lever: a small object that changes the conditions, the plan or a year's operations."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar

import attrs

from battopt.domain.chain import SupplyChain
from battopt.domain.conditions import Conditions
from battopt.domain.scope import Scoped, Selection
from battopt.domain.year import Year

if TYPE_CHECKING:
    from battopt.model.plan import PlanModel
    from battopt.model.year import YearModel
    from battopt.rollout.ledger import Books


@attrs.frozen(kw_only=True, repr=False)
class Policy(Scoped):
    """Subclass this with `@attrs.frozen` and override the hooks that you need.

    `zone` is one zone, a list, or None for all. `from_year` and `to_year` are inclusive. A subclass that
    sets `kind` can be named in a study file once it is imported.
    """

    public_terms: ClassVar[tuple[str, ...]] = ()  # its cost terms that the public purse pays or receives

    def add_to(self, year: Year, zone: str) -> None:
        """Add costs and limits for one zone in one year. Called only where and when the policy applies."""

    def prepare(self, year: YearModel) -> None:
        """Add equations that every year needs, even one in which the policy does not apply."""

    def add_to_plan(self, plan: PlanModel) -> None:
        """Add limits on capacity."""

    def adjust(self, conditions: Conditions) -> Conditions:
        """Change supply, demand or prices before anything is decided."""
        return conditions

    def settle(self, books: Books, zone: str) -> None:
        """Enter the policy in the rollout's ledger: by default `add_to`, with the actual tonnes."""
        self.add_to(books, zone)

    def capacity_forced_t(self, zone: str, facility: str, period: range, chain: SupplyChain) -> float:
        """The capacity that this policy may require. The limit on the number of plants makes room for it."""
        return 0.0


@attrs.frozen(repr=False)
class Lever(Policy):
    """A built-in policy. The zone is its one positional argument."""

    zone: Selection = None
