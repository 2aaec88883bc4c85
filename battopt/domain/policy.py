"""The base of every lever: a small object that changes the conditions, the plan or a year's operations."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, ClassVar, Self

import attrs

from battopt.domain.chain import SupplyChain
from battopt.domain.conditions import Conditions
from battopt.domain.scope import Scoped, Selection
from battopt.domain.year import Year

if TYPE_CHECKING:
    from battopt.model.capacity_block import PlanModel
    from battopt.model.year_block import YearModel
    from battopt.rollout.ledger import Books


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

    def prepare(self, year: YearModel) -> None:
        """Add equations that every year needs, even one in which the policy does not apply."""

    def add_to_plan(self, plan: PlanModel) -> None:
        """Add limits on capacity."""

    def adjust(self, conditions: Conditions) -> Conditions:
        """Change supply, demand or prices before anything is decided."""
        return conditions

    def adjust_before(self, later: Sequence[Policy], conditions: Conditions) -> Conditions:
        """`adjust`, except where one of the policies listed after this one takes its place."""
        return self.adjust(conditions)

    def settle(self, books: Books, zone: str) -> None:
        """Enter the policy in the rollout's ledger: by default `add_to`, with the actual tonnes."""
        self.add_to(books, zone)

    def capacity_forced_t(self, zone: str, facility: str, period: range, chain: SupplyChain) -> float:
        """The capacity that this policy may require. Formulation (P) gives that many plants a variable each."""
        return 0.0


@attrs.frozen(repr=False)
class Lever(Policy):
    """A built-in policy. The zone is its one positional argument."""

    zone: Selection = None


@attrs.frozen(kw_only=True, repr=False)
class JointLever(Lever):
    """A lever that opens new flows. All of a kind that apply in a zone and year open them once, together.

    They do so before any policy's `add_to`, so a policy sees these flows wherever it stands in the list.
    """

    def add_to(self, year: Year, zone: str) -> None:
        """A user's policy may hold a lever and pass the hooks on to it. That lever is not among the study's own."""
        if not any(self is policy for policy in year.policies):
            self.add_jointly([self], year, zone)

    @classmethod
    def add_jointly(cls, levers: Sequence[Self], year: Year, zone: str) -> None:
        raise NotImplementedError

    @classmethod
    def settle_jointly(cls, levers: Sequence[Self], books: Books, zone: str) -> None:
        cls.add_jointly(levers, books, zone)


def joint_levers(policies: Sequence[Policy], year: Year) -> Iterator[tuple[list[JointLever], str]]:
    """For each kind and zone, those that apply in a year."""
    together = defaultdict(list)
    for policy in policies:
        if isinstance(policy, JointLever):
            for zone in policy.zones_in(year):
                together[policy.kind, zone].append(policy)
    return ((levers, zone) for (_, zone), levers in together.items())


def in_turn(policies: Sequence[Policy], year: Year) -> Iterator[tuple[Policy, str]]:
    """Each policy with each zone where it applies in a year."""
    for policy in sorted(policies, key=lambda policy: policy.goes_last):
        yield from ((policy, zone) for zone in policy.zones_in(year))
