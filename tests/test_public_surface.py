"""What a release promises. A line may be added to the pinned file; none may be changed or removed.

`pytest tests/test_public_surface.py --pin` adds what is new.
"""

import inspect
import re

import attrs
import typer
from builders import DATA, lasting_workshop, workshop
from markets import four_years
from pilots import pilot
from reference import fields, members, public_objects, settings_of
from trees import adapting, block, town, wary

import battopt as bo
from battopt import metal_market, sim
from battopt.cli.commands import app
from battopt.files.schema import PLAN, TABLES
from battopt.files.settings import Settings
from battopt.metal_market.market_file import MarketFile
from battopt.metal_market.schema import MARKET_TABLES

PINNED = DATA / "public_surface.txt"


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
        is_tuple = inspect.isclass(own) and issubclass(own, tuple)
        yield from (f"{name}[{position}]: {field}" for position, field in enumerate(fields(own)) if is_tuple)
        yield from (f"{name}.{field}" for field in fields(own) if "." not in name and not is_tuple)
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
    for name, table in (solution.tables() | bo.compare({"a": solution}).tables()).items():
        yield from (f"{name}.csv: {column}" for column in table.columns)
    headline = solution.headline()
    yield from (f"summary.json: {key}" for key in [*headline, *(f"rollout.{key}" for key in headline["rollout"])])
    yield from market_surface()


def market_surface():
    yield from (f"market setting {key}" for key, _, _ in settings_of(MarketFile))
    for table in MARKET_TABLES.values():
        yield from (f"market table {table.name}: {column.name}" for column in table.columns)
    solution = alternation().market_solution
    for name, table in (solution.tables() | metal_market.load_market("platinum").solve(gap=1).tables()).items():
        yield from (f"market {name}.csv: {column}" for column in table.columns)
    for key, value in solution.headline().items():
        inner = [f"{key}.{name}" for name in value] if isinstance(value, dict) else [key]
        yield from (f"market summary.json: {name}" for name in inner)


def alternation():
    market = four_years(demand_t={"home": 30, "rest": 70}, last_year=2030)
    return metal_market.alternate(workshop(), market, progress=False)


def owner_of(line):
    return re.split(r"[.(]", line.removeprefix("battopt."))[0]


def test_the_public_surface_is_as_pinned(request):
    found, pinned = set(surface()), set(PINNED.read_text(encoding="utf-8").splitlines())
    assert sorted(pinned - found) == [], "released programs rely on these"
    if request.config.getoption("--pin"):
        PINNED.write_text("".join(f"{line}\n" for line in sorted(found)), encoding="utf-8", newline="\n")
        return
    # To export a new lever is deliberate enough. One that is pinned already gets no such leave.
    new_levers = {kind.__name__ for kind in bo.Policy.kinds().values()} - set(map(owner_of, pinned))
    new = (line for line in found - pinned if owner_of(line) not in new_levers)
    assert sorted(new) == [], "run with --pin if these are meant to be public"


def objects_in_use():
    """What a program gets back, and what its hooks are handed by the optimiser and by the rollout."""
    seen = []

    @attrs.frozen
    class Spy(bo.Policy):
        def add_to(self, year, zone):
            seen.append(year)

        def add_to_plan(self, plan):
            seen.append(plan)

        def adjust(self, conditions):
            seen.append(conditions)
            return conditions

    @attrs.frozen
    class Mishap(sim.Friction):
        def end_round(self, year, zone):
            seen.append(year)

    class Operator(sim.OperatingPolicy):
        def decide(self, known):
            seen.append(known)
            return {}

    class Sampler(sim.Sampler):
        def path(self, futures, index, rng):
            seen.append(futures)
            return futures.draw(rng)

    study = lasting_workshop().with_policy(Spy(), bo.RecycledContent(targets={"Co": {2030: 0.1}}, penalty_usd_per_kg=1))
    study = study.with_friction(Mishap())
    solution = study.solve(progress=seen.append)
    rollout = solution.simulate(1, sampler=Sampler(), policy=Operator())
    comparison, model, mill = bo.compare({"a": solution}), study.to_pyomo(linear=True), study.chain.facilities[0]
    seen += [study, study.chain, study.horizon, study.policies[0], mill, mill.process, mill.capital_cost]
    seen += [solution, solution.plan, solution.explain(), solution.compliance, solution.difference_from(solution)]
    seen += [solution.cash_flows, *study.chain.chemistries]
    seen += [rollout, comparison, bo.minimize_concave(model, model.concave_costs), bo.InputError()]
    seen += [Operator(), Sampler(), Mishap(), sim.Noise(1)]
    seen.append(study.search("title", (0, 1), measure="saving_usd", target=0, vary=lambda same, _: same))
    seen += [bo.SampledPrices(2030, {"Co": [[1.0]]}), bo.load_study("us-china-europe-2026").tree.price_model]

    class Investor(sim.Investor):
        def decide(self, prospect):
            seen.append(prospect)
            return prospect.expected

    adaptive = wary(adapting(town(), 1)).solve()
    adaptive.simulate(1, investor=Investor())
    seen += [
        Investor(),
        adaptive.plan,
        adaptive.study.investment,
        adaptive.study.risk,
        bo.minimize_on_tree([block(1, None, 1)]),
    ]
    learner = pilot().solve()
    seen += [learner.plan, *learner.study.learning]
    squeezed = alternation().market_solution
    seen += [squeezed, squeezed.market, squeezed.competitive, squeezed.plot, squeezed.price_path()]
    squeezed.market.solve(progress=seen.append)
    return [*seen, study.plot, solution.plot, rollout.plot, comparison.plot]


def has(instance, member):
    """One that does not apply, such as the rules of a fixed plan, says so."""
    try:
        return hasattr(instance, member)
    except bo.InputError:
        return True


def test_every_public_member_is_on_the_objects_in_use():
    in_use = objects_in_use()
    for name, owner in public_objects():
        if members(owner):
            instances = [instance for instance in in_use if isinstance(instance, owner)]
            assert instances, name
            for instance in instances:
                assert [member for member, _ in members(owner) if not has(instance, member)] == [], name


def test_every_public_name_is_documented():
    assert [name for name, own in public_objects() if not own.__doc__] == []
