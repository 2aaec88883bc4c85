"""A Pyomo block that grows named variables and constraints as the domain objects ask for them."""

from __future__ import annotations

import numbers
from typing import Any

import pyomo.environ as pyo

from battopt.domain.year import Amount


class Writer:
    """Components are made on first use and indexed by names, so that `pprint` reads like the model."""

    def __init__(self, block: pyo.Block) -> None:
        self.block = block
        self.author = ""  # the policy now writing, if any

    def variable(self, name: str, index: tuple[Any, ...], domain: Any = pyo.NonNegativeReals) -> Amount:
        if self.block.component(name) is None:
            self.block.add_component(name, pyo.Var(pyo.Any, dense=False, domain=domain))
        return self.block.component(name)[index]

    def constrain(
        self, name: str, index: tuple[Any, ...], amount: Amount, *, at_least: Amount = None, at_most: Amount = None
    ) -> None:
        """Add `at_least <= amount <= at_most`, leaving out what always holds."""
        if at_least is not None and at_most is not None and at_least is not at_most:
            self.constrain(name, (*index, "at least"), amount, at_least=at_least)
            self.constrain(name, (*index, "at most"), amount, at_most=at_most)
            return
        if at_least is None and at_most is None:
            raise TypeError(f"the limit {index[-1]!r} needs at_least or at_most")
        if all(isinstance(side, numbers.Real | None) for side in (amount, at_least, at_most)):
            if (at_least is None or at_least <= amount) and (at_most is None or amount <= at_most):
                return
            # Pyomo refuses a false statement about constants; as a row it is reported like any other conflict.
            nothing = self.variable("nothing", ("",))
            nothing.setub(0)
            amount = amount + nothing
        if self.block.component(name) is None:
            self.block.add_component(name, pyo.Constraint(pyo.Any))
        rows = self.block.component(name)
        while index in rows:  # a policy that uses one name twice means both limits
            index = (*index[:-1], f"{index[-1]}'")
        if at_least is at_most:
            rows[index] = amount == at_most
        else:
            rows[index] = amount <= at_most if at_least is None else amount >= at_least

    def limit(self, name: str, amount: Amount, *, at_least: Amount = None, at_most: Amount = None) -> None:
        """Require an amount to stay within bounds. Errors quote `name`."""
        self.constrain("policy", (self.author, name), amount, at_least=at_least, at_most=at_most)


def label(component: Any) -> str:
    """A variable or constraint in words."""
    name, index = component.parent_component().local_name, component.index()
    parts = [str(part) for part in (index if isinstance(index, tuple) else [index]) if part != ""]
    return ": ".join(parts) if name == "policy" else f"{name.replace('_', ' ')} ({', '.join(parts)})"
