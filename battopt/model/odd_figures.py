"""The figures to blame when a study cannot be solved to tolerance."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import attrs
import numpy as np

from battopt.domain.conditions import FIGURES
from battopt.domain.year import KG_PER_T
from battopt.errors import PrecisionError
from battopt.model.problem import Problem
from battopt.words import listing

ORDINARY = 30.0  # the middle of ordinary figures in tonnes and USD, as logarithms go
ODD = 7.5  # powers of ten away from that; no figure of the built-in data is so far
MOST_NAMED = 3

Figure = tuple[str, float]


def odd_figures(problem: Problem, least: float = ODD) -> list[str]:
    """Those that lie at least so many powers of ten from the ordinary, the worst first."""
    figures = [*_in_object("", problem.chain), *_in_tree(problem)]
    figures += [figure for policy in problem.policies for figure in _in_object(type(policy).__name__, policy)]
    distances = {f"{name} = {value:g}": _distance(name, value) for name, value in figures if value}
    if max(distances.values(), default=0.0) < ODD:  # a policy may hold its figure in its code
        distances |= {f"{name} = {value:g}": _distance(name, value) for name, value in _in_equations(problem) if value}
    return sorted((name for name in distances if distances[name] >= least), key=lambda name: -distances[name])


@contextmanager
def naming_odd_figures(problem: Problem) -> Iterator[None]:
    try:
        yield
    except PrecisionError as error:
        odd = odd_figures(problem)[:MOST_NAMED] or odd_figures(problem, 0.0)[:1]
        raise PrecisionError(
            f"the study cannot be solved to tolerance ({error}): {listing(odd)} {'lies' if len(odd) == 1 else 'lie'} "
            'too far from the other figures; use one nearer to them, write 0 for "nothing", and a ban or a ceiling for '
            '"never"'
        ) from None


def _distance(name: str, value: float) -> float:
    return abs(math.log10(abs(value) * (KG_PER_T if "per_kg" in name else 1.0) / ORDINARY))


def _in_object(name: str, value: Any) -> Iterator[Figure]:
    if attrs.has(type(value)):
        name = f"{type(value).__name__} {value.name!r}" if hasattr(value, "name") else name
        for field in attrs.fields(type(value)):
            yield from _in_object(f"{name} {field.name}".strip(), getattr(value, field.name))
    elif isinstance(value, Mapping | tuple):
        for key, item in value.items() if isinstance(value, Mapping) else enumerate(value):
            yield from _in_object(f"{name}[{key!r}]", item)
    elif isinstance(value, int | float) and math.isfinite(value):
        yield name, value


def _in_tree(problem: Problem) -> Iterator[Figure]:
    chain = problem.chain
    for subtree in problem.futures.subtrees:
        conditions = subtree.conditions()
        for figure in FIGURES:
            items = list(chain.metals if figure == "metal_usd_per_kg" else chain.chemistry_names)
            for (zone, item), peak in np.ndenumerate(getattr(conditions, figure).max(axis=0)):
                yield f"{figure} of {items[item]} in {chain.zones[zone].name}", float(peak)
    probabilities = np.concatenate([subtree.root.probability * subtree.reach() for subtree in problem.futures.subtrees])
    yield "the probability of a node", float(probabilities.min())


def _in_equations(problem: Problem) -> Iterator[Figure]:
    measures = list(problem.templates.measures)
    for template in dict.fromkeys(problem.templates.by_year.values()):
        for measure, value in zip(template.products.measure, template.products.coefficient):
            if problem.templates.is_cost[measure]:
                yield f"a coefficient of the cost {measures[measure].item!r}", float(value)
        for part in template.decisions, template.capacity, template.given:
            entries = part.tocoo()
            for row, value in zip(entries.row, entries.data):
                if template.is_policy[row]:
                    yield f"a coefficient of {template.row_names[row]}", float(value * template.row_units[row])
