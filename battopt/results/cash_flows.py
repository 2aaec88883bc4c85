"""What an investor asks: a plan's cash flows against building nothing, and their NPV, IRR, payback and downside."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from battopt.domain.facilities import PLANTS
from battopt.domain.lasting import INVESTMENT, RESIDUAL_VALUE
from battopt.model.capacity import Capacities
from battopt.results.statistics import cvar, quantiles
from battopt.words import listing

DOWNSIDE = 0.05  # the share of the worst futures
CASH_ROUND_OFF = 1e-9  # of the largest cost in any year, since a cash flow is a difference of such costs
REAL_ROOT, SAME_ROOT = 1e-6, 1e-5  # relative; a double root is found only to the square root of the round-off


class RateOfReturn(NamedTuple):
    rate: float | None
    why_none: str = ""


def internal_rate(cash_usd: np.ndarray) -> RateOfReturn:
    """The one rate r above -100% at which the sum of cash[t] / (1 + r) ** t is 0. Its roots are a polynomial's."""
    if not cash_usd.any():
        return RateOfReturn(None, "no cash flows")
    if cash_usd.min() >= 0 or cash_usd.max() <= 0:
        return RateOfReturn(None, f"the cash flow is {'negative' if cash_usd.min() >= 0 else 'positive'} in no year")
    roots = np.roots(np.trim_zeros(cash_usd))  # of 1 + r, since the first year has the highest power
    growths = np.sort(roots.real[(abs(roots.imag) <= REAL_ROOT * abs(roots)) & (roots.real > 0)])
    rates = (growths[np.diff(growths, prepend=0.0) > SAME_ROOT * growths] - 1).tolist()
    if len(rates) == 1:
        return RateOfReturn(rates[0])
    if not rates:
        return RateOfReturn(None, "no rate makes the NPV zero")
    each = listing(f"{rate:.1%}" for rate in rates)
    return RateOfReturn(None, f"the cash flow changes sign more than once, and the NPV is zero at each of {each}")


def _payments_usd(capacities: Capacities, futures: int) -> dict[str, np.ndarray]:
    """By term, futures by years, as cash flows."""
    horizon = capacities.decisions.horizon
    terms = {term: np.zeros((futures, len(horizon.years))) for term in (PLANTS, INVESTMENT, RESIDUAL_VALUE)}
    for due_in, _, (year, term, usd) in capacities.payments_by_future():
        if term not in terms:  # the premium, under learning
            terms[term] = np.zeros_like(terms[PLANTS])
        terms[term][due_in, year - horizon.first_year] -= usd
    return terms


class CashFlows:
    """What a plan adds to building nothing, in each scenario or path and year, before tax. Income is positive.

    Existing plants run in both cases. Where building nothing is infeasible, `has_baseline` is false, and these are
    the chain's whole cash flows. `npv_usd` is the mean of the NPVs, `loss_probability` the chance that one is below
    0, and `downside_usd` the mean of the worst 5%. `irr` and `payback_year` are those of the expected cash flow.
    """

    def __init__(
        self,
        capacities: Capacities,
        names: Sequence[str],
        weights: np.ndarray,
        operating_usd: np.ndarray,
        unbuilt_usd: np.ndarray | None,
    ) -> None:
        """The last two are costs, by scenario and year."""
        horizon = self._horizon = capacities.decisions.horizon
        self._names, self.weights, self.has_baseline = names, weights, unbuilt_usd is not None
        self.operating_usd, self.unbuilt_usd = operating_usd, unbuilt_usd
        if unbuilt_usd is not None:  # it is the same under every learning curve
            unbuilt_usd = np.resize(unbuilt_usd, operating_usd.shape)
        self._by_future = _payments_usd(capacities, len(weights))
        self._terms = {term: weights @ usd if capacities.varies else usd[0] for term, usd in self._by_future.items()}
        self._operations_usd = (0.0 if unbuilt_usd is None else unbuilt_usd) - operating_usd
        self._round_off_usd = CASH_ROUND_OFF * max(abs(part).max() for part in (operating_usd, *self._terms.values()))
        self._net_usd = self._cleared(self._operations_usd + sum(self._by_future.values()))
        self._discounts = np.array([horizon.discount(year) for year in horizon.years])
        self.npvs_usd: np.ndarray = self._net_usd @ self._discounts

        self.investment_usd = 0.0 - float(self._terms[INVESTMENT].sum())
        self.npv_usd = float(weights @ self.npvs_usd)
        self.loss_probability = float(weights @ (self.npvs_usd < -self._round_off_usd))
        self.downside_usd = 0.0 - cvar(-self.npvs_usd, weights, 1 - DOWNSIDE)
        self.irr, self.why_no_irr = internal_rate(self._cleared(weights @ self._net_usd))

    def _cleared(self, usd: np.ndarray) -> np.ndarray:
        """Round-off must not count as a change of sign."""
        return np.where(abs(usd) > self._round_off_usd, usd, 0.0)

    @cached_property
    def payback_year(self) -> int | None:
        """From its end on, the undiscounted sum stays at or above 0. The residual value is no cash, and is left out."""
        owed = self._cleared((self.weights @ self._net_usd - self._terms[RESIDUAL_VALUE]).cumsum()) < 0
        if owed[-1] or not self.investment_usd:
            return None
        return self._horizon.years[
            np.flatnonzero(owed)[-1] + 1 if owed.any() else self._terms[INVESTMENT].nonzero()[0][0]
        ]

    def npv_quantile_usd(self, level: float) -> float:
        """The NPV that this share of futures stay at or below."""
        return quantiles(self.npvs_usd, self.weights, [level]).item()

    def _table(self, operations_usd: np.ndarray, terms: dict[str, np.ndarray], net_usd: np.ndarray) -> pd.DataFrame:
        copies = len(net_usd)
        table = pd.DataFrame({"year": np.tile(self._horizon.years, copies), "operations_usd": operations_usd.ravel()})
        table = table.assign(**{f"{term}_usd": usd.ravel() for term, usd in terms.items()})
        return table.assign(net_usd=net_usd.ravel(), discounted_usd=(net_usd * self._discounts).ravel())

    @property
    def expected(self) -> pd.DataFrame:
        """By year: the gain in operations, the new plants' yearly cost, their investment and residual value."""
        operations_usd, net_usd = (
            self._cleared(self.weights @ usd)[None] for usd in (self._operations_usd, self._net_usd)
        )
        return self._table(operations_usd, self._terms, net_usd)

    @property
    def by_scenario(self) -> pd.DataFrame:
        """The same for each scenario, or each path of a rollout."""
        table, years = (
            self._table(self._cleared(self._operations_usd), self._by_future, self._net_usd),
            len(self._horizon.years),
        )
        futures = {"scenario": np.repeat(self._names, years), "probability": np.repeat(self.weights, years)}
        return pd.concat([pd.DataFrame(futures), table], axis=1)

    def headline(self) -> dict[str, object]:
        names = "npv_usd", "irr", "investment_usd", "payback_year", "loss_probability", "downside_usd"
        return {name: getattr(self, name) for name in names} | {"why_no_irr": self.why_no_irr or None}

    def __repr__(self) -> str:
        return f"<CashFlows: {', '.join(f'{name}={value!r}' for name, value in self.headline().items())}>"
