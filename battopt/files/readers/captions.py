"""Units that are said above or below a table, as in the title "Capacity (kt/yr)" or the note "All figures in $/t"."""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator, Mapping
from fractions import Fraction

from battopt.errors import InputError
from battopt.files.readers.header import Header, Heading
from battopt.files.readers.table import UNIT, Column
from battopt.files.readers.units import FILLERS, PER, Unit, factor, parse_unit, unit_of, words_of


def units_from_captions(header: Header, captions: Mapping[str, list[str]]) -> Iterator[str]:
    """Give a caption's unit to the headings that have none. Warn of one that is mentioned and not applied.

    `captions` has the texts of each title and note, by its place.
    """
    mentions = [(place, *own) for place, texts in captions.items() for text in texts for own in _mentions(text)]
    figures = [column for column in header.table.figures if header.across or column.name in header.headings]
    for column in figures if mentions else ():
        own = [(place, unit, stated) for place, unit, stated in mentions if _concerns(unit, column)]
        headings = [across.heading for across in header.across] or [header.headings[column.name]]
        is_open = UNIT.name not in header.headings and not any(_has_unit(heading, column) for heading in headings)
        stated = {parse_unit(unit): (place, unit) for place, unit, is_stated in own if is_stated}
        if is_open and len(stated) > 1:
            (place, unit), (_, other), *_ = stated.values()
            raise InputError(f"{place}: both {unit!r} and {other!r} are given as units; say which in a column unit")
        if is_open and stated:
            ((_, unit),) = stated.values()
            if header.across:
                header.across = [one._replace(heading=one.heading._replace(unit=unit)) for one in header.across]
            else:
                header.headings[column.name] = headings[0]._replace(unit=unit)
        elif UNIT.name not in header.headings:
            read_in = {heading.unit for heading in headings if heading.unit} or set(column.units)
            yield from (
                f"{place}: mentions {unit!r}, but {column.name} is read in {' or '.join(sorted(read_in))}; if that "
                "is wrong, put the unit in the heading"
                for place, unit, _ in own
                if all(factor(parse_unit(unit) or Unit(), parse_unit(own) or Unit()) != 1 for own in read_in)
            )


def _has_unit(heading: Heading, column: Column) -> bool:
    return bool(heading.unit) or (heading.name == column.name and "_" in column.name)  # as in capacity_t_per_year


def _mentions(text: str) -> Iterator[tuple[str, bool]]:
    """Each unit in a text, and whether it is stated as one: alone, in brackets, or after "in" or a colon."""
    for clause in re.split(r"[(\[\]):;]|, |\. | [-–] ", text):
        words, position = words_of(clause), 0
        for is_unit, group in itertools.groupby(words, lambda word: bool(unit_of([word])) or word in (*PER, *FILLERS)):
            run = list(group)
            follows_figure = position > 0 and words[position - 1].isdecimal() and run[0] != "in"
            position += len(run)
            stated = len(run) == len(words) or "in" in run
            run = run[run.index("in") + 1 :] if "in" in run[:-1] and unit_of(run[run.index("in") :]) else run
            while run and run[-1] in (*PER, *FILLERS):
                run.pop()
            # One letter in a text, as in "plan B", is no unit.
            if is_unit and not follows_figure and unit_of(run) and (len(run) > 1 or run[0].casefold() not in "bdgklmy"):
                yield " ".join(run).replace(" / ", "/"), stated


def _concerns(text: str, column: Column) -> bool:
    """Whether a unit would convert to the column's, given a mass or an exchange rate."""
    unit = parse_unit(text) or Unit()
    unit *= Unit(powers=frozenset({("foreign", -1), ("USD", 1)})) if unit.power("foreign") else Unit()
    unit *= Unit(powers=frozenset({("mt", -1), ("kg", 1)})) if unit.power("mt") else Unit()
    says_something = unit.size != 1 or unit.powers
    return bool(says_something) and any(factor(unit, parse_unit(own) or Unit(), Fraction(1)) for own in column.units)
