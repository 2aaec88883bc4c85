"""The fast path, first half: one year's coefficients, read from the block that the domain objects write.

Supply, demand, prices, capacity and opening stocks enter as placeholder variables, so that a year is written
once and its coefficients serve every node.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn
from scipy import sparse

from battopt.domain.chain import SupplyChain
from battopt.domain.conditions import Conditions
from battopt.domain.horizon import Horizon
from battopt.domain.policy import Policy
from battopt.domain.year import KG_PER_T, Amount, Flow
from battopt.errors import InputError, unknown
from battopt.model.block_writer import label
from battopt.model.scales import row_scales
from battopt.model.year_block import YearModel

COST, ENERGY, GHG = "cost_usd", "energy_mj", "ghg_t_co2e"  # measures that are not flows of tonnes


class Layout:
    """The order of a node-year's figures in a vector. The first entry is the constant 1."""

    def __init__(self, chain: SupplyChain) -> None:
        self.chain = chain
        items = {"supply_t": chain.chemistry_names, "demand_t": chain.chemistry_names}
        items |= {"price_usd_per_t": chain.material_names, "value_usd_per_t": chain.material_names}
        keys = [(name, zone, item) for name, names in items.items() for zone in chain.zone_names for item in names]
        self._positions = {key: position for position, key in enumerate(keys, start=1)}
        self.size = 1 + len(keys)
        self.first_price = 1 + 2 * len(chain.zones) * len(chain.chemistries)

    def position(self, name: str, zone: str, item: str) -> int:
        if (name, zone, item) not in self._positions:
            self.chain.zone(zone)
            raise InputError(unknown("name", item, (key[2] for key in self._positions if key[0] == name)))
        return self._positions[name, zone, item]

    def figures(self, conditions: Conditions) -> np.ndarray:
        rows = len(conditions.years)
        prices, values = conditions.material_prices()
        parts = np.ones(rows), conditions.supply_t, conditions.demand_t, KG_PER_T * prices, KG_PER_T * values
        return np.concatenate([part.reshape(rows, -1) for part in parts], axis=1)


