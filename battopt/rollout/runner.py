"""Runs paths in batches, on threads or a cluster, and boils each one down to a few arrays."""

from __future__ import annotations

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
from battopt.model.template import COST, ENERGY, GHG
from battopt.rollout import processes
from battopt.rollout.audit import audit, unmet
from battopt.rollout.ledger import Books, Rates, Violation
from battopt.rollout.operators import Hindsight, OperatingPolicy, Replay
from battopt.rollout.setting import Outlook, Setting
from battopt.rollout.world import World
from battopt.solve.workers import workers_for
from battopt.uncertainty.path import ScenarioPath
from battopt.uncertainty.samplers import Sampler

BATCH = 20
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
TOTALS = "cost_usd", "hindsight_cost_usd", "no_recycling_cost_usd", "energy_mj", "ghg_t_co2e", "violations"


class Batch(NamedTuple):
    names: list[str]
    digests: list[bytes]
    probabilities: list[float | None]
    totals: np.ndarray  # paths by TOTALS
    by_zone: np.ndarray  # paths by zones by years by BY_ZONE
    throughput_t: np.ndarray  # paths by plants by years
    sums: dict[Flow, np.ndarray]  # by year, weighted by probability where there is one
    violations: list[tuple[Any, ...]]


class Runner:
    def __init__(self, setting: Setting, sampler: Sampler, operator: OperatingPolicy, seed: int) -> None:
        faults = Faults([*value_faults("sampler", sampler, Sampler), *value_faults("policy", operator, OperatingPolicy)])
        faults += value_faults("seed", seed, Natural)
        faults.raise_any()
        self.setting, self.sampler, self.operator, self.seed = setting, sampler, operator, seed
        self.futures, self.rates = sampler.prepare(setting.problem.futures), Rates(setting.chain)

    def count(self, paths: int | None) -> int:
        faults, available = Faults(value_faults("paths", paths, Count | None)), self.sampler.available(self.futures)
        faults.raise_any()
        if available is not None and paths not in (None, available):
            raise InputError(f"{type(self.sampler).__name__} has exactly {available:,} paths; leave out the number of paths")
        count, setting = available or paths or DEFAULT_PATHS, self.setting
        each = len(setting.horizon.years) * (len(setting.chain.zones) * len(BY_ZONE) + len(setting.installed_t))
        if count * each > MOST_FIGURES_KEPT:
            raise InputError(f"{count:,} paths are more than the limit of {MOST_FIGURES_KEPT // each:,} for this study; use fewer")
        return count

    def path(self, index: int) -> ScenarioPath:
        path = self.sampler.path(self.futures, index, np.random.default_rng([self.seed, index]))
        chain, years, who = self.setting.chain, self.setting.horizon.years, f"path {index} of {type(self.sampler).__name__}"
        if not isinstance(path, ScenarioPath):
            raise InputError(f"{who} is {path!r:.60}; return a ScenarioPath")
        for figure in FIGURES:
            table, items = getattr(path, figure), chain.metals if figure == "metal_usd_per_kg" else chain.chemistries
            if table.shape != (len(years), len(chain.zones), len(items)) or list(path.years) != list(years):
                raise InputError(f"{who} does not fit the study; {figure} needs a row for each year, and each zone and item")
            if not (np.isfinite(table) & (table >= 0)).all():
                raise InputError(f"{who} has a negative or non-finite {figure}; make every figure finite and at least 0")
        return path

    def simulate(self, index: int, traced: bool = False) -> World:
        world = World(self.setting, self.rates, self.path(index), (self.seed, index), traced)
        try:
            processes.run(world, self.operator)
        except InputError as error:
            raise type(error)(*(f"on {world.path.name}: {fault}" for fault in error.faults)) from None
        return world

    def _promised(self, world: World) -> list[Mapping[Flow, float] | None]:
        """The optimiser's own figures for each year, where the simulation should reproduce them."""
        setting = self.setting
        if setting.frictions or not isinstance(self.operator, Replay | Hindsight):
            return [None] * len(world.years)
        if isinstance(self.operator, Replay):
            table = setting.decisions.measures(world.path.nodes[-1])
        else:
            tiling, figures, solved, _ = world.memory[Outlook]
            table = tiling.measures(solved.x, setting.capacities, figures)
        return [dict(zip(setting.problem.templates.measures, row)) for row in table.tolist()]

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
        setting, zones, years = self.setting, self.setting.chain.zone_names, self.setting.horizon.years
        plants = {place: position for position, place in enumerate(setting.installed_t)}
        names, digests, probabilities, totals, violations = [], [], [], [], []
        by_zone = np.zeros((len(indices), len(zones), len(years), len(BY_ZONE)), dtype=np.float32)
        throughput = np.zeros((len(indices), len(plants), len(years)), dtype=np.float32)
        sums: list[dict[str, dict[Any, float]]] = [defaultdict(lambda: defaultdict(float)) for _ in years]
        for position, index in enumerate(indices):
            world = self.simulate(index)
            weight = 1.0 if world.path.probability is None else world.path.probability
            found: list[Violation] = []
            for books, promised, year_sums in zip(world.years, self._promised(world), sums):
                found += sorted(audit(books, promised))
                entries = _entries(books)
                for kind, own in entries.items():
                    kept = year_sums[kind]
                    for place, amount in own.items():
                        kept[place] += weight * amount
                table = [[0.0] * len(BY_ZONE) for _ in zones]
                for column, kind in enumerate(BY_ZONE):
                    for place, amount in entries.get(kind, {}).items():
                        table[zones[place[0]]][column] += amount
                by_zone[position, :, books.row] = table
                for (zone, _, facility), tonnes in (*entries["recycled"].items(), *entries["cathode_output"].items()):
                    throughput[position, plants[zone, facility], books.row] += tonnes
            cost = sum(setting.horizon.discount(books.number) * sum(books.costs_usd.values()) for books in world.years)
            impacts = (sum(sum(getattr(books, name).values()) for books in world.years) for name in (ENERGY, GHG))
            totals.append([cost + setting.planning_cost_usd, *self._benchmarks(world), *impacts, len(found)])
            names.append(world.path.name)
            digests.append(world.path.digest())
            probabilities.append(world.path.probability)
            violations += [(world.path.name, *violation) for violation in found[:MOST_VIOLATIONS_KEPT]]
        by_flow: dict[Flow, np.ndarray] = defaultdict(lambda: np.zeros(len(years)))
        for row, year_sums in enumerate(sums):
            for kind, own in year_sums.items():
                for place, amount in own.items():
                    by_flow[Flow(kind, *place)][row] = amount
        return Batch(names, digests, probabilities, np.array(totals), by_zone, throughput, dict(by_flow), violations)


