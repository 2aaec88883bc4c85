"""What a header has beyond its table's columns, or lacks: what is harmless, and what would change the meaning."""

import difflib
import math
import re
from collections.abc import Iterable, Iterator

from battopt.files.readers.cells import NO_STORED_VALUE, Uncalculated, is_empty, text_of
from battopt.files.readers.header import Header
from battopt.files.readers.headings import BRACKETS, as_across, fits
from battopt.files.readers.names import REGION_FAMILIES, squash
from battopt.files.readers.numbers import numeral_in, year_around, year_label
from battopt.files.readers.table import UNIT, Column
from battopt.files.readers.units import parse_unit
from battopt.words import listing

TYPO_LIKENESS = 0.8  # of two names, by difflib
WEIGHTS_ROUND_OFF = 0.02  # as a share of their sum: three times 33% is meant as 100%
MOST_HEADINGS_SHOWN, MOST_LETTERS_SHOWN = 8, 40  # so that a wide sheet does not flood a message
END_YEAR = "year in which a row ends"
# Headings that would make a row hold only in some places, years or cases.
SCOPES = {  # by a pattern for the heading, without its spaces
    "zones": "zones?|region|country|site|location|area|province|geography",
    "years": "(calendar|first|from|start|valid)?(years?|yr)|validfrom",
    END_YEAR: "(last|to|end)year|until|validto|(year)?(clos|retire|decommission|shutdown).*",
    "scenarios": "path|scenario|case",
}
PRICES_ELSEWHERE = "Metal prices by year belong in metal_prices, and by zone or scenario in paths"
ELSEWHERE = dict.fromkeys(("prices", "metals"), PRICES_ELSEWHERE)
ELSEWHERE["metal_prices"] = "One sure series, or one for a zone, belongs in paths"
KEEP_AS_NOTE = "or start its heading with _ to keep it as a note"
ANY_YEAR = Column("year", "year")


def likest(text: str, names: Iterable[str]) -> str | None:
    """The name that a text is a misspelling of, if any."""
    squashed = {squash(name): name for name in names}
    near = difflib.get_close_matches(squash(text), squashed, n=1, cutoff=TYPO_LIKENESS)
    return squashed[near[0]] if near else None


def usual_additions(header: Header) -> set[str]:
    """The headings that one of the table's usual sources adds. They are known by standing together."""
    strays, groups = set(map(squash, header.strays.values())), (set(map(squash, g)) for g in header.table.ignored)
    return {name for group in groups if group <= strays for name in group}


def unused_columns(header: Header) -> Iterator[str]:
    """Those that hold something and are not read."""
    quiet = usual_additions(header)
    for position in range(max(map(len, (header.cells, *header.rows)))):
        if position in header.strays:
            if header.texts_under(position) and squash(header.strays[position]) not in quiet:
                yield repr(header.strays[position])
        elif position >= len(header.cells) or is_empty(header.cells[position]):
            texts = header.texts_under(position)
            if texts and not (position == 0 and all(map(str.isdecimal, texts))):  # pandas numbers its rows there
                yield f"number {position + 1} (it has no heading)"


def refused_columns(header: Header) -> Iterator[str]:
    """Those that are not read, and without which the rows would mean something else."""
    table, found = header.table, header.found
    for name, (one, other) in header.rivals.items():
        yield f"the column {name} is there twice, as {one.text!r} and {other.text!r}; remove one, {KEEP_AS_NOTE}"
    lacking = (column for column in table.columns if column.name not in found)
    absent = [column.name for column in lacking if column.kind not in ("text", "material")]
    for position, text in header.strays.items():
        if not (texts := set(header.texts_under(position))) or squash(text) in usual_additions(header):
            continue
        if isinstance(header.cells[position], Uncalculated):
            yield f"the heading of column {position + 1} {NO_STORED_VALUE}"
        elif meant := likest(text, absent) or _column_by_content(header, position, texts):
            yield f"unknown column {text!r}; rename it {meant!r}, {KEEP_AS_NOTE}"
        elif scope := _scope(header, position, texts):
            advice = ". ".join(filter(None, [ELSEWHERE.get(table.name), f"Remove the column, {KEEP_AS_NOTE}"]))
            yield f"the column {text!r} would change what the rows mean, but {table.name} has no {scope}. {advice}"


