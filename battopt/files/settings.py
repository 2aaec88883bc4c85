"""The settings of a study file: what they are, how they are read, and how a dotted key changes one."""

import itertools
import re
import tomllib
import typing
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal

import attrs
import numpy as np

import battopt.levers  # noqa: F401  (it defines the kinds)
from battopt.domain import (
    Count,
    Horizon,
    Investment,
    Learning,
    LearningCurve,
    NonNegative,
    Policy,
    Range,
    Scoped,
    Share,
)
from battopt.domain.checked import annotations_of, value_faults
from battopt.domain.geography import USUAL_DETOUR, Detour
from battopt.errors import Faults, InputError, unknown
from battopt.files.readers.text import decode, read_bytes
from battopt.model.objective import MeanCVaR
from battopt.rollout.frictions import Friction
from battopt.solve.options import Solver
from battopt.uncertainty.market import Branches
from battopt.words import key_parts

FORMAT_VERSION = 1
MOST_LEVELS = 32  # of tables and lists inside one another; real studies have 5 or so
TOO_DEEP = f"is nested more than the limit of {MOST_LEVELS} levels deep; look for stray brackets or dots"
# A string that is never closed runs to the end, or each of its quotes would start another search.
_LONG_STRINGS = r'"{3}(?:\\.|[^\\])*?(?:"{3,5}|\\?\Z)', r"'{3}.*?(?:'{3,5}|\Z)"
_SHORT_STRINGS = r'"(?:\\.|[^"\\\n])*+"?', r"'[^'\n]*+'?"
_STRINGS_AND_COMMENTS = re.compile("|".join([*_LONG_STRINGS, *_SHORT_STRINGS, r"#[^\n]*"]), re.DOTALL)

# What names the entries of a list.
NAMED_BY = {"policies": "kind", "frictions": "kind", "learning": "facility", "curves": "name", "fringe": "name"}

TomlTable = dict[str, Any]


def setting(default: object, about: str) -> Any:
    if default == {}:
        return attrs.field(factory=dict, metadata={"about": about})
    return attrs.field(default=default, metadata={"about": about})


@attrs.frozen
class ZoneSettings:
    market_share: Share | None = setting(
        None, "The zone's share of its fleet (β). Needed unless `paths` gives its tonnes, or it is a site or a region."
    )
    fleet: str | None = setting(None, "Default: the fleet with the zone's name, or else `market.fleet`.")
    like: str | None = setting(None, "A zone of the data whose costs, grid and freight rates fill this one's gaps.")
    costs: Mapping[str, NonNegative] = setting({}, "New values for rows of `zone_costs`, in those rows' units.")
    latitude: float | None = setting(None, "In degrees north.")
    longitude: float | None = setting(None, "In degrees east, so negative in the Americas.")
    facilities: Sequence[str] | None = setting(None, "Those open to it. Default: all. `[]` makes a collection region.")
    storage_t: NonNegative | None = setting(
        None, "The most that it holds at the end of a year. Default: no limit, but 0 if it gives `facilities`."
    )
    fleet_weight: NonNegative | None = setting(
        None, "In place of `market_share`: zones split by these weights what is left of their fleet."
    )
    cell_weight: NonNegative | None = setting(
        None, "If any zone has one, the fleet's new batteries are made in those zones alone, split by these weights."
    )
    production_share: Share | None = setting(
        None, "The share that it makes of all new batteries sold in the study's zones. Give it to all or to none."
    )


@attrs.frozen
class NetworkSettings:
    lanes: bool = setting(True, "Whether lanes are made between zones that have coordinates. Given lanes win.")
    nearest: Count | None = setting(None, "Each good goes to so many of the nearest sites that use it. Default: all.")
    detour: Detour = setting(USUAL_DETOUR, "How much longer a lane is than the great circle.")
    mode: str = setting("heavy_truck", "The mode in `freight_rates` that these lanes go by.")
    like: str | None = setting(None, "The default for each zone's `like`.")


