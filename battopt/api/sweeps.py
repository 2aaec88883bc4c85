"""The cases of a sweep or a sensitivity analysis, each with the settings that set it apart."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from battopt.domain.scope import listed
from battopt.errors import Faults, InputError, refuse
from battopt.words import figure_name, key_parts

if TYPE_CHECKING:
    from battopt.api.study import Study

Cases = tuple[dict[str, "Study"], dict[str, dict[str, object]]]


def grid(study: Study, values: Mapping[str, Iterable[object]], vary: Callable[..., Study] | None = None) -> Cases:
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


def one_at_a_time(study: Study, figures: Sequence[str] | None, changes: Sequence[float]) -> Cases:
    if study.source is None:
        raise InputError("a study built in Python has no tables to scale; use sweep with `vary`")
    cases, settings = {"base": study}, {}
    for figure in study.source.zone_figures() if figures is None else listed(figures):
        for change in changes:
            name = f"{figure_name(figure)} {100 * change:+.10g}%"
            settings[name] = {"figure": figure, "change": change}
            cases[name] = study.with_settings({f"scale.{figure}": study.source.factor(figure) * (1 + change)})
    return cases, settings
