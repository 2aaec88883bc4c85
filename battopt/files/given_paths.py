"""The user's own futures, from the `paths` table."""

import math
from collections.abc import Sequence
from pathlib import Path

import attrs
import numpy as np
import pandas as pd

from battopt.domain import Horizon, SupplyChain
from battopt.domain.checked import PROBABILITY_ROUND_OFF
from battopt.domain.conditions import FIGURES
from battopt.errors import Faults, InputError, unknowns, warn
from battopt.files.dataset import read_tables
from battopt.files.readers.names import Spellings
from battopt.files.readers.reader import Reader
from battopt.files.readers.table import Row
from battopt.uncertainty.market import Given, overlay
from battopt.uncertainty.node import EVERY_ZONE
from battopt.uncertainty.samplers import Sampler
from battopt.uncertainty.scenario_path import ScenarioPath
from battopt.uncertainty.tree import Futures


def given_series(rows: Sequence[Row], chain: SupplyChain, horizon: Horizon) -> dict[str | None, Given]:
    """By path. Years outside the horizon may be there, and are not used."""
    spellings = Spellings().learn("zone", chain.zone_names).learn("metal", chain.metals)
    spellings.learn("chemistry", chain.chemistry_names)
    faults, places = Faults(), {}
    paths: dict[str | None, dict[tuple[str, str, str], dict[int, float]]] = {}
    for row in rows:
        is_price = row["quantity"] == "metal_usd_per_kg"
        family, known = ("metal", chain.metals) if is_price else ("chemistry", chain.chemistry_names)
        zone = spellings.of("zone", row["zone"]) if row["zone"] else EVERY_ZONE
        item = spellings.of(family, row["item"])
        key = row["quantity"], zone, item
        if (row["path"], key) not in places:
            places[row["path"], key] = row.place
            faults += [f"{row.place}, column item: {fault}" for fault in unknowns(family, [item], known)]
            if zone:
                faults += [f"{row.place}, column zone: {fault}" for fault in unknowns("zone", [zone], chain.zone_names)]
            elif not is_price and len(chain.zones) > 1:
                faults.append(f"{row.place}, column zone: is empty; say whose tonnes these are")
        series = paths.setdefault(row["path"], {}).setdefault(key, {})
        if row["year"] in series:
            faults.append(f"{row.place}: repeats {row['quantity']} of {item} in {row['year']}; keep one of the two")
        series[row["year"]] = row["value"]
    for (path, key), place in places.items():
        if missing := sorted(set(horizon.years) - set(paths[path][key])):
            quantity, _, item = key
            years = f"{missing[0]} and {len(missing) - 1} more years" if missing[1:] else missing[0]
            fault = f"this series of {quantity} for {item} lacks {years}"
            faults.append(f"{place}: {fault}; give every year of the horizon")
        if path is None and len(paths) > 1:
            faults.append(f"{place}, column path: is empty, while other rows name their path; name it")
    faults.raise_any()
    return dict(paths)


def given_paths(rows: Sequence[Row], futures: Futures) -> list[ScenarioPath]:
    """A series that a path does not give follows the mean of the study's tree."""
    if not rows:
        raise InputError("the table of paths has no rows; give at least one series")
    chain, horizon, paths = futures.chain, futures.horizon, []
    by_path, probabilities, mean = (given_series(rows, chain, horizon), _probabilities(rows), futures.mean_path())
    for name, given in by_path.items():
        path = mean.with_figures(lambda figure: figure.of(mean).copy())
        for figure in FIGURES:
            overlay(figure.of(path), figure, given, chain, horizon)
        paths.append(attrs.evolve(path, name=name or "given", probability=probabilities.get(name)))
    return paths


def _probabilities(rows: Sequence[Row]) -> dict[str | None, float]:
    faults = Faults()
    found: dict[str | None, float] = {}
    for row in rows:
        if row["probability"] is not None and found.setdefault(row["path"], row["probability"]) != row["probability"]:
            faults.append(f"{row.place}, column probability: differs from the path's earlier rows; give each path one")
    file = rows[0].place.table
    if found:
        lacking = dict.fromkeys(row["path"] for row in rows if not found.get(row["path"]))
        faults += [f"{file}: path {name!r} has no probability above 0; give all paths one, or none" for name in lacking]
        total = sum(found.values())
        if not faults and not math.isclose(total, 1, abs_tol=PROBABILITY_ROUND_OFF):
            faults.append(f"{file}: the probabilities of the paths sum to {total:.7g}; make them sum to 1")
    faults.raise_any()
    return found


def unweighted_paths(rows: Sequence[Row]) -> list[str]:
    """A warning if the names of paths seem to hold their probabilities."""
    named = next((row for row in rows if "%" in (row["path"] or "")), None)
    if not named or any(row["probability"] for row in rows):
        return []
    return [f"{named.place}: {named['path']!r} is only a name, so paths are equally likely; add a column probability"]


class _Listed(Futures):
    paths: list[ScenarioPath]


@attrs.frozen(eq=False)
class GivenPaths(Sampler):
    """Your own paths: a file or a DataFrame with the columns of the `paths` table.

    With a `probability` column they are the whole distribution; without, an equally weighted sample.
    """

    table: str | Path | pd.DataFrame

    def prepare(self, futures: Futures) -> Futures:
        chain, listed = futures.chain, _Listed(futures.chain, futures.horizon, futures.tree)
        reader = Reader(Spellings().learn("zone", chain.zone_names).learn("chemistry", chain.chemistry_names))
        rows = read_tables({"paths": self.table}, Path(), reader, "GivenPaths")["paths"]
        listed.paths = given_paths(rows, futures)
        outside = (row.place for row in rows if row["year"] not in futures.horizon.years)
        unused = [f"{place}: the years outside {futures.horizon.span} are not used" for place in outside][:1]
        warn([*reader.warnings, *unused, *unweighted_paths(rows)])
        return listed

    def available(self, futures: Futures) -> int:
        assert isinstance(futures, _Listed)
        return len(futures.paths)

    def path(self, futures: Futures, index: int, rng: np.random.Generator) -> ScenarioPath:
        assert isinstance(futures, _Listed)
        return futures.paths[index]

    def describe(self, futures: Futures) -> str:
        return "given paths"
