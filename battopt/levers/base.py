"""What the built-in levers have in common."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Self

import attrs

from battopt.domain import LedgerYear, Policy, Selection, Year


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
    def settle_jointly(cls, levers: Sequence[Self], books: LedgerYear, zone: str) -> None:
        cls.add_jointly(levers, books, zone)


def joint_levers(year: Year) -> Iterator[tuple[list[JointLever], str]]:
    """For each kind and zone, those that apply in a year."""
    together = defaultdict(list)
    for policy in year.policies:
        if isinstance(policy, JointLever):
            for zone in policy.zones_in(year):
                together[policy.kind, zone].append(policy)
    return ((levers, zone) for (_, zone), levers in together.items())
