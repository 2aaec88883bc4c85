"""A Pyomo block that grows named variables and constraints as the domain objects ask for them."""

import numbers
from typing import NamedTuple

import pyomo.environ as pyo

from battopt.domain import Amount, Index


class Author(NamedTuple):
    """Who writes a limit: a policy by its position in the study, with the words for it in messages."""

    position: int | None = None
    words: str = ""


class RowKey(NamedTuple):
    """What a constraint stands for. Only a limit has an `author`. Rules that overlap share their key."""

    name: str
    place: Index = ()
    author: Author | None = None


class BlockWriter:
    """Components are made on first use and indexed by names, so that `pprint` reads like the model."""

    def __init__(self, block: pyo.Block) -> None:
        self.block, self.author = block, Author()
        self.zero: Amount = None  # a variable that is always 0, if one is needed
        self._keys: dict[int, RowKey] = {}  # by the id of the constraint

    def variable(self, name: str, index: Index, domain: pyo.Set = pyo.NonNegativeReals) -> Amount:
        if self.block.component(name) is None:
            self.block.add_component(name, pyo.Var(pyo.Any, dense=False, domain=domain))
        return self.block.component(name)[index]

    def constrain(
        self, name: str, index: Index, amount: Amount, at_least: Amount = None, at_most: Amount = None
    ) -> None:
        """Add `at_least <= amount <= at_most`, leaving out what always holds."""
        self._add(name, index, RowKey(name, index), amount, at_least, at_most)

    def limit(self, name: str, amount: Amount, *, at_least: Amount = None, at_most: Amount = None) -> None:
        if at_least is None and at_most is None:
            raise TypeError(f"the limit {name!r} needs at_least or at_most")
        self._add("policy", (self.author.words, name), RowKey(name, author=self.author), amount, at_least, at_most)

    def _add(self, name: str, index: Index, key: RowKey, amount: Amount, at_least: Amount, at_most: Amount) -> None:
        if at_least is not None and at_most is not None and at_least is not at_most:
            self._add(name, (*index, "at least"), key, amount, at_least, None)
            self._add(name, (*index, "at most"), key, amount, None, at_most)
            return
        if all(isinstance(side, numbers.Real | None) for side in (amount, at_least, at_most)):
            if (at_least is None or at_least <= amount) and (at_most is None or amount <= at_most):
                return
            # Pyomo refuses a false statement about constants; as a row it is reported like any other conflict.
            self.zero = self.variable("nothing", ("",))
            self.zero.setub(0)
            amount = amount + self.zero
        if self.block.component(name) is None:
            self.block.add_component(name, pyo.Constraint(pyo.Any))
        rows = self.block.component(name)
        while index in rows:  # a policy that uses one name twice means both limits
            index = (*index[:-1], f"{index[-1]}'")
        if at_least is at_most:
            rows[index] = amount == at_most
        else:
            rows[index] = amount <= at_most if at_least is None else amount >= at_least
        self._keys[id(rows[index])] = key

    def key(self, row: pyo.Constraint) -> RowKey:
        return self._keys.get(id(row)) or RowKey(row.name)  # a policy may have added it to the block by hand

    def label(self, row: pyo.Constraint) -> str:
        """A constraint in words, for messages."""
        name, index = row.parent_component().local_name, row.index()
        parts = [str(part) for part in (index if isinstance(index, tuple) else [index]) if part != ""]
        return ": ".join(parts) if self.key(row).author else f"{name.replace('_', ' ')} ({', '.join(parts)})"