def _are_regions(header: Header, texts: set[str]) -> bool:
    return all(any(header.spellings.find(family, text) for family in REGION_FAMILIES) for text in texts)


def _are_weights(header: Header, position: int) -> bool:
    """Whether a column has one figure for each path, and they sum to 1 or 100."""
    cells = ((header.headings["path"].cell_in(row), text_of(row[position])) for row in header.rows if row[position:])
    by_path = {(path, text) for path, text in cells if text}
    weights = [min(numeral.readings.values()) if (numeral := numeral_in(text)) else math.nan for _, text in by_path]
    add_up = any(math.isclose(sum(weights), whole, rel_tol=WEIGHTS_ROUND_OFF) for whole in (1, 100))
    return len(dict(by_path)) == len(weights) > 1 and add_up


def _column_by_content(header: Header, position: int, texts: set[str]) -> str | None:
    """The missing column that these cells belong in: they are zones, weights, or units that would change a figure."""
    regions = [key.name for key in header.table.keys if key.kind in REGION_FAMILIES and key.name not in header.found]
    if regions and _are_regions(header, texts):
        return regions[0]
    if "path" in header.headings and "probability" not in header.found and _are_weights(header, position):
        return "probability"
    figure = header.table.figures[0]
    known = {parse_unit(unit) for unit in (*figure.units, *(heading.unit for heading in header.figure_headings))}
    are_units = all(fits(text, figure) and not text[0].isdecimal() and len(text) > 1 for text in texts)
    return UNIT.name if are_units and UNIT.name not in header.found and not {*map(parse_unit, texts)} <= known else None


def _is_dated(header: Header, position: int) -> bool:
    return any(as_across(position, header.cells[position], [ANY_YEAR], figure) for figure in header.table.figures)


def _scope(header: Header, position: int, texts: set[str]) -> str | None:
    """Which limit a column puts on its rows, of those that the table cannot have."""
    name, kinds = squash(BRACKETS.sub("", header.strays[position])), {key.kind for key in header.table.keys}
    scope = next((scope for scope, names in SCOPES.items() if re.fullmatch(names, name)), None)
    dated = sum(_is_dated(header, other) for other in header.strays) if _is_dated(header, position) else 0
    # Beside battopt's own headings, one old price or the date of a quote is a note.
    most_dated_notes = 1 if header.is_exact else 0
    if dated > most_dated_notes or (name in ("date", "period") and all(map(year_label, texts))):
        scope = "years"
    elif name == "state" and (not header.is_exact or _are_regions(header, texts)):
        scope = "zones"
    # A table of totals may give the last year of each period.
    lists_plants = any(heading.name in ("plant", "name") for heading in header.headings.values())
    spells_out_periods = header.is_exact and name in ("lastyear", "endyear") and not lists_plants
    is_harmless = {
        "zones": not kinds.isdisjoint({*REGION_FAMILIES, "region"}),
        "years": "year" in kinds,
        END_YEAR: (spells_out_periods and "year" in kinds) or not any(map(year_around, texts)),
        "scenarios": len(texts) == 1 or any("scenario" in key.synonyms for key in header.key_headings),
    }
    return None if is_harmless.get(scope or "") else scope


def what_lacks(header: Header) -> str:
    """What to say if a required column is missing."""
    if any(isinstance(cell, Uncalculated) for cell in header.cells):
        return f"a heading {NO_STORED_VALUE}"
    table, dated = header.table, [position for position in header.strays if _is_dated(header, position)]
    needed = ", ".join(column.name for column in table.required)
    missing = " or ".join(repr(column.name) for column in header.missing)
    sentences = [f"no column {missing}; the header needs {needed}"]
    others = [repr(text[:MOST_LETTERS_SHOWN]) for position, text in header.strays.items() if position not in dated]
    if header.headings and others:
        sentences.append(f"It has {listing(others[:MOST_HEADINGS_SHOWN])}, which battopt does not know")
    if dated and (years := [heading for key, heading in header.key_headings.items() if key.kind == "year"]):
        sentences.append(f"With years across the columns, remove {years[0].text!r}, {KEEP_AS_NOTE}")
    if table.name in ELSEWHERE and (dated or header.across):
        sentences.append(ELSEWHERE[table.name])
    return ". ".join(sentences)
