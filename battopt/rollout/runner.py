"""Runs paths in batches, on threads or a cluster, and boils each one down to a few arrays."""

from __future__ import annotations

import functools
import hashlib
import math
from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import attrs
import numpy as np

from battopt.domain.checked import Count, Natural, value_faults
from battopt.domain.conditions import FIGURES
from battopt.domain.year import Flow
from battopt.errors import Faults, InfeasibleError, InputError
from battopt.model.problem import Problem
from battopt.model.template import COST, ENERGY, GHG
from battopt.rollout import actors
from battopt.rollout.audit import audit, unmet
from battopt.rollout.experiment import Outlook, Setting
from battopt.rollout.ledger import Books, Rates, Violation
from battopt.rollout.operators import Hindsight, OperatingPolicy, Replay
from battopt.rollout.simulation import Event, World
from battopt.solve.workers import workers_for
from battopt.uncertainty.samplers import Sampler
from battopt.uncertainty.scenario_path import ScenarioPath

BATCH = 10
DEFAULT_PATHS = 1000
MOST_FIGURES_KEPT = 500_000_000  # over all paths, at 4 bytes each
MOST_VIOLATIONS_KEPT = 100  # for each path; all are counted
BY_ZONE = (
    "retired_stock",
    "material_stock",
    "in_transit",
    "overflow",
    "cathode_needed",
    "cathode_reused",
    "cathode_recycled",
    "content_shortfall",
    "unmet_orders",
    ENERGY,
    GHG,
)
BOOKKEEPING = {"received", "metal_shipped", "cathode_recycled"}  # entries that no table shows as flows
TOTALS = "cost_usd", "hindsight_cost_usd", "no_recycling_cost_usd", "energy_mj", "ghg_t_co2e", "violations"


Sums = dict[str, dict[Any, float]]  # by kind of flow, then by place


class Record(NamedTuple):
    """All that is kept of one path."""

    name: str
    digest: bytes
    fingerprint: np.ndarray
    probability: float | None
    totals: np.ndarray  # as in TOTALS
    by_zone: np.ndarray  # zones by years by BY_ZONE
    throughput_t: np.ndarray  # plants by years
    violations: list[tuple[Any, ...]]


class Batch(NamedTuple):
    records: list[Record]
    sums: dict[Flow, np.ndarray]  # by year, weighted by probability where there is one


def require_room(paths: int, problem: Problem, plants: int) -> None:
    """`plants` counts the pairs of a zone and a facility that have capacity."""
    most = MOST_FIGURES_KEPT // (len(problem.horizon.years) * (len(problem.chain.zones) * len(BY_ZONE) + plants))
    if paths > most:
        raise InputError(f"{paths:,} paths are more than the limit of {most:,} for this study; use fewer")