def _entries(books: Books) -> dict[str, Mapping[Any, float]]:
    short: dict[tuple[str, str, str], float] = defaultdict(float)
    for flow, ordered, done in unmet(books):
        if ordered - done > books.ledger.setting.tolerance_t:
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
    paths_digest: str


def roll_out(
    runner: Runner, paths: int | None, threads: int | None, cluster: Any, progress: Callable[[int, int], None] | None
) -> Outcome:
    count, sums, batches = runner.count(paths), defaultdict(float), []  # type: ignore[var-annotated]
    tasks = (range(start, min(start + BATCH, count)) for start in range(0, count, BATCH))
    with workers_for([runner], threads, cluster) as workers:
        for batch in workers.stream(Runner.batch, tasks):
            for flow, by_year in batch.sums.items():
                sums[flow] += by_year
            batches.append(batch._replace(sums={}))
            if progress:
                progress(min(len(batches) * BATCH, count), count)
    probabilities = [p for batch in batches for p in batch.probabilities]
    weights = np.array([1.0 if p is None else p for p in probabilities])
    measures = sorted(sums)
    return Outcome(
        [name for batch in batches for name in batch.names],
        weights / weights.sum(),
        None not in probabilities and runner.sampler.available(runner.futures) is not None,
        *(np.concatenate([getattr(batch, part) for batch in batches]) for part in ("totals", "by_zone", "throughput_t")),
        measures,
        np.column_stack([sums[flow] for flow in measures]) / weights.sum(),
        [violation for batch in batches for violation in batch.violations],
        runner.sampler.describe(runner.futures),
        repr(runner.operator) if attrs.has(type(runner.operator)) else type(runner.operator).__name__,
        runner.seed,
        hashlib.sha256(b"".join(digest for batch in batches for digest in batch.digests)).hexdigest(),
    )
