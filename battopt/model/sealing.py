"""Closes a finished model's indices.

A component indexed by `Any` makes whatever index it is asked for. While a model is written that is the point. Later
it would turn a misspelt name into a new variable that nothing else uses, and a limit on it would bind nothing.
"""

import difflib
from typing import NoReturn

import pyomo.environ as pyo
from pyomo.core.base.block import IndexedBlock
from pyomo.core.base.constraint import IndexedConstraint
from pyomo.core.base.expression import IndexedExpression
from pyomo.core.base.var import IndexedVar


def _refuse_index(component: pyo.Component, index: object, value: object = None) -> NoReturn:
    near = difflib.get_close_matches(repr(index), map(repr, component), n=1)
    hint = f"the nearest is {near[0]}" if near else "list its keys() to see those that it has"
    raise KeyError(f"{component.name} has no index {index!r}; {hint}")


# Pyomo calls these two methods for an index that has no data yet.
class SealedVar(IndexedVar):
    _getitem_when_not_present = _setitem_when_not_present = _refuse_index


class SealedExpression(IndexedExpression):
    _getitem_when_not_present = _setitem_when_not_present = _refuse_index


# A constraint or a block that is assigned to a new index does take effect, so that stays allowed.
class SealedConstraint(IndexedConstraint):
    _getitem_when_not_present = _refuse_index


class SealedBlock(IndexedBlock):
    _getitem_when_not_present = _refuse_index


SEALED = {cls.__base__: cls for cls in (SealedVar, SealedExpression, SealedConstraint, SealedBlock)}


def seal(model: pyo.Block) -> None:
    """Changes the components in place, because the model's expressions already refer to them."""
    for component in model.component_objects():
        if type(component) in SEALED and component.index_set() is pyo.Any:
            component.__class__ = SEALED[type(component)]
