"""The figures to blame when a study cannot be solved to tolerance."""

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple

import attrs
import numpy as np

from battopt.domain.conditions import FIGURES
from battopt.domain.year import KG_PER_T
from battopt.errors import PrecisionError
from battopt.model.problem import Problem
from battopt.words import listing

ORDINARY = 30.0  # the middle of ordinary figures in tonnes and USD, as logarithms go
ODD = 7.5  # powers of ten away from that; no figure of the built-in data is so far
MOST_NAMED = 3  # in one message


class NamedFigure(NamedTuple):
    name: str
    value: float
    is_per_kg: bool = False

    @property
    def distance(self) -> float:
        return abs(math.log10(abs(self.value) * (KG_PER_T if self.is_per_kg else 1.0) / ORDINARY))


def odd_figures(problem: Problem, least: float = ODD) -> list[str]:
    """Those that lie at least so many powers of ten from the ordinary, the worst first."""
    figures = [*_in_object("", problem.chain), *_in_tree(problem)]
    figures += [figure for policy in problem.policies for figure in _in_object(type(policy).__name__, policy)]
    figures += [figure for learning in problem.learning for figure in _in_object("", learning)]
    if not any(figure.value and figure.distance >= ODD for figure in figures):
        figures += _in_equations(problem)  # a policy may hold its figure in its code
    distances = {f"{figure.name} = {figure.value:g}": figure.distance for figure in figures if figure.value}
    return sorted((name for name in distances if distances[name] >= least), key=lambda name: -distances[name])


@contextmanager
def naming_odd_figures(problem: Problem) -> Iterator[None]:
    try:
        yield
    except PrecisionError as error:
        odd = odd_figures(problem)[:MOST_NAMED] or odd_figures(problem, 0.0)[:1]
        fault = f"{listing(odd)} {'lies' if len(odd) == 1 else 'lie'} too far from the other figures"
        remedy = 'use one nearer to them, write 0 for "nothing", and a ban or a ceiling for "never"'
        raise PrecisionError(f"the study cannot be solved to tolerance ({error}): {fault}; {remedy}") from None


def _in_object(name: str, value: object, is_per_kg: bool = False) -> Iterator[NamedFigure]:
    if attrs.has(cls := type(value)):
        name = f"{cls.__name__} {value.name!r}" if hasattr(value, "name") else name
        for field in attrs.fields(cls):
            per_kg = is_per_kg or "per_kg" in field.name  # a field's name carries its unit
            yield from _in_object(f"{name} {field.name}".strip(), getattr(value, field.name), per_kg)
    elif isinstance(value, Mapping | tuple):
        for key, item in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from _in_object(f"{name}[{key!r}]", item, is_per_kg)
    elif isinstance(value, int | float) and math.isfinite(value):
        yield NamedFigure(name, value, is_per_kg)


def _in_tree(problem: Problem) -> Iterator[NamedFigure]:
    chain = problem.chain
    for subtree in problem.futures.subtrees:
        conditions = subtree.conditions()
        for figure in FIGURES:
            items = list(figure.items(chain))
            for (zone, item), peak in np.ndenumerate(figure.of(conditions).max(axis=0)):
                name = f"{figure.name} of {items[item]} in {chain.zones[zone].name}"
                yield NamedFigure(name, float(peak), figure.enters == "costs")
    probabilities = np.concatenate([subtree.root.probability * subtree.reach() for subtree in problem.futures.subtrees])
    yield NamedFigure("the probability of a node", float(probabilities.min()))


def _in_equations(problem: Problem) -> Iterator[NamedFigure]:
    measures = list(problem.templates.measures)
    for template in dict.fromkeys(problem.templates.by_year.values()):
        for measure, value in zip(template.products.measure, template.products.coefficient):
            if problem.templates.is_cost[measure]:
                yield NamedFigure(f"a coefficient of the cost {measures[measure].item!r}", float(value))
        for part in template.decisions, template.capacity, template.given:
            entries = part.tocoo()
            for row, value in zip(entries.row, entries.data):
                if template.is_limit[row]:
                    yield NamedFigure(f"a coefficient of {template.row_names[row]}", value * template.row_units[row])