class Runner:
    def __init__(self, setting: Setting, sampler: Sampler, operator: OperatingPolicy, seed: int) -> None:
        faults = Faults(
            [*value_faults("sampler", sampler, Sampler), *value_faults("policy", operator, OperatingPolicy)]
        )
        faults += value_faults("seed", seed, Natural)
        faults.raise_any()
        self.setting, self.sampler, self.operator, self.seed = setting, sampler, operator, seed
        self.futures, self.rates = sampler.prepare(setting.problem.futures), Rates(setting.chain)

    def count(self, paths: int | None) -> int:
        faults, available = (Faults(value_faults("paths", paths, Count | None)), self.sampler.available(self.futures))
        faults.raise_any()
        if available is not None and paths not in (None, available):
            raise InputError(
                f"{type(self.sampler).__name__} has exactly {available:,} paths; leave out the number of paths"
            )
        count = available or paths or DEFAULT_PATHS
        require_room(count, self.setting.problem, len(self.setting.installed_t))
        return count

    def path(self, index: int) -> ScenarioPath:
        path = self.sampler.path(self.futures, index, np.random.default_rng([self.seed, index]))
        chain, years, who = (
            self.setting.chain,
            self.setting.horizon.years,
            f"path {index} of {type(self.sampler).__name__}",
        )
        if not isinstance(path, ScenarioPath):
            raise InputError(f"{who} is {path!r:.60}; return a ScenarioPath")
        for figure in FIGURES:
            table, items = (getattr(path, figure), chain.metals if figure == "metal_usd_per_kg" else chain.chemistries)
            if table.shape != (len(years), len(chain.zones), len(items)) or list(path.years) != list(years):
                raise InputError(
                    f"{who} does not fit the study; {figure} needs a row for each year, and each zone and item"
                )
            if not (np.isfinite(table) & (table >= 0)).all():
                raise InputError(
                    f"{who} has a negative or non-finite {figure}; make every figure finite and at least 0"
                )
        return path

    def _run(self, world: World, review: Callable[[Books], None]) -> None:
        try:
            actors.run(world, self.operator, review)
        except InputError as error:
            raise type(error)(*(f"on {world.path.name}: {fault}" for fault in error.faults)) from None

    def trace(self, index: int) -> list[Event] | None:
        world = World(self.setting, self.rates, self.path(index), (self.seed, index), traced=True)
        self._run(world, lambda books: None)
        return world.events

    def _promised(self, world: World) -> list[list[float]] | None:
        """The optimiser's own measures for each year, where the simulation should reproduce them."""
        if self.setting.frictions or not isinstance(self.operator, Replay | Hindsight):
            return None
        if isinstance(self.operator, Replay):
            return self.setting.decisions.measures(world.path.nodes[-1]).tolist()
        tiling, figures, solved, _ = world.memory[Outlook]
        return tiling.measures(solved.x, self.setting.capacities, figures).tolist()

    def _benchmarks(self, world: World) -> tuple[float, float]:
        """The path's cost with perfect hindsight, and with nothing built. Not a number where a policy forbids it."""
        setting, first_year, costs = self.setting, self.setting.horizon.first_year, [math.nan, math.nan]
        first = world.memory.get(Outlook)
        basis = first.solved.basis if first and first.tiling.shape.years.start == first_year else None
        try:
            best = setting.look_ahead(world.path, first_year, {}, basis=basis)
            costs[0] = best.cost_usd + setting.planning_cost_usd
            if setting.problem.policies:
                costs[1] = setting.look_ahead(world.path, first_year, {}, built=False).cost_usd
            else:
                costs[1] = best.tiling.costs(best.figures).constant
        except InfeasibleError:
            pass
        return costs[0], costs[1]

    def batch(self, indices: range) -> Batch:
        years = self.setting.horizon.years
        sums: list[Sums] = [defaultdict(lambda: defaultdict(float)) for _ in years]
        records = [self._record(index, sums) for index in indices]
        by_flow: dict[Flow, np.ndarray] = defaultdict(lambda: np.zeros(len(years)))
        for row, year_sums in enumerate(sums):
            for kind, own in year_sums.items():
                for place, amount in own.items():
                    by_flow[Flow(kind, *place)][row] = amount
        return Batch(records, dict(by_flow))

    def _record(self, index: int, sums: list[Sums]) -> Record:
        """Run one path, and add its flows to `sums`. Each year's books are audited and dropped as they close."""
        setting, zones, years = self.setting, self.setting.chain.zone_names, self.setting.horizon.years
        world, plants = (World(setting, self.rates, self.path(index), (self.seed, index)), list(setting.installed_t))
        weight = 1.0 if world.path.probability is None else world.path.probability
        promises = functools.cache(lambda: self._promised(world))
        by_zone = np.zeros((len(zones), len(years), len(BY_ZONE)), dtype=np.float32)
        throughput, totals = np.zeros((len(plants), len(years)), dtype=np.float32), np.zeros(3)
        found: list[Violation] = []

        def review(books: Books) -> None:
            table = promises()
            found.extend(
                sorted(audit(books, dict(zip(setting.problem.templates.measures, table[books.row])) if table else None))
            )
            entries, by_kind = _entries(books), [[0.0] * len(BY_ZONE) for _ in zones]
            for kind in entries.keys() - BOOKKEEPING:
                kept = sums[books.row][kind]
                for place, amount in entries[kind].items():
                    kept[place] += weight * amount
            for column, kind in enumerate(BY_ZONE):
                for place, amount in entries.get(kind, {}).items():
                    by_kind[zones[place[0]]][column] += amount
            by_zone[:, books.row] = by_kind
            throughput[:, books.row] = [books.throughput_t.get(plant, 0.0) for plant in plants]
            cost = setting.horizon.discount(books.number) * sum(books.costs_usd.values())
            totals[:] += cost, sum(books.energy_mj.values()), sum(books.ghg_t_co2e.values())

        self._run(world, review)
        path, figures = (
            world.path,
            [totals[0] + setting.planning_cost_usd, *self._benchmarks(world), *totals[1:], len(found)],
        )
        violations = [(path.name, *violation) for violation in found[:MOST_VIOLATIONS_KEPT]]
        identity = path.name, path.digest_of_totals(), path.fingerprint()
        return Record(*identity, path.probability, np.array(figures), by_zone, throughput, violations)


