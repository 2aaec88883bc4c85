"""An MkDocs hook that writes the reference pages from the code, wherever a page has <!-- generated: name -->."""

import functools
import importlib
import inspect
import json
import re
import typing

import attrs
import typer

import battopt
from battopt.cli.commands import app
from battopt.domain.checked import annotations_of
from battopt.domain.year import KINDS
from battopt.files.schema import PLAN, TABLES
from battopt.files.settings import Settings
from battopt.rollout.audit import CHECKS
from battopt.rollout.frictions import Friction

# Objects that users are handed and never import.
HANDED = {
    "results.explanation": "Explanation",
    "solve.accounts": "Accounts",
    "domain.year": "Year",
    "model.plan": "PlanModel",
    "rollout.operators": "Known",
    "uncertainty.path": "ScenarioPath",
    "report.solution_plots": "SolutionPlots",
    "report.rollout_plots": "RolloutPlots",
    "report.comparison_plots": "ComparisonPlots",
    "report.study_plots": "StudyPlots",
}
# For these classes the public members are those listed. Their others serve the package, and may change.
ONLY = {
    "Study": "with_policy with_friction with_settings solve evaluate simulate read_plan to_pyomo check scenario_inputs "
    "sweep sensitivity policy_frontier emissions_frontier plot",
    "SupplyChain": "zone chemistry material facility",
    "Facility": "annual_cost_usd plant_cost plants split",
    "RecyclingProcess": "margin_usd_per_kg variable_cost_usd_per_kg",
    "CostCurve": "from_investment",
    "Horizon": "years periods stages discount",
    "Plan": "installed_t to_frame",
    "Policy": "add_to add_to_plan adjust capacity_forced_t covers",
    "OperatingPolicy": "decide",
    "Sampler": "path",
    "Stress": "apply",
    "Year": "number supply_t demand_t price_usd_per_t value_usd_per_t capacity_t total charge limit withdraw",
    "PlanModel": "capacity_t limit",
    "ScenarioPath": "to_frame",
}
OPEN = {"Solution", "Rollout", "Comparison", *HANDED.values()} - set(ONLY)


def public_objects():
    for module, prefix in (battopt, "battopt"), (battopt.sim, "sim"):
        yield from ((f"{prefix}.{name}", getattr(module, name)) for name in module.__all__ if name != "sim")
    for module, name in HANDED.items():
        yield name, getattr(importlib.import_module(f"battopt.{module}"), name)


def members(owner):
    listed = ONLY.get(owner.__name__, "").split()
    names = [name for name in dir(owner) if name[0] != "_" and name != "of"] if owner.__name__ in OPEN else listed
    return [(name, getattr(owner, name)) for name in names]


def settings_of(cls, prefix=""):
    for field in attrs.fields(cls):
        kind = annotations_of(cls)[field.name]
        inner = (typing.get_args(kind) or [None])[-1]
        if attrs.has(kind):
            yield from settings_of(kind, f"{prefix}{field.name}.")
        elif field.name == "zones":
            yield from settings_of(inner, "zones.NAME.")
        else:
            yield prefix + field.name, field.default, field.metadata.get("about", "")


def _call(function):
    shown = inspect.signature(function)
    kept = [
        own.replace(annotation=own.empty) for name, own in shown.parameters.items() if name not in ("self", "source")
    ]
    return re.sub(r"=(_Nothing\.)?NOTHING", "={}", str(shown.replace(parameters=kept, return_annotation=shown.empty)))


def _prose(own):
    """The docstring, with any equations after a blank line set as code."""
    parts = (inspect.getdoc(own) or "").split("\n\n")
    return "\n\n".join(
        f"```text\n{p}\n```" if re.search(r"^[^`\n]* (=|<=|>=) [^`\n]*$", p, re.M) and "." not in p else p
        for p in parts
    )


def _table(headings, rows):
    lines = [headings, ["---"] * len(headings), *rows]
    return "\n".join("| " + " | ".join(" ".join(str(cell).split()) for cell in line) + " |" for line in lines)


def _default(value):
    return (
        "" if value in (None, attrs.NOTHING, (), "") or isinstance(value, attrs.Factory) else f"`{json.dumps(value)}`"
    )


def api():
    for name, own in public_objects():
        callable_by_users = inspect.isfunction(own) or (attrs.has(own) and "." in name)
        yield f"## {name}\n\n" + (f"`{name}{_call(own)}`\n\n" if callable_by_users else "") + _prose(own)
        for member, value in members(own):
            is_method = inspect.isroutine(value) and not isinstance(value, functools.cached_property)
            text = inspect.getdoc(value) or ""
            yield f"- **`{member}{_call(value) if is_method else ''}`** {' '.join(text.split())}"


def settings():
    yield _table(
        ["Key", "Default", "Meaning"], [(f"`{key}`", _default(own), about) for key, own, about in settings_of(Settings)]
    )


def _kinds(base):
    rows = []
    for kind, cls in base.kinds().items():
        fields = [field for field in attrs.fields(cls) if field.name not in ("zone", "from_year", "to_year")]
        keys = ", ".join(f"**`{f.name}`**" if f.default is attrs.NOTHING else f"`{f.name}`" for f in fields)
        rows.append((f"`{kind}`", keys, inspect.getdoc(cls)))
    yield _table(["Kind", "Keys (bold: required)", "Meaning"], rows)


def tables():
    def column(own):
        return (
            f"`{own.name}`" + "?" * own.optional + (f" ({', '.join(own.choices)})" if 0 < len(own.choices) < 5 else "")
        )

    rows = [
        (f"`{t.name}`", *(", ".join(map(column, own)) for own in (t.keys, t.values)), t.about) for t in TABLES.values()
    ]
    yield _table(["Table", "Key columns", "Values", "Meaning"], rows)


def synonyms():
    tables = {}
    for table in PLAN, *TABLES.values():
        for column in *table.keys, *table.values:
            choices = [f"`{choice}`: {', '.join(others)}" for choice, others in column.choices.items() if others]
            if column.synonyms or choices:
                others = ". ".join(filter(None, [", ".join(column.synonyms), *choices]))
                tables.setdefault((column.name, others), []).append(table.name)
    rows = [(f"`{name}`", ", ".join(own), others) for (name, others), own in sorted(tables.items())]
    yield _table(["Column", "In", "Also headed"], rows)


def commands():
    for name, command in typer.main.get_command(app).commands.items():
        rows = [(f"`{own.opts[0]}`", getattr(own, "help", "") or "") for own in command.params]
        yield f"### battopt {name}\n\n{command.help}\n\n{_table(['Argument', 'Meaning'], rows)}"


PARTS = {
    "api": api,
    "settings": settings,
    "policies": lambda: _kinds(battopt.Policy),
    "frictions": lambda: _kinds(Friction),
    "tables": tables,
    "synonyms": synonyms,
    "commands": commands,
    "flows": lambda: [_table(["Kind", "Tonnes of"], [(f"`{kind}`", text) for kind, text in KINDS.items()])],
    "checks": lambda: [_table(["Check", "What must hold"], [(f"`{name}`", text) for name, text in CHECKS.items()])],
}


def on_page_markdown(markdown, **_):
    return re.sub(r"<!-- generated: (\w+) -->", lambda found: "\n\n".join(PARTS[found[1]]()), markdown)
