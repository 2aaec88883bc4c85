"""What a release promises. A line may be added to the pinned file; none may be changed or removed."""

import inspect
import re
import sys

import attrs
import typer
from builders import DATA, workshop

import battopt as bo
from battopt.cli.commands import app
from battopt.files.schema import PLAN, TABLES
from battopt.files.settings import Settings

PINNED = DATA / "public_surface.txt"
sys.path.append(str(DATA.parent.parent / "docs"))
from reference import members, public_objects, settings_of  # noqa: E402


def signature(name, function):
    for position, own in enumerate(inspect.signature(function).parameters.values()):
        if own.name == "source":
            continue
        place = "keyword" if own.kind is own.KEYWORD_ONLY else position
        default = "" if own.default is own.empty else f"={own.default!r}"
        yield re.sub(r"=_Nothing.NOTHING|=NOTHING", "=empty", f"{name}({place}: {own.name}{default})")


def surface():
    for name, own in public_objects():
        yield name
        if inspect.isfunction(own) or (attrs.has(own) and name.count(".") and not inspect.isabstract(own)):
            yield from signature(name, own)
        for member, value in members(own):
            yield f"{name}.{member}"
            yield from signature(f"{name}.{member}", value) if inspect.isfunction(value) else ()
    for name, command in typer.main.get_command(app).commands.items():
        yield from (f"battopt {name} {parameter.opts[0]}" for parameter in command.params)
    yield from (f"setting {key}" for key, _, _ in settings_of(Settings))
    for table in *TABLES.values(), PLAN:
        yield from (f"table {table.name}: {column.name}" for column in table.columns)
    solution = workshop().with_policy(bo.RecycledContent(targets={"Co": {2030: 0.1}}, penalty_usd_per_kg=1)).solve()
    solution.audit, solution.rollout, solution.explanation = solution.replay(), solution.simulate(2), solution.explain()
    assert solution.compliance
    for name, table in (solution.tables() | bo.compare({"a": solution}).tables()).items():
        yield from (f"{name}.csv: {column}" for column in table.columns)
    headline = solution._headline()
    yield from (f"summary.json: {key}" for key in [*headline, *(f"rollout.{key}" for key in headline["rollout"])])


def test_the_public_surface_is_as_pinned():
    found, pinned = set(surface()), set(PINNED.read_text(encoding="utf-8").splitlines())
    assert sorted(pinned - found) == [], "released programs rely on these"
    assert sorted(found - pinned) == [], "add these to the pinned file if they are meant to be public"


def test_every_public_name_is_documented():
    assert [name for name, own in public_objects() if not own.__doc__] == []
