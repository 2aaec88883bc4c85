"""The market's LP as matrices, and how it clears: at the exporter's offer, or with the exporter as a price taker."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from battopt.domain.year import KG_PER_T
from battopt.errors import PrecisionError
from battopt.metal_market.model import Label, MarketModel
from battopt.model import LinearProgram
from battopt.model.linear import compile_model
from battopt.model.scales import cost_scale
from battopt.solve.verified import Answer, VerifiedLP

USUAL_SIZE = 100  # the solver sees a year's demand and a typical cost as about this, far above its tolerances
NOTHING = 1e-7  # a slack or a dual this small, in those units, is round-off
TIGHT = 2e-6  # a row with no more slack than this may have a price. A solved LP can miss a row by half as much
CONFIRMED = 1e-7  # relative; what must be equal by duality may differ by this much


def optimum(lp: VerifiedLP) -> Answer:
    """Of an LP that has one."""
    if lp.run() != "optimal":
        raise PrecisionError("a linear program has no optimum")
    return lp.answer


def continuous(
    cost: np.ndarray, lower: np.ndarray | float, matrix: sparse.sparray, sides: tuple[np.ndarray, np.ndarray]
) -> LinearProgram:
    """With no upper bounds."""
    ones = np.ones(len(cost))
    return LinearProgram(cost, lower * ones, np.inf * ones, np.zeros(len(cost), bool), sparse.csr_array(matrix), *sides)


class Inequalities(NamedTuple):
    """Minimise `cost @ tonnes` with `matrix @ tonnes >= sides`. Bounds are rows too, so that all duals are alike."""

    cost: np.ndarray
    matrix: sparse.csr_array
    sides: np.ndarray

    def primal(self) -> LinearProgram:
        return continuous(self.cost, -np.inf, self.matrix, (self.sides, np.full(len(self.sides), np.inf)))

    def tonnes(self, preferences: Sequence[np.ndarray]) -> np.ndarray:
        """Of those that cost least, the ones that minimise each preference in turn."""
        lp, upper = VerifiedLP(self.primal()), np.full(len(self.sides), np.inf)
        for preference in preferences:
            upper = np.where(abs(optimum(lp).duals) > NOTHING, self.sides, upper)  # slack in these would cost
            lp = VerifiedLP(continuous(preference, -np.inf, self.matrix, (self.sides, upper)))
        return optimum(lp).x

    def duals(self, tonnes: np.ndarray, preferences: Sequence[np.ndarray]) -> np.ndarray:
        """Of those that prove these tonnes optimal, the ones that minimise each preference in turn."""
        lp = VerifiedLP(continuous(np.zeros(len(self.sides)), 0.0, self.matrix.T, (self.cost, self.cost)))
        zero = np.flatnonzero(self.matrix @ tonnes - self.sides > TIGHT)
        for preference in preferences:
            lp.change_bounds(zero, np.zeros(len(zero)), np.zeros(len(zero)))
            lp.change_cost(preference)
            zero = np.flatnonzero(optimum(lp).reduced_costs > NOTHING)  # any of these would spoil that preference
        return lp.answer.x

    def price_error(self, tonnes: np.ndarray, duals: np.ndarray) -> float:
        """How far the duals are from being optimal: they must add up to each cost, and to the least cost in all."""
        by_column = abs(self.matrix.T @ duals - self.cost) / (1 + abs(self.matrix.T) @ abs(duals))
        in_all = abs(self.sides @ duals - self.cost @ tonnes) / (1 + abs(self.sides) @ abs(duals))
        return float(max(by_column.max(), in_all, -duals.min()))


class Cleared(NamedTuple):
    """In tonnes and USD. `price_error` is relative."""

    offer_t: np.ndarray
    tonnes: dict[Label, float]
    duals_usd_per_kg: dict[Label, float]
    cost_usd: float  # without the exporter's
    profit_usd: float
    price_error: float


class Clearing:
    """With x the offer and z all other decisions, the market minimises c z subject to E x + A z >= b.

    Those are `cost`, `offers`, `matrix` and `sides`, in units of `unit_t` and `unit_usd_per_kg`.
    """

    def __init__(self, model: MarketModel) -> None:
        pyomo, years = model.pyomo, len(model.years)
        program, variables, rules = compile_model(pyomo, pyomo.cost_usd.expr, also=pyomo.offer_t.values())
        self.decisions = [Label(*variable.index()) for variable in variables[years:]]
        self.rules = [Label(*rule.index()) for rule in rules]
        self.unit_t = (max(model.demand_t.values()) or 1.0) / USUAL_SIZE
        self.unit_usd_per_kg = cost_scale(program.cost) / KG_PER_T / USUAL_SIZE
        self.unit_usd = self.unit_t * self.unit_usd_per_kg * KG_PER_T
        self._sure_usd = program.offset  # the upkeep of capacity that is given

        bounded = years + np.flatnonzero(np.isfinite(program.lower[years:]))
        rows = sparse.vstack([program.matrix, sparse.eye_array(len(variables), format="csr")[bounded]], format="csr")
        self.offers, self.matrix = rows[:, :years], rows[:, years:]
        self.sides = np.r_[program.row_lower, program.lower[bounded]] / self.unit_t
        self.leader_cost, self.cost = np.split(program.cost / KG_PER_T / self.unit_usd_per_kg, [years])
        self.most_offer = program.upper[:years] / self.unit_t
        # The dual of a bound follows from those of the rules, and needs no limit of its own.
        worth = [model.worth_usd_per_kg[rule] for rule in self.rules]
        self.worth = np.r_[worth, np.full(len(bounded), np.inf)] / self.unit_usd_per_kg

    def at(self, offer: np.ndarray) -> Inequalities:
        return Inequalities(self.cost, self.matrix, self.sides - self.offers @ offer)

    def competitive(self) -> Inequalities:
        """The market decides the offer too, which comes first among the columns."""
        each = sparse.eye_array(len(self.most_offer))
        matrix = sparse.block_array([[self.offers, self.matrix], [each, None], [-each, None]], format="csr")
        sides = np.r_[self.sides, np.zeros(len(self.most_offer)), -self.most_offer]
        return Inequalities(np.r_[self.leader_cost, self.cost], matrix, sides)

    def clear_at(self, offer: np.ndarray) -> Cleared:
        """Ties between prices go the exporter's way, and where it does not mind, the buyers'."""
        market = self.at(offer)
        tonnes = market.tonnes([self._waste(market)])
        duals = market.duals(tonnes, [-(self.offers @ offer), self._prices(market)])
        return self._cleared(offer, tonnes, duals, market.price_error(tonnes, duals))

    def clear_competitively(self, near_t: np.ndarray) -> Cleared:
        """Ties between prices go the buyers' way. The offer stays as near to `near_t` as costs nothing, so that no
        tonne counts as withheld for a tie alone.
        """
        market, years = self.competitive(), len(self.most_offer)
        none, offers, distances = np.zeros(years), sparse.eye_array(years, len(market.cost)), sparse.eye_array(years)
        measured = Inequalities(  # with a last column for each year's distance, either way
            np.r_[market.cost, none],
            sparse.block_array([[market.matrix, None], [offers, distances], [-offers, distances]], format="csr"),
            np.r_[market.sides, near_t / self.unit_t, -near_t / self.unit_t],
        )
        waste, distance = np.r_[self._waste(market), none], np.r_[np.zeros(len(market.cost)), np.ones(years)]
        tonnes = measured.tonnes([waste, distance])[:-years]
        duals = market.duals(tonnes, [self._prices(market)])
        return self._cleared(tonnes[:years], tonnes[years:], duals, market.price_error(tonnes, duals))

    def _waste(self, market: Inequalities) -> np.ndarray:
        """Counts what is discarded, unsold or stocked. Where that costs nothing, the LP alone would pick any amount."""
        waste = self._prices(market) @ market.matrix
        waste[-len(self.decisions) :] += [decision.kind == "stock" for decision in self.decisions]
        return waste

    def _prices(self, market: Inequalities) -> np.ndarray:
        """1 for each row whose dual is a price."""
        is_price = [rule.kind in ("demand", "offer") for rule in self.rules]
        return np.r_[is_price, np.zeros(len(market.sides) - len(is_price))]

    def _cleared(self, offer: np.ndarray, tonnes: np.ndarray, duals: np.ndarray, price_error: float) -> Cleared:
        if price_error > CONFIRMED:
            raise PrecisionError("the prices do not clear the market to tolerance")
        return Cleared(
            _without_round_off(offer, self.unit_t),
            dict(zip(self.decisions, _without_round_off(tonnes, self.unit_t).tolist())),
            dict(zip(self.rules, _without_round_off(duals, self.unit_usd_per_kg).tolist())),
            self.cost_usd(tonnes),
            float((self.offers.T @ duals[: len(self.sides)] - self.leader_cost) @ offer) * self.unit_usd,
            price_error,
        )

    def cost_usd(self, tonnes: np.ndarray) -> float:
        return float(self.cost @ tonnes) * self.unit_usd + self._sure_usd


def _without_round_off(scaled: np.ndarray, unit: float) -> np.ndarray:
    """To twelve digits, so that a price of 45 is 45."""
    return np.array([float(f"{value * unit:.12g}") if value > NOTHING else 0.0 for value in scaled])
