"""The cases of a sweep or a sensitivity analysis, and the order in which cases are solved.

Which case starts from which depends on the cases alone, so the results are the same for any number of workers.
"""

from __future__ import annotations

import itertools
import numbers
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from battopt.domain.scope import listed
from battopt.errors import Faults, InputError, refuse
from battopt.results.comparison import CaseSettings
from battopt.words import figure_name, key_parts

if TYPE_CHECKING:
    from battopt.api.study import Study

LONGEST_WALK = 10  # cases in a span that is solved step by step from both ends

Cases = tuple[dict[str, "Study"], CaseSettings]  # the studies, and the settings that set each apart
Wave = dict[str, tuple[str, ...]]  # cases that can run side by side, each with the earlier ones that it starts from


def grid_cases(study: Study, values: Mapping[str, Iterable[object]], vary: Callable[..., Study] | None) -> Cases:
    unlisted = (key for key, given in values.items() if isinstance(given, str) or not isinstance(given, Iterable))
    refuse(f"{key}: give a list of values" for key in unlisted)
    lists = [[value.item() if isinstance(value, np.generic) else value for value in each] for each in values.values()]
    short = [key_parts(key)[-1] for key in values]
    labels = short if len(set(short)) == len(short) else list(values)
    cases, settings, faults = {}, {}, Faults()
    for point in itertools.product(*lists):
        words = (f"{value:.10g}" if isinstance(value, float) else f"{value}" for value in point)
        name = ", ".join(f"{label} = {word}" for label, word in zip(labels, words))
        settings[name] = dict(zip(values, point))
        with faults.gather():
            cases[name] = vary(study, **settings[name]) if vary else study.with_settings(settings[name])
    faults.raise_any()
    if not values or not cases:
        raise InputError("a sweep needs at least one setting with at least one value")
    return cases, settings


def sensitivity_cases(study: Study, figures: Sequence[str] | None, changes: Sequence[float]) -> Cases:
    if study.source is None:
        raise InputError("a study built in Python has no tables to scale; use sweep with `vary`")
    cases, settings = {"base": study}, {}
    for figure in study.source.zone_figures() if figures is None else listed(figures):
        for change in changes:
            name = f"{figure_name(figure)} {100 * change:+.10g}%"
            settings[name] = {"figure": figure, "change": change}
            cases[name] = study.with_settings({f"scale.{figure}": study.source.factor(figure) * (1 + change)})
    return cases, settings


def waves(names: Sequence[str], settings: CaseSettings) -> list[Wave]:
    """The first case, then the ends of each line of cases, and then ever some between two that are solved."""
    first, spans = names[0], []
    for line in _lines(names, settings):
        cut = line.index(first) if first in line else 0
        spans += [line[: cut + 1], line[cut:]]
    found: list[Wave] = [{first: ()}, {end: (first,) for span in spans for end in (span[0], span[-1]) if end != first}]
    while spans := [span for span in spans if len(span) > 2]:
        found.append({span[place]: (span[0], span[-1]) for span in spans for place in _next_in(span)})
        spans = [span[a : b + 1] for span in spans for a, b in itertools.pairwise([0, *_next_in(span), len(span) - 1])]
    return list(filter(None, found))


def _next_in(span: Sequence[str]) -> list[int]:
    """Mixed cuts are tightest beside a solved case. But a long span is halved first, to give more workers a task."""
    return [len(span) // 2] if len(span) > LONGEST_WALK else sorted({1, len(span) - 2})


def _lines(names: Sequence[str], settings: CaseSettings) -> Iterator[list[str]]:
    """Runs of cases that differ only in their last setting, in its order if that is a number."""
    values: dict[str, list[Any]] = {name: list(settings.get(name, {}).values()) for name in names}
    for _, run in itertools.groupby(names, key=lambda name: repr(values[name][:-1]) if values[name] else name):
        line = list(run)
        are_numbers = all(values[name] and isinstance(values[name][-1], numbers.Real) for name in line)
        yield sorted(line, key=lambda name: values[name][-1]) if are_numbers else line