@attrs.frozen
class TreeSettings:
    demand_branches: Branches = setting(3, "Branches in each stage (n_d).")
    price_branches: Branches = setting(3, "Price branches in the first stage (n_c).")
    later_price_branches: Branches | None = setting(
        None, "Those in each later stage, where prices keep moving. Default: 2, or 1 if `price_branches` is."
    )
    path_branches: Branches | None = setting(
        None, "Reduces the table `paths` to a tree with so many branches in each stage. Default: each path as it is."
    )


@attrs.frozen
class MarketSettings:
    fleet: str = setting("World", "The fleet of zones that name none.")
    outlooks: Sequence[str] | None = setting(None, "The chemistry outlooks, equally likely. Default: all.")
    lifespan: str | Sequence[str] = setting("default", "A name in `lifespans`, or several that are equally likely.")
    price_model: Literal["bands", "reverting"] | None = setting(
        None,
        "`bands` is the paper's. Default: `reverting` if there are `price_trends`, but no `metal_prices` of yours.",
    )
    battery_mass: Literal["pack", "cell"] = setting("cell", "Which mass counts as the battery's.")
    spread: Annotated[float, Range(0, 0.9)] = setting(
        0.0, "Shrinks the low projection's growth, and swells the high one's, by this share."
    )
    iea: str | None = setting(None, "An export of the IEA's Global EV Data Explorer, whose regions become fleets.")


@attrs.frozen
class EconomicsSettings:
    holding_rate: NonNegative = setting(0.25, "A year in stock costs this share of a material's value (ρ).")
    resale_rate: Share = setting(0.7, "A sale brings this share of a material's value (η).")
    markup: NonNegative = setting(1.0, "Multiplies what plants pay for reagents, precursors and utilities.")
    recovered_values: Literal["virgin", "recovered"] = setting(
        "recovered", "Which price values a recovered material that has both. The paper takes `virgin`."
    )


@attrs.frozen
class Exclusions:
    exclude: Sequence[str] = setting((), "Names to leave out.")


@attrs.frozen(kw_only=True)
class Settings:
    format_version: int = setting(FORMAT_VERSION, "The version of this format.")
    title: str = setting("", "Heads the summary and the report. Default: the file's name.")
    data: str = setting(
        "paper", "`paper`, `outlook-2026`, `us-sites`, or a folder or workbook that holds a whole data set."
    )
    tables: object = setting({}, "Tables to replace: a file or a list of rows for each, or one folder or workbook.")
    rows: object = setting({}, "Rows to replace or add, given in the same ways.")
    scale: object = setting(
        {}, 'Factors on a table\'s figures, by its key columns: `zone_costs.China.labor = 1.2`. `"*"` matches all.'
    )
    zones: Mapping[str, ZoneSettings] = setting({}, "One table for each zone.")
    horizon: Horizon = attrs.field(metadata={"about": "The built-in data sets bring their own."})
    tree: TreeSettings = TreeSettings()
    market: MarketSettings = MarketSettings()
    economics: EconomicsSettings = EconomicsSettings()
    network: NetworkSettings = NetworkSettings()
    investment: Investment = Investment()
    risk: MeanCVaR | None = None
    solver: Solver = Solver()
    facilities: Exclusions = Exclusions()
    chemistries: Exclusions = Exclusions()
    policies: Sequence[Policy] = setting((), "One `[[policies]]` table for each, with its `kind`.")
    frictions: Sequence[Friction] = setting((), "One `[[frictions]]` table for each, with its `kind`.")
    learning: Sequence[Learning] = setting((), "One `[[learning]]` table for each technology that learns.")


def read_toml(path: Path) -> TomlTable:
    text = re.sub(r"\r+\n?", "\n", decode(read_bytes(path)))
    # A Windows path in double quotes is meant as typed: in "data\new.csv", \n is no line break.
    windows_path = r'"[^"\n]*\.(?:csv|tsv|txt|xlsx|xlsm|xls|ods)"|^(?:data|rows|tables)\s*=\s*"[^"\n]*"'
    text = re.sub(windows_path, lambda found: re.sub(r"\\+", "/", found[0]), text, flags=re.IGNORECASE | re.MULTILINE)
    text = re.sub("\xa0*=\xa0+|\xa0+=", " = ", text)  # no-break spaces, pasted from a page
    try:
        return _parse_toml(text)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except ValueError as error:  # TOML's own, or Python's for a number of thousands of digits
        hint = "text needs straight quotes, decimals need a point, and a key may stand only once"
        raise InputError(f"{path}: is not valid TOML: {error}; {hint}") from None


