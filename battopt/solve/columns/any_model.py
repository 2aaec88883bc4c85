"""Column generation for any tree of Pyomo blocks."""

import collections
import math
from collections.abc import Iterator, Sequence
from typing import Annotated

import attrs
import numpy as np
import pyomo.environ as pyo

from battopt.domain import NonNegative, Range
from battopt.domain.checked import PROBABILITY_ROUND_OFF, value_faults
from battopt.errors import Faults, InfeasibleError, InputError, refuse
from battopt.model import compile_model, cost_scale
from battopt.results.bounds import Target, relative_gap
from battopt.solve.columns.algorithm import ColumnGeneration
from battopt.solve.columns.pricing import Node
from battopt.solve.concave.chords import ConcaveCosts
from battopt.solve.concave.supported import unsupported
from battopt.solve.monitor import Monitor
from battopt.solve.workers import workers_for


@attrs.frozen(eq=False)
class TreeBlock:
    """One node of a tree: a linear or mixed-integer `model` of its own, which minimises the node's cost.

    `parent` is the position of an earlier block, and `probability` is unconditional. The variables in `inherited` are
    this model's copies of the parent's `state`, in the same order. Both are whole numbers with finite bounds.
    """

    model: pyo.Block
    parent: int | None = None
    probability: float = 1.0
    state: Sequence[pyo.Var] = attrs.field(default=(), converter=tuple[pyo.Var, ...], kw_only=True)
    inherited: Sequence[pyo.Var] = attrs.field(default=(), converter=tuple[pyo.Var, ...], kw_only=True)


@attrs.frozen
class TreeResult:
    """`objective` is the expected cost of the solution in the variables, and no solution costs less than `bound`.

    `history` has the two after each pass, and `columns` counts all that were generated or shared.
    """

    objective: float
    bound: float
    status: str
    columns: int
    history: tuple[tuple[float, float], ...] = attrs.field(repr=False)

    @property
    def gap(self) -> float:
        return relative_gap(self.objective, self.bound)


def minimize_on_tree(
    blocks: Sequence[TreeBlock],
    gap: float = 1e-4,
    *,
    sharing: bool = True,
    time_limit_s: float | None = None,
    threads: int | None = None,
    cluster: object = None,
) -> TreeResult:
    """Minimise the expected cost of a tree of blocks by column generation, with one pricing problem for each.

    With `sharing`, siblings get each other's columns. The variables receive the solution, and the models are otherwise
    left as they were. `cluster` is a Dask client or a scheduler's address.
    """
    faults = Faults(value_faults("blocks", blocks, Sequence[TreeBlock]))
    faults += [] if faults or blocks else ["give at least one block"]
    refuse(
        [
            *faults,
            *value_faults("gap", gap, Annotated[float, Range(0, 1)]),
            *value_faults("time_limit_s", time_limit_s, NonNegative | None),
        ]
    )
    refuse(f"blocks[{number}]: {fault}" for number in range(len(blocks)) for fault in _faults(blocks, number))
    refuse(_probability_faults(blocks))
    if len({id(block.model) for block in blocks}) < len(blocks):
        raise InputError("two blocks have the same model, which could hold only one solution; give each its own")

    compiled = []
    for number, block in enumerate(blocks):
        objective = next(block.model.component_data_objects(pyo.Objective, active=True), None)
        with faults.gather(f"blocks[{number}]"):
            compiled.append(
                compile_model(
                    block.model, 0.0 if objective is None else objective.expr, [*block.inherited, *block.state]
                )
            )
    faults.raise_any()
    refuse(_shared_variables([variables for _, variables, _ in compiled]))
    unit = cost_scale(np.concatenate([b.probability * program.cost for b, (program, _, _) in zip(blocks, compiled)]))
    nodes = []
    for number, (block, (program, variables, _)) in enumerate(zip(blocks, compiled)):
        columns = {id(variable): column for column, variable in enumerate(variables)}
        links = (np.array([columns[id(x)] for x in each], dtype=int) for each in (block.inherited, block.state))
        scaled = program.in_units(np.ones(len(variables)), unit / block.probability)
        nodes.append(Node(number, block.parent, block.probability, scaled, ConcaveCosts([]), *links))

    monitor, history = Monitor(time_limit_s), []
    with workers_for(nodes, threads, cluster) as workers, monitor.catching_interrupts():
        search = ColumnGeneration(nodes, workers, Target(gap), monitor, sharing)
        search.after_pass = lambda: history.append((float(search.objective * unit), float(search.bound * unit)))
        search.run()
    if search.bound == math.inf:
        raise InfeasibleError("the tree is infeasible; check each block's constraints, and the bounds of its state")
    for column, (_, variables, _) in zip(search.solution, compiled):
        for variable, value in zip(variables, column.x.tolist()):
            variable.set_value(value, skip_validation=True)
    figures = float(search.objective * unit), float(search.bound * unit)
    return TreeResult(*figures, monitor.status(search.is_proven), len(search.pool), tuple(history))


def _probability_faults(blocks: Sequence[TreeBlock]) -> Iterator[str]:
    below: dict[int, float] = collections.defaultdict(float)
    for block in blocks:
        if block.parent is not None:
            below[block.parent] += block.probability
    for number, total in below.items():
        if not math.isclose(total, own := blocks[number].probability, rel_tol=PROBABILITY_ROUND_OFF):
            fault = f"its children's probabilities sum to {total:.7g}, and its own is {own:.7g}"
            yield f"blocks[{number}]: {fault}; give each block the probability of reaching it from the top"


def _shared_variables(by_block: Sequence[Sequence[pyo.Var]]) -> Iterator[str]:
    """Each block is solved alone, so it would choose a value of its own."""
    owners: dict[int, int] = {}
    for number, variables in enumerate(by_block):
        for x in variables:
            if not x.fixed and (owner := owners.setdefault(id(x), number)) != number:
                yield f"blocks[{owner}] and blocks[{number}] both use {x.name}; hand a copy on as state and inherited"


def _faults(blocks: Sequence[TreeBlock], number: int) -> Iterator[str]:
    block = blocks[number]
    yield from value_faults("probability", block.probability, Annotated[float, Range(0, 1, strict=True)])
    if block.parent is not None and not (isinstance(block.parent, int | np.integer) and 0 <= block.parent < number):
        yield f"its parent is {block.parent!r}; give the position of an earlier block, or None"
    elif len(block.inherited) != (size := 0 if block.parent is None else len(blocks[block.parent].state)):
        yield f"it inherits {len(block.inherited)} variables, and its parent's state has {size}; give one for each"
    if not all(hasattr(x, "is_integer") for x in (*block.inherited, *block.state)):
        yield "state and inherited must each be a list of single Pyomo variables; for an indexed one, give its values()"
    elif faults := unsupported(block.model, [*block.inherited, *block.state]):
        yield from faults
    else:
        objectives = list(block.model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) > 1 or any(objective.sense != pyo.minimize for objective in objectives):
            yield "the model must have at most one active objective, and minimise it"
        for x in (*block.inherited, *block.state):
            if not x.fixed and (not x.is_integer() or None in x.bounds):
                yield f"{x.name} is a state, so make it an integer with finite bounds, or solve the tree as one model"
