"""What is said above or below a table, as in the title "Supply (kt/yr)" or the note "All figures in $/t"."""

import itertools
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from battopt.errors import InputError
from battopt.files.readers.cells import Cell
from battopt.files.readers.header import Header
from battopt.files.readers.headings import Heading, is_of_its_kind
from battopt.files.readers.names import REGION_FAMILIES
from battopt.files.readers.table import UNIT, Column, Table
from battopt.files.readers.units import FILLERS, PER, as_unit, factor, parse_unit, unit_of, words_of

_COMPOUND = re.compile(r"\b(LCE|carbonate|hydroxide|sul(f|ph)ate)\b", re.IGNORECASE)
# Such a text may give the unit that the figures once had.
_HISTORY = re.compile(r"\b(sources?|convert\w*|original\w*|divided|multiplied|quot(ed|es))\b", re.IGNORECASE)
LONGEST_UNIT = 19  # characters; a longer note is a sentence
MOST_WORDS_BEFORE_UNIT = 2  # as in "Metal prices $/t"; after more, a text only mentions the unit


class Mention(NamedTuple):
    """`is_stated` if the text gives it as the unit: alone, in brackets, after "in", or after a word or two."""

    place: str
    unit: str
    is_stated: bool
    in_brackets: bool = False


def keys_in_titles(table: Table, titles: Sequence[str]) -> dict[str, Cell]:
    """A title such as Supply by region says what its figures are, if it names just one of the quantities."""
    if not (key := table.unit_key):
        return {}
    words = {word.casefold() for title in titles for word in words_of(title)}
    named = [min(found) for synonyms in key.choices.values() if (found := words & set(synonyms))]
    return {key.name: named[0]} if len(named) == 1 else {}


def units_from_captions(header: Header, captions: Mapping[str, list[str]], sheet_label: str) -> Iterator[str]:
    """Give a caption's unit to the headings that have none. Warn of one that is mentioned and not applied.

    `captions` has the texts of each title and note, by its place.
    """
    if UNIT.name in header.headings and header.texts_under(header.headings[UNIT.name].position):
        return
    mentions = [found for place, texts in captions.items() for text in texts for found in _mentions(place, text)]
    for note in dict.fromkeys(text for position in header.note_positions for text in header.texts_under(position)):
        if 1 < len(note) <= LONGEST_UNIT and parse_unit(note):
            mentions.append(Mention(sheet_label, note, is_stated=False))
    figures = [column for column in header.table.figures if column.name in header.found]
    for position, mention in enumerate(mentions):
        is_multiple = not as_unit(mention.unit).powers
        if is_multiple and sum(is_of_its_kind(mention.unit, column) for column in figures) > 1:
            mentions[position] = mention._replace(is_stated=False)  # "in thousands" may be meant for any of them
    for column in figures:
        yield from _apply(header, column, [mention for mention in mentions if _concerns(mention, column)])


def unheeded_captions(header: Header, captions: Mapping[str, list[str]]) -> Iterator[str]:
    """Warn of what a title or a note seems to say about the rows, and that only a column can."""
    table, lacking = header.table, [key for key in header.table.keys if key.name not in header.found]
    has_metal_prices = table.name in ("metals", "metal_prices", "paths")
    for place, texts in captions.items():
        text = " ".join(texts)
        if has_metal_prices and (compound := _COMPOUND.search(text)):
            yield f"{place}: mentions {compound[0]!r}, but prices are read per kg of contained metal; convert them"
        if table.name == "paths" and "cumulative" in text.casefold():
            yield f"{place}: says cumulative, but each figure is read as one year's; give the yearly figures"
        if "%" in text and "path" in header.found and "probability" not in header.found:
            yield f"{place}: has a percentage, but paths are equally likely without a column probability"
        for key in (key for key in lacking if key.kind in REGION_FAMILIES):
            if name := next((cell for cell in texts if header.spellings.find(key.kind, cell)), None):
                yield f"{place}: names {name!r}, but without a column {key.name} the rows hold for every {key.name}"


def _concerns(mention: Mention, column: Column) -> bool:
    """A unit of the column's kind does. So does a count, as in Supply (thousand packs), lest it pass for tonnes."""
    is_count = mention.in_brackets and "t/yr" in column.units and as_unit(mention.unit).power("count") == 1
    return is_count or is_of_its_kind(mention.unit, column)


def _apply(header: Header, column: Column, mentions: list[Mention]) -> Iterator[str]:
    is_across = column.name not in header.headings
    headings = [across.heading for across in header.across] if is_across else [header.headings[column.name]]
    stated = list({parse_unit(mention.unit): mention for mention in mentions if mention.is_stated}.values())
    if stated and not any(_has_unit(header, heading, column) for heading in headings):
        if stated[1:]:
            both = f"both {stated[0].unit!r} and {stated[1].unit!r} are given as units"
            raise InputError(f"{stated[0].place}: {both}; put the unit in the heading, or in a column unit")
        headings = [heading._replace(unit=stated[0].unit) for heading in headings]
        if is_across:
            header.across = [across._replace(heading=heading) for across, heading in zip(header.across, headings)]
        else:
            header.headings[column.name] = headings[0]
        return
    read_in = [as_unit(unit) for unit in {heading.unit for heading in headings if heading.unit} or column.units]
    for place, text, is_stated, _ in mentions:
        unit = as_unit(text)
        if is_stated and unit.power("foreign") and not any(read_as.power("USD") for read_as in read_in):
            raise InputError(f"{place}: {text!r} is another currency, and battopt has no exchange rates; give USD")
        if all(factor(unit, read_as) != 1 and factor(read_as, unit) != 1 for read_as in read_in):
            fault = f"mentions {text!r}, which is not applied to the column {headings[0].text!r}"
            yield f"{place}: {fault}; if it should be, put it in the heading"


def _has_unit(header: Header, heading: Heading, column: Column) -> bool:
    """Also in battopt's own names, such as capacity_t_per_year, km and supply_t."""
    for key, key_heading in header.key_headings.items():
        if key.name == column.unit_by and set(header.texts_under(key_heading.position)) <= set(key.choices):
            return True
    return bool(heading.unit) or (heading.name == column.name and ("_" in column.name or column.name in ("kg", "km")))


def _mentions(place: str, text: str) -> Iterator[Mention]:
    is_history = bool(_HISTORY.search(text))
    for clause in re.split(r"[(\[\]):;：（）]|, |\. | [-–] ", text):
        words, end = words_of(clause), 0
        for is_unit, group in itertools.groupby(words, lambda word: bool(unit_of([word])) or word in (*PER, *FILLERS)):
            run = list(group)
            start, end = end, end + len(run)
            if "in" in run[:-1]:
                run, is_stated = run[run.index("in") + 1 :], True
            elif start and words[start - 1].isdecimal() and len(words[start - 1]) != 4:
                continue  # a figure such as 10 kt, unless it is a year
            else:
                is_stated = start <= MOST_WORDS_BEFORE_UNIT and end == len(words)
            while run and run[-1] in (*PER, *FILLERS):
                run.pop()
            # One letter in a text, as in "plan B", is no unit.
            if is_unit and unit_of(run) and (len(run) > 1 or run[0].casefold() not in ("b", "g", "k", "l", "m")):
                in_brackets = run == list(words) and f"({clause})" in text
                yield Mention(place, " ".join(run).replace(" / ", "/"), is_stated and not is_history, in_brackets)