def _parse_toml(text: str) -> TomlTable:
    """The depth is checked first, since tomllib recurses on brackets, and takes quadratic time on a dotted key."""
    bare = _STRINGS_AND_COMMENTS.sub("x", text)
    depths = itertools.accumulate(1 if bracket in "[{" else -1 for bracket in re.findall(r"[][{}]", bare))
    dots = (part.count(".") for part in re.split(r"[=,\n]", bare))
    if max(depths, default=0) > MOST_LEVELS or max(dots) > MOST_LEVELS:
        raise InputError(TOO_DEEP)
    raw = tomllib.loads(text)
    _require_shallow(raw)
    return raw


def _require_shallow(value: object, level: int = 0) -> None:
    if level > MOST_LEVELS:
        raise InputError(TOO_DEEP)
    for inner in value.values() if isinstance(value, Mapping) else value if isinstance(value, list | tuple) else ():
        _require_shallow(inner, level + 1)


class SettingsBuilder:
    """Makes objects of tables of settings. A wrong setting is reported in `faults`, and its default stands in."""

    def __init__(self) -> None:
        self.faults = Faults()
        self.rejected: set[str] = set()  # the dotted keys of values of the wrong type or range

    def settings(self, raw: Mapping[str, object]) -> Settings:
        """None stands in for a horizon that is wrong or missing, so that the other settings can be checked too."""
        arguments = self._arguments(Settings, raw, "")
        return Settings(horizon=arguments.pop("horizon", None), **arguments)

    def value(self, kind: object, raw: object, key: str) -> object:
        """As the annotation `kind` asks for it, or None if it cannot be had."""
        if kind == MeanCVaR | None:
            return None if raw is None else self._object(MeanCVaR, raw, key)
        if isinstance(kind, type) and attrs.has(kind):
            return self._object(kind, raw, key)
        inner = (typing.get_args(kind) or [None])[-1]
        if isinstance(inner, type) and attrs.has(inner):
            if typing.get_origin(kind) is Mapping and isinstance(raw, Mapping):
                return {name: self._object(inner, item, f"{key}.{name}") or inner() for name, item in raw.items()}
            if typing.get_origin(kind) is Sequence and isinstance(raw, list | tuple):
                items = (self._object(inner, entry, f"{key}.{_label(key, entry, i)}") for i, entry in enumerate(raw))
                return list(filter(None, items))
            form = f"[{key}.NAME]" if typing.get_origin(kind) is Mapping else f"[[{key}]]"
            self.faults.append(f"{key}: write each one as a table under {form}")
            return None
        if faults := list(value_faults(key, raw, kind)):
            self.faults += faults
            self.rejected.add(key)
            return None
        return raw

    def _object(self, cls: type, raw: object, key: str) -> object:
        if isinstance(raw, cls):
            return raw
        if not isinstance(raw, Mapping):
            self.faults.append(f"{key} must be a table of settings, not {raw!r}")
            return None
        if issubclass(cls, Scoped):
            kinds, raw = cls.kinds(), dict(raw)
            kind = raw.pop("kind", None)
            if not isinstance(kind, type) and str(kind) not in kinds:
                fault = unknown("kind", kind, kinds) if kind else f"give a kind: {', '.join(kinds)}"
                self.faults.append(f"{key}: {fault}")
                return None
            cls = kind if isinstance(kind, type) else kinds[kind]
        known_faults, arguments = len(self.faults), self._arguments(cls, raw, key)
        if cls is Learning and len(self.faults) > known_faults:  # without what was wrong, the rest would not add up
            return None
        try:
            return cls(**arguments) if set(_required(cls)) <= set(arguments) else None
        except InputError as error:
            faults = error.bare_faults if error.subject == cls.__name__ else error.faults  # the key names the class
            self.faults += (f"{key}: {fault}" for fault in faults)
            return None

    def _arguments(self, cls: type, raw: Mapping[str, object], key: str) -> dict[str, Any]:
        fields, prefix, arguments = attrs.fields_dict(cls), f"{key}." if key else "", {}
        for name, given in raw.items():
            if name not in fields:
                self.faults.append(f"{key + ': ' if key else ''}{unknown('key', name, fields)}")
            elif (value := self.value(annotations_of(cls).get(name, object), given, prefix + name)) is not None:
                arguments[name] = value
        self.faults += (f"{prefix}{name} is missing; add it" for name in _required(cls) if name not in raw)
        return arguments


