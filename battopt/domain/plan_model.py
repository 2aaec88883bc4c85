"""The plan while it is being decided, as the domain objects see it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from battopt.domain.horizon import Horizon
from battopt.domain.year import Amount, Index

if TYPE_CHECKING:
    from battopt.domain.chain import SupplyChain
    from battopt.domain.investment import CostCurve, InvestmentCost

Slot = tuple[str, str, int]  # the key of a `Plan`: zone, facility and first year


class CapacityDecision(NamedTuple):
    """How much of a facility stands in a zone during the planning period that starts in `first_year`."""

    zone: str
    facility: str
    first_year: int
    node: tuple[int, ...] = ()  # the route to the node that decides it; empty is before any news, for all futures

    @property
    def slot(self) -> Slot:
        return self.zone, self.facility, self.first_year


class PlanModel(ABC):
    """What `Policy.add_to_plan` may read and write."""

    chain: SupplyChain
    horizon: Horizon

    @abstractmethod
    def capacity_t(self, zone: str, facility: str, year: int) -> Amount:
        """The tonnes a year installed in a calendar year."""

    @abstractmethod
    def limit(self, name: str, amount: Amount, *, at_least: Amount = None, at_most: Amount = None) -> None:
        """Require an amount to stay within bounds. Errors quote `name`."""

    # The rest is for facilities alone.

    @abstractmethod
    def constrain(
        self, name: str, index: Index, amount: Amount, *, at_least: Amount = None, at_most: Amount = None
    ) -> None: ...

    @abstractmethod
    def decisions_on(self, zone: str, facility: str) -> Sequence[CapacityDecision]:
        """In the order of their planning periods."""

    @abstractmethod
    def plants_to_list(self, decision: CapacityDecision, cost: InvestmentCost) -> int:
        """How many plants get a variable of their own, as in (P). With none they are counted, as in (PMI)."""

    @abstractmethod
    def plant(self, decision: CapacityDecision, name: int | str, max_t_per_year: float, cost: CostCurve) -> Amount:
        """The size of one plant, which pays a concave cost in each year of the planning period."""

    @abstractmethod
    def whole_number(self, name: str, decision: CapacityDecision) -> Amount: ...

    @abstractmethod
    def pay_for_plants(self, decision: CapacityDecision, annual_usd: Amount) -> None:
        """A linear cost in each year of the planning period."""