def _entries(books: Books) -> dict[str, Mapping[Any, float]]:
    short: dict[tuple[str, str, str], float] = defaultdict(float)
    for flow, ordered, done in unmet(books):
        if ordered - done > books.tolerance_t:
            short[flow.zone, flow.kind, ""] += ordered - done
    return books.flows | {  # type: ignore[operator]
        "unmet_orders": short,
        COST: {(zone, term, ""): usd for (term, zone), usd in books.costs_usd.items()},
        ENERGY: {(zone, "", ""): amount for zone, amount in books.energy_mj.items()},
        GHG: {(zone, "", ""): amount for zone, amount in books.ghg_t_co2e.items()},
    }


@attrs.frozen(eq=False)
class Outcome:
    """All paths of a rollout. `exact` tells that they are a whole distribution and not a sample."""

    names: list[str]
    weights: np.ndarray
    exact: bool
    totals: np.ndarray
    by_zone: np.ndarray
    throughput_t: np.ndarray
    measures: list[Flow]
    means: np.ndarray  # years by measures
    violations: list[tuple[Any, ...]]
    sampler: str
    policy: str
    seed: int
    paths_digest: str  # of each path's totals only
    fingerprints: np.ndarray | None = None  # by path; a saved rollout may have none


def roll_out(
    runner: Runner, paths: int | None, threads: int | None, cluster: Any, progress: Callable[[int, int], None]
) -> Outcome:
    count = runner.count(paths)
    records: list[Record] = []
    sums: dict[Flow, Any] = defaultdict(float)
    tasks = (range(start, min(start + BATCH, count)) for start in range(0, count, BATCH))
    with workers_for([runner], threads, cluster) as workers:
        for batch in workers.stream(Runner.batch, tasks):
            records += batch.records
            for flow, by_year in batch.sums.items():
                sums[flow] += by_year
            progress(len(records), count)
    names, digests, fingerprints, probabilities, totals, by_zone, throughput, violations = zip(*records)
    weights, measures = np.array([1.0 if p is None else p for p in probabilities]), sorted(sums)
    return Outcome(
        names=list(names),
        weights=weights / weights.sum(),
        exact=None not in probabilities and runner.sampler.available(runner.futures) is not None,
        totals=np.stack(totals),
        by_zone=np.stack(by_zone),
        throughput_t=np.stack(throughput),
        measures=measures,
        means=np.column_stack([sums[flow] for flow in measures]) / weights.sum(),
        violations=[violation for own in violations for violation in own],
        sampler=runner.sampler.describe(runner.futures),
        policy=repr(runner.operator)
        if "__attrs_attrs__" in vars(type(runner.operator))
        else type(runner.operator).__name__,
        seed=runner.seed,
        paths_digest=hashlib.sha256(b"".join(digests)).hexdigest(),
        fingerprints=np.stack(fingerprints),
    )