def _label(key: str, entry: object, position: int) -> object:
    """What a message calls an entry of a list."""
    return entry.get("name", position) if NAMED_BY.get(key) == "name" and isinstance(entry, Mapping) else position


def _required(cls: type) -> list[str]:
    return [field.name for field in attrs.fields(cls) if field.default is attrs.NOTHING]


def rebuilt(raw: Mapping[str, object]) -> dict[str, Any]:
    """Some top-level settings, checked and turned into objects."""
    builder = SettingsBuilder()
    values = {key: builder.value(annotations_of(Settings)[key], value, key) for key, value in raw.items()}
    builder.faults.raise_any()
    return values


def merged(defaults: TomlTable, raw: TomlTable) -> TomlTable:
    result = defaults | raw
    for key, value in raw.items():
        if isinstance(value, dict) and isinstance(defaults.get(key), dict):
            result[key] = merged(defaults[key], value)
    return result


def changed(raw: Mapping[str, object], changes: Mapping[str, object]) -> TomlTable:
    """A copy with dotted keys set. An entry of a list is named by its position from 0, or as in `NAMED_BY`."""
    faults, result = Faults(), dict(raw)
    for key, value in changes.items():
        with faults.gather(f"{key:.100}"):
            _require_shallow(value, len(key_parts(key)))
            result = _set(result, key_parts(key), value.item() if isinstance(value, np.generic) else value)
    faults.raise_any()
    return result


def _set(container: object, parts: Sequence[str], value: object, key: str = "") -> Any:
    """`key` is that of the container itself."""
    if not parts:
        return value
    part, rest = parts[0], parts[1:]
    if isinstance(container, Scoped):
        container = {"kind": type(container), **attrs.asdict(container, recurse=False)}
    if container is None:
        container = {}
    if isinstance(container, Solver | Investment | MeanCVaR | Learning | LearningCurve):
        container = attrs.asdict(container, filter=lambda _, value: value is not None)
    if isinstance(container, list | tuple):
        field = NAMED_BY.get(key, "kind")
        given = (item.get(field) if isinstance(item, Mapping) else getattr(item, field, None) for item in container)
        kinds = [getattr(kind, "kind", kind) for kind in given]  # a table may give its kind as a class
        if kinds.count(part) > 1:
            raise InputError(f"there are {kinds.count(part)} of {field} {part!r}; name one by its position, from 0")
        if part.isdecimal() and int(part) >= len(container):
            raise InputError(f"there is no entry {part}; positions start at 0, and the list has {len(container)}")
        if not part.isdecimal() and part not in kinds:
            if key == "curves":
                raise InputError(unknown("curve", part, map(str, kinds)))
            if key == "learning" and not rest:
                raise InputError(f"name the table by its facility or its position first, as in learning.0.{part}")
            return [*container, _set({field: part}, rest, value)]
        position = int(part) if part.isdecimal() else kinds.index(part)
        return [_set(entry, rest, value) if i == position else entry for i, entry in enumerate(container)]
    if not isinstance(container, Mapping):
        raise InputError(f"{part!r} cannot be set inside the value {container!r}; set that value whole")
    return {
        **container,
        part: _set(container.get(part, [] if part in NAMED_BY and key != "scale" else {}), rest, value, part),
    }


def parse_value(text: str) -> Any:
    """A value from the command line: TOML if it is that, and text otherwise."""
    text = text.strip()
    try:
        return text if "\\" in text else _parse_toml(f"value = {text}")["value"]
    except InputError as error:
        raise InputError(f"the value {text[:40]}... {error}") from None
    except ValueError:
        if text.startswith("[") and text.endswith("]") and "{" not in text:  # the shell took the quotes
            return [parse_value(item) for item in text[1:-1].split(",")]
        return text
