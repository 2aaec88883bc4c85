"""A study's objects as JSON and back. Only known classes are ever built; nothing in a file is executed."""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any

import attrs

import battopt.levers  # noqa: F401  (it defines the kinds)
from battopt.domain.chain import SupplyChain
from battopt.domain.facilities import CostCurve, Facility
from battopt.domain.horizon import Horizon
from battopt.domain.materials import Chemistry, Footprint, Material, Recipe
from battopt.domain.plan import Plan
from battopt.domain.policy import Policy
from battopt.domain.processes import CathodeProcess, Conversion, RecyclingProcess
from battopt.domain.zones import Lane, Utility, Zone
from battopt.errors import InputError
from battopt.files.readers.table import Origin, Place, Row
from battopt.rollout.frictions import Friction
from battopt.uncertainty.fleet import Fleet
from battopt.uncertainty.market import Market, MarketTree, PriceBand
from battopt.uncertainty.node import Drivers, ScenarioNode, Yearly
from battopt.uncertainty.tree import ScenarioTree

CLASSES: dict[str, Any] = {
    cls.__name__: cls
    for cls in (
        *(SupplyChain, Zone, Lane, Utility, Material, Chemistry, Footprint, Recipe, Facility, CostCurve, Horizon, Plan),
        *(
            RecyclingProcess,
            CathodeProcess,
            Conversion,
            Fleet,
            Market,
            MarketTree,
            PriceBand,
            ScenarioTree,
            ScenarioNode,
            Drivers,
        ),
    )
}


@attrs.frozen(kw_only=True, repr=False)
class MissingPolicy(Policy):
    """Stands in for a user's policy whose class is not imported. The saved figures open, but nothing can be solved."""

    saved: str

    def prepare(self, year: object) -> None:
        raise InputError(
            f"the study uses the policy {self!r}, which is not built in; import or define its class before loading"
        )

    add_to_plan = prepare  # type: ignore[assignment]

    def __repr__(self) -> str:
        return json.loads(self.saved)["repr"]


def to_json(value: Any) -> Any:
    if isinstance(value, MissingPolicy):
        return json.loads(value.saved)
    if isinstance(value, Policy):
        head = {"$type": "Policy", "kind": _kind(type(value)), "repr": repr(value)}
        try:
            return (
                head | {"fields": _fields(value)} if "__attrs_attrs__" in vars(type(value)) or not vars(value) else head
            )
        except InputError:  # it holds something that is not data, such as a function
            return head
    if isinstance(value, Friction):
        return {"$type": "Friction", "kind": value.kind, "fields": _fields(value)}
    if CLASSES.get(type(value).__name__) is type(value):
        return {
            "$type": type(value).__name__,
            "fields": value._asdict() if isinstance(value, Drivers) else _fields(value),
        }
    if isinstance(value, Row):
        return {"$type": "Row", "place": str(value.place), "fields": dict(value)}
    if isinstance(value, Yearly):
        return to_json({key: column.tolist() for key, column in value.items()})
    if isinstance(value, Mapping):
        if all(isinstance(key, str) and key != "$type" for key in value):
            return {key: to_json(item) for key, item in value.items()}
        return {"$type": "pairs", "pairs": [[to_json(key), to_json(item)] for key, item in value.items()]}
    if isinstance(value, list | tuple):
        return [to_json(item) for item in value]
    if value is None or isinstance(value, str | int | float):
        return value
    raise InputError(f"{value!r:.60} cannot be saved; a study may hold only battopt's own classes and policies")


def from_json(value: Any) -> Any:
    if isinstance(value, list):
        return [from_json(item) for item in value]
    if not isinstance(value, dict):
        return value
    name = value.get("$type")
    if name is None:
        return {key: from_json(item) for key, item in value.items()}
    if name == "pairs":
        return {tuple(key) if isinstance(key, list) else key: from_json(item) for key, item in value["pairs"]}
    if name == "Row":
        return Row(value["fields"], _place_of(value["fields"], value["place"]))
    if name == "Policy":
        classes = {_kind(cls): cls for cls in Policy.subclasses()}
        if value["kind"] not in classes or "fields" not in value:
            return MissingPolicy(saved=json.dumps(value))
        cls: Any = classes[value["kind"]]
    else:
        cls = Friction.kinds()[value["kind"]] if name == "Friction" else CLASSES[name]
    return cls(**from_json(value["fields"]))


def _place_of(cells: Mapping[str, object], text: str) -> Place:
    """A row's place is stored as messages quote it, and its origin shows only in that wording."""
    region = f"region {cells.get('fleet')}"
    if cells.get("source") == "iea" and text.endswith(f", {region}"):
        return Place(text.removesuffix(f", {region}"), region, Origin.IEA_EXPORT)
    table, _, row = text.rpartition(", ")
    return Place(table, row, Origin.BUILT_IN if table.startswith("data set '") else Origin.USER)


def _kind(cls: type[Policy]) -> str:
    return vars(cls).get("kind") or cls.__qualname__


def _fields(value: Any) -> dict[str, Any]:
    return {field.alias: to_json(getattr(value, field.name)) for field in attrs.fields(type(value)) if field.init}
