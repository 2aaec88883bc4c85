"""The fast path, first half: one year's coefficients, read from the block that the domain objects write.

Supply, demand, prices, capacity and opening stocks enter as placeholder variables, so that a year is written
once and its coefficients serve every node.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn
from scipy import sparse

from battopt.domain import Amount, Flow, Measure, Policy
from battopt.domain.flows import COST
from battopt.errors import InputError
from battopt.model.capacity import CapacityDecisions
from battopt.model.figures import ONE, FigureLayout
from battopt.model.scales import row_scales
from battopt.model.year_block import YearBlock

Role = Literal["decision", "opening", "capacity", "figure"]
Roles = dict[int, tuple[Role, int]]  # by the id of a variable: its role, and its position among those of that role


class Placeholders:
    """Inputs as variables, each remembered by what it stands for."""

    def __init__(self, layout: FigureLayout, plant_types: Sequence[tuple[str, str]]) -> None:
        self.layout, self._plant_types = layout, {place: position for position, place in enumerate(plant_types)}
        self._variables = pyo.Var(pyo.Any, dense=False)
        self._variables.construct()
        self.roles: Roles = {}
        self.openings: list[Flow] = []

    def _stand_in(self, role: Role, position: int) -> Amount:
        variable = self._variables[role, position]
        self.roles[id(variable)] = role, position
        return variable

    def figure(self, name: str, zone: str, item: str) -> Amount:
        return self._stand_in("figure", self.layout.position(name, zone, item))

    def capacity_t(self, zone: str, facility: str) -> Amount:
        if (zone, facility) not in self._plant_types:
            return 0.0
        built_t = self._stand_in("capacity", self._plant_types[zone, facility])
        has_existing = (zone, facility) in self.layout.chain.existing_by_type
        return built_t + self.figure("existing_t", zone, facility) if has_existing else built_t

    def opening_t(self, stock: Flow) -> Amount:
        self.openings.append(stock)
        return self._stand_in("opening", len(self.openings) - 1)


class Term(NamedTuple):
    """`coefficient`, times the variable at a position among those of its role, times a figure."""

    role: Role
    position: int
    coefficient: float
    figure: int = ONE


class Products(NamedTuple):
    """Terms `coefficient * figures[figure] * operands[operand]`, each added to one `measure`."""

    measure: np.ndarray
    figure: np.ndarray
    operand: np.ndarray
    coefficient: np.ndarray


class YearTemplate:
    """Rows `decisions @ x + opening @ stocks + capacity @ y + given @ figures`, which are = 0 or <= 0.

    The operands of `products` are the decisions, the capacities and the figures, in the ranges of `operands`.
    """

    def __init__(self, year: YearBlock, inputs: Placeholders, plant_types: int, measures: dict[Measure, int]) -> None:
        self.openings = inputs.openings
        self.columns = {flow: position for position, flow in enumerate(year.decisions)}
        roles = inputs.roles.copy()
        roles.update((id(x), ("decision", column)) for column, x in enumerate(year.decisions.values()))
        decisions, figures = len(self.columns), inputs.layout.size
        first_figure = decisions + plant_types
        self.operands: dict[Role, range] = {"decision": range(decisions), "capacity": range(decisions, first_figure)}
        self.operands["figure"] = range(first_figure, first_figure + figures)
        self._read_rows(year, roles)
        self._read_measures(year, roles, measures)

    def _read_rows(self, year: YearBlock, roles: Roles) -> None:
        rows = list(year.block.component_data_objects(pyo.Constraint))
        self.row_keys, self.row_names = [year.key(row) for row in rows], [year.label(row) for row in rows]
        self.is_limit = np.array([key.author is not None for key in self.row_keys], dtype=bool)
        self.equal = np.array([row.equality for row in rows], dtype=bool)
        widths = {role: len(operands) for role, operands in self.operands.items()}
        widths["opening"] = len(self.openings)
        entries: dict[Role, list[tuple[int, int, float]]] = {role: [] for role in widths}
        for number, (row, name) in enumerate(zip(rows, self.row_names)):
            lower, body, upper = row.to_bounded_expression()
            for term in _terms(lower - body if upper is None else body - upper, name, roles, year.zero):
                if term.figure != ONE:
                    fault = f"{name} multiplies by a price, supply or demand, which only a cost may do"
                    raise InputError(f"{fault}; use fixed coefficients in a limit")
                entries[term.role].append((number, term.position, term.coefficient))
        order: list[Role] = ["decision", "opening", "capacity", "figure"]
        parts = [_matrix(entries[role], len(rows), widths[role]) for role in order]
        # The chain's own rows are in tonnes. A policy's may be in any unit.
        self.row_units = np.where(self.is_limit, row_scales(*parts), 1.0)
        for part in parts:
            part.data /= np.repeat(self.row_units, np.diff(part.indptr))
        self.decisions, self.opening, self.capacity, self.given = parts
        self.is_bound = self._find_bounds()

    def _find_bounds(self) -> np.ndarray:
        """A row `x <= something never negative` is a bound on x, and HiGHS solves a smaller LP for it."""
        positive = (self.capacity > 0).sum(axis=1) + (self.given > 0).sum(axis=1) + (self.opening != 0).sum(axis=1)
        single = (np.diff(self.decisions.indptr) == 1) & (self.decisions.sum(axis=1) > 0)
        candidates = np.flatnonzero(single & ~self.equal & ~self.is_limit & (positive == 0))
        _, firsts = np.unique(self.decisions.indices[self.decisions.indptr[candidates]], return_index=True)
        return np.isin(np.arange(len(self.equal)), candidates[firsts])

    def _read_measures(self, year: YearBlock, roles: Roles, measures: dict[Measure, int]) -> None:
        products = []
        for kind, amounts in year.measures():
            for (zone, item, via), amount in amounts.items():
                measure = measures.setdefault(Measure(kind, zone, item, via), len(measures))
                for term in _terms(amount, f"{kind} {item!r} in {zone}", roles, year.zero):
                    products.append((measure, term.figure, self.operands[term.role][term.position], term.coefficient))
        self.products = Products(*map(np.array, zip(*products)))

    def limit_unit(self, policy: int | None, name: str) -> float:
        """What a limit of the policy at this position was divided by."""
        limits = ((key, unit) for key, unit in zip(self.row_keys, self.row_units) if key.name == name)
        return next((unit for key, unit in limits if key.author and key.author.position == policy), 1.0)

    def largest_rate(self, measure: int | None, figures: np.ndarray) -> float:
        """The most that one tonne of any decision adds to a measure."""
        terms = (self.products.measure == measure) & np.isin(self.products.operand, self.operands["decision"])
        return float(abs(self.products.coefficient * figures[self.products.figure])[terms].max(initial=0.0))


class Templates:
    """The template of each year. One that never asked for the date serves all years with the same policies."""

    def __init__(self, decisions: CapacityDecisions, policies: Sequence[Policy]) -> None:
        self.decisions, self.horizon = decisions, decisions.horizon
        self.layout = FigureLayout(decisions.chain, decisions.horizon)
        self.measures: dict[Measure, int] = {}  # with the column of each in a table of measures
        self.by_year: dict[int, YearTemplate] = {}
        undated: dict[tuple[bool, ...], YearTemplate] = {}
        for year in self.horizon.years:
            in_force = tuple(policy.covers(year) for policy in policies)
            if in_force in undated:
                self.by_year[year] = undated[in_force]
                continue
            inputs = Placeholders(self.layout, decisions.plant_types)
            block = YearBlock(pyo.ConcreteModel(), decisions.chain, policies, year, inputs)
            self.by_year[year] = YearTemplate(block, inputs, len(decisions.plant_types), self.measures)
            if not block.is_dated:
                undated[in_force] = self.by_year[year]
        self.is_cost = self.selector(COST) > 0

    def selector(self, kind: str) -> np.ndarray:
        """1 for each measure of a kind, and 0 for the others."""
        return np.array([measure.kind == kind for measure in self.measures], dtype=float)


def _terms(amount: Amount, where: str, roles: Roles, zero: Amount) -> list[Term]:
    def role_of(variable: Amount) -> tuple[Role, int]:
        if id(variable) not in roles:
            raise InputError(f"{where} uses a variable of its own; make decisions with year.decide or year.withdraw")
        return roles[id(variable)]

    form = generate_standard_repn(amount, quadratic=True)
    terms = [Term("figure", ONE, float(form.constant))]
    terms += [Term(*role_of(x), float(value)) for x, value in zip(form.linear_vars, form.linear_coefs) if x is not zero]
    is_linear = form.nonlinear_expr is None
    for pair, value in zip(form.quadratic_vars, form.quadratic_coefs):
        (role, figure), other = sorted(map(role_of, pair), key=lambda found: "figure" not in found)
        is_linear &= role == "figure"
        terms.append(Term(*other, float(value), figure))
    if not is_linear:
        raise InputError(f"{where} is not linear; multiply decisions only by numbers, prices, supply or demand")
    return [term for term in terms if term.coefficient or term.figure != ONE]


def _matrix(entries: list[tuple[int, int, float]], rows: int, columns: int) -> sparse.csr_array:
    row, column, values = np.array(entries, dtype=float).reshape(-1, 3).T
    return sparse.csr_array((values, (row.astype(int), column.astype(int))), shape=(rows, columns))
