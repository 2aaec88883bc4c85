"""The plan while it is being decided, as the domain objects see it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

from battopt.domain.horizon import Horizon
from battopt.domain.year import Amount, Index

if TYPE_CHECKING:
    from battopt.domain.chain import SupplyChain
    from battopt.domain.investment import CostCurve, InvestmentCost, Plants

Slot = tuple[str, str, int]  # the key of a `Plan`: zone, facility and first year


class CapacityDecision(NamedTuple):
    """How much of a facility stands in a zone during the planning period that starts in `first_year`.

    For plants that last, it is how much opens in that year.
    """

    zone: str
    facility: str
    first_year: int

    @property
    def slot(self) -> Slot:
        return self.zone, self.facility, self.first_year


class PlanModel(ABC):
    """What `Policy.add_to_plan` may read and write."""

    chain: SupplyChain
    horizon: Horizon
    study_horizon: Horizon  # `horizon` has more planning periods than this when a finer plan is checked

    @abstractmethod
    def capacity_t(self, zone: str, facility: str, year: int) -> Amount:
        """The tonnes a year in service in a calendar year."""

    @abstractmethod
    def limit(self, name: str, amount: Amount, *, at_least: Amount = None, at_most: Amount = None) -> None:
        """Require an amount to stay within bounds. Errors quote `name`."""

    # The rest is for facilities, learning and built-in levers alone.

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
    def decided_t(self, decision: CapacityDecision) -> Amount: ...

    @abstractmethod
    def plant_size(self, decision: CapacityDecision, name: int | str, max_t_per_year: float) -> Amount: ...

    @abstractmethod
    def whole_number(self, name: str, decision: CapacityDecision) -> Amount: ...

    @abstractmethod
    def pay_for_plants(self, decision: CapacityDecision, plants: Plants, annual_usd: CostCurve) -> None:
        """Each plant costs this in each year that the decision serves."""

    @abstractmethod
    def limit_investment(self, name: str, shares: Mapping[CapacityDecision, float], at_most_usd: float) -> None:
        """Limit the sum of these shares of each decision's true, concave investment."""

    @abstractmethod
    def built_t(self, facility: str, year: int) -> Amount:
        """All that the plan has built of it by a year, in all zones, retired or not."""

    @abstractmethod
    def tonnes(self, name: str, index: Index, at_most: float | None) -> Amount: ...

    @abstractmethod
    def yes_or_no(self, name: str, index: Index) -> Amount: ...

    @abstractmethod
    def only_if(self, yes: Amount, tonnes: Amount) -> None:
        """Hold a variable at 0 unless a binary is 1."""

    @abstractmethod
    def pay(self, discounted_usd: Amount) -> None: ...