class Placeholders:
    """Inputs as variables, each remembered by what it stands for."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self._variables = pyo.Var(pyo.Any, dense=False)
        self._variables.construct()
        self.roles: dict[int, tuple[str, int]] = {}
        self.openings: list[Flow] = []

    def _stand_in(self, role: str, position: int) -> Amount:
        variable = self._variables[role, position]
        self.roles[id(variable)] = role, position
        return variable

    def figure(self, name: str, zone: str, item: str) -> Amount:
        return self._stand_in("figure", self.layout.position(name, zone, item))

    def capacity_t(self, zone: str, facility: str) -> Amount:
        chain = self.layout.chain
        return self._stand_in(
            "capacity", chain.zone_names[zone] * len(chain.facilities) + chain.facility_names[facility]
        )

    def opening_t(self, stock: Flow) -> Amount:
        self.openings.append(stock)
        return self._stand_in("opening", len(self.openings) - 1)


class Products(NamedTuple):
    """Terms `coefficient * figures[figure] * operands[operand]`, each added to one `measure`.

    The operands are the year's decisions, then the capacities, then the figures again.
    """

    measure: np.ndarray
    figure: np.ndarray
    operand: np.ndarray
    coefficient: np.ndarray


class YearTemplate:
    """Rows `decisions @ x + opening @ stocks + capacity @ y + given @ figures`, which are = 0 or <= 0."""

    def __init__(self, layout: Layout, policies: Sequence[Policy], number: int, measures: dict[Flow, int]) -> None:
        chain, block, inputs = layout.chain, pyo.ConcreteModel(), Placeholders(layout)
        year = YearModel(block, chain, policies, number, inputs)
        self.dated, self.layout, self.openings = year.dated, layout, inputs.openings
        self.columns = {flow: position for position, flow in enumerate(year.decisions)}
        self._roles = inputs.roles | {id(x): ("decisions", self.columns[flow]) for flow, x in year.decisions.items()}
        self._widths = {
            "decisions": len(self.columns),
            "opening": len(self.openings),
            "capacity": len(chain.zones) * len(chain.facilities),
            "figure": layout.size,
        }
        self._read_rows(list(block.component_data_objects(pyo.Constraint)))
        self._read_measures(_measures(year), measures)
        del self._roles

    def _terms(
        self, amount: Amount, where: str
    ) -> tuple[list[tuple[str, int, float]], list[tuple[int, str, int, float]]]:
        """The linear terms, and those multiplied by a figure."""
        form = generate_standard_repn(amount, quadratic=True)
        linear = [("figure", 0, form.constant)]
        linear += [(*self._role(x, where), value) for x, value in zip(form.linear_vars, form.linear_coefs)]
        products = []
        for pair, value in zip(form.quadratic_vars, form.quadratic_coefs):
            first, second = sorted((self._role(x, where) for x in pair), key=lambda role: role[0] != "figure")
            products.append((first[1] if first[0] == "figure" else -1, *second, value))
        if form.nonlinear_expr is not None or any(figure < 0 for figure, *_ in products):
            raise InputError(f"{where} is not linear; multiply decisions only by numbers, prices, supply or demand")
        return [term for term in linear if term[2]], products

    def _role(self, variable: Amount, where: str) -> tuple[str, int]:
        if variable.parent_component().local_name == "nothing":
            return "opening", -1
        if id(variable) not in self._roles:
            raise InputError(f"{where} uses a variable of its own; make decisions with year.decide or year.withdraw")
        return self._roles[id(variable)]

    def _read_rows(self, rows: list[Amount]) -> None:
        entries: dict[str, list[tuple[int, int, float]]] = {role: [] for role in self._widths}
        self.row_names = [label(row) for row in rows]
        self.is_policy = np.array([row.parent_component().local_name == "policy" for row in rows], dtype=bool)
        self.equal = np.array([row.equality for row in rows], dtype=bool)
        for position, row in enumerate(rows):
            lower, body, upper = row.to_bounded_expression()
            linear, products = self._terms(lower - body if upper is None else body - upper, self.row_names[position])
            if products:
                raise InputError(
                    f"{self.row_names[position]} multiplies by a price, supply or demand, which only a cost may do; "
                    "use fixed coefficients in a limit"
                )
            for role, column, value in linear:
                if column >= 0:
                    entries[role].append((position, column, value))
        parts = [_matrix(entries[role], len(rows), width) for role, width in self._widths.items()]
        # The chain's own rows are in tonnes. A policy's may be in any unit.
        self.row_units = np.where(self.is_policy, row_scales(*parts), 1.0)
        self.limit_units = {
            row.index()[:2]: unit for row, unit, own in zip(rows, self.row_units, self.is_policy) if own
        }
        for part in parts:
            part.data /= np.repeat(self.row_units, np.diff(part.indptr))
        self.decisions, self.opening, self.capacity, self.given = parts
        self._find_bounds()

    def _find_bounds(self) -> None:
        """A row `x <= something never negative` is a bound on x, and HiGHS solves a smaller LP for it."""
        positive = (self.capacity > 0).sum(axis=1) + (self.given > 0).sum(axis=1) + (self.opening != 0).sum(axis=1)
        single = (np.diff(self.decisions.indptr) == 1) & (self.decisions.sum(axis=1) > 0)
        candidates = np.flatnonzero(single & ~self.equal & ~self.is_policy & (positive == 0))
        _, firsts = np.unique(self.decisions.indices[self.decisions.indptr[candidates]], return_index=True)
        self.is_bound = np.isin(np.arange(len(self.equal)), candidates[firsts])

    def _read_measures(self, amounts: Iterable[tuple[Flow, Amount]], measures: dict[Flow, int]) -> None:
        decisions, capacities = self._widths["decisions"], self._widths["capacity"]
        starts = {"decisions": 0, "capacity": decisions, "figure": decisions + capacities}
        terms = []
        for key, amount in amounts:
            measure = measures.setdefault(key, len(measures))
            linear, products = self._terms(amount, f"{key.kind} {key.item!r} in {key.zone}")
            for figure, role, position, value in [*((0, *term) for term in linear), *products]:
                terms.append((measure, figure, starts[role] + position, value))
        *indices, values = zip(*terms)
        self.products = Products(*(np.array(index, dtype=int) for index in indices), np.array(values, dtype=float))  # type: ignore[call-arg]

    def largest_rate(self, measure: int, figures: np.ndarray) -> float:
        """The most that one tonne of any decision adds to a measure."""
        own = (self.products.measure == measure) & (self.products.operand < len(self.columns))
        return float(abs(self.products.coefficient * figures[self.products.figure])[own].max(initial=0.0))


class Templates:
    """The template of each year. One that never asked for the date serves all years."""

    def __init__(self, chain: SupplyChain, horizon: Horizon, policies: Sequence[Policy]) -> None:
        self.chain, self.horizon, self.layout = chain, horizon, Layout(chain)
        self.measures: dict[Flow, int] = {}
        self.by_year: dict[int, YearTemplate] = {}
        self.paths: dict[int, Any] = {}  # see path_tiling
        undated: dict[tuple[bool, ...], YearTemplate] = {}
        for year in horizon.years:
            in_force = tuple(policy.covers(year) for policy in policies)
            template = undated.get(in_force) or YearTemplate(self.layout, policies, year, self.measures)
            self.by_year[year] = template
            if not template.dated:
                undated[in_force] = template
        self.is_cost = self.selector(COST) > 0

    def selector(self, kind: str) -> np.ndarray:
        """1 for each measure of a kind, and 0 for the others."""
        return np.array([key.kind == kind for key in self.measures], dtype=float)


def _measures(year: YearModel) -> Iterator[tuple[Flow, Amount]]:
    for kind, flows in year.flows.items():
        yield from ((Flow(kind, *place), tonnes) for place, tonnes in flows.items())
    yield from ((Flow(COST, zone, term), usd) for (term, zone), usd in year.costs_usd.items())
    yield from ((Flow(ENERGY, zone, ""), amount) for zone, amount in year.energy_mj.items())
    yield from ((Flow(GHG, zone, ""), amount) for zone, amount in year.ghg_t_co2e.items())


def _matrix(entries: list[tuple[int, int, float]], rows: int, columns: int) -> sparse.csr_array:
    row, column, values = np.array(entries, dtype=float).reshape(-1, 3).T
    return sparse.csr_array((values, (row.astype(int), column.astype(int))), shape=(rows, columns))
