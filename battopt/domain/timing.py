"""When capacity is decided."""

from collections.abc import Iterator, Mapping

import attrs

from battopt.domain.chain import SupplyChain
from battopt.domain.checked import Checked, Natural, about
from battopt.domain.horizon import Horizon
from battopt.errors import unknowns
from battopt.words import count


@attrs.frozen(kw_only=True)
class Investment(Checked):
    """Whether capacity waits for news, and how long before it opens it must be ordered.

    If it `adapts`, the capacity that opens in year Y is decided in Y - lead, once for each node in force then. If that
    year is before the horizon, or Y is before `adapts_from`, there is one capacity for all futures. An investor in
    the rollout has the same leads, whether the plan adapts or not.

    >>> Investment(adapts=True, lead_years=3).order_year(workshop.study().chain, Horizon(2021, 2050), "mill", 2031)
    2028
    """

    adapts: bool = about("Whether capacity is decided at the tree's nodes. Otherwise one plan serves all.", False)
    lead_years: Natural = about("From order to opening, for a facility that has no lead of its own.", 0)
    adapts_from: int | None = about("What opens before this year is decided now, for all futures.")
    facility_lead_years: Mapping[str, Natural] = about(
        "A facility's own lead. One that lasts has that of `construction`, if it is above 0.", attrs.Factory(dict)
    )

    def lead_of(self, chain: SupplyChain, facility: str) -> int:
        building_years = chain.lasting[facility].lead_years if facility in chain.lasting else 0
        return self.facility_lead_years.get(facility, building_years or self.lead_years)

    def order_year(self, chain: SupplyChain, horizon: Horizon, facility: str, first_year: int) -> int | None:
        """None means now, before any news."""
        year = first_year - self.lead_of(chain, facility)
        is_too_early = self.adapts_from is not None and first_year < self.adapts_from
        return None if year < horizon.first_year or is_too_early else year

    def faults_in(self, chain: SupplyChain, horizon: Horizon) -> Iterator[str]:
        yield from unknowns("facility", self.facility_lead_years, chain.facility_names)
        own = {f"facility_lead_years.{name}": lead for name, lead in self.facility_lead_years.items()}
        for key, lead in {"lead_years": self.lead_years, **own}.items():
            if lead > len(horizon.years):
                fault = f"{key} = {lead} is longer than the horizon {horizon.span}, so no news could come in time"
                yield f"{fault}; shorten it, or lengthen the horizon"
        for name, facility in chain.lasting.items():
            if self.lead_of(chain, name) < facility.lead_years:
                fault = f"{name} takes {count(facility.lead_years, 'year')} to build, so it cannot be ordered later"
                yield f"{fault}; raise facility_lead_years.{name}, or leave it out"
        if self.adapts_from is not None and self.adapts_from > horizon.last_year:
            yield f"adapts_from = {self.adapts_from} is after the horizon {horizon.span}; choose an earlier year"
