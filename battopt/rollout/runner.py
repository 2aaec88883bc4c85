"""Runs paths in batches, on threads or a cluster, and gathers them into one record."""

import contextlib
import functools
import hashlib
import math
from collections.abc import Callable
from typing import NamedTuple

import attrs
import numpy as np

from battopt.domain import Count, Measure, Natural, Plan
from battopt.domain.checked import value_faults
from battopt.domain.conditions import FIGURES
from battopt.errors import InfeasibleError, InputError, refuse
from battopt.model import Problem, VaryingCapacities
from battopt.results.rollout import Event, PathTotals, RolloutRecord
from battopt.rollout import actors
from battopt.rollout.experiment import Experiment
from battopt.rollout.ledger import Books
from battopt.rollout.operators import Hindsight, OperatingPolicy, Replay
from battopt.rollout.simulation import Simulation
from battopt.rollout.tally import BY_ZONE, Tally, WeightedSums
from battopt.solve.monitor import CountListener
from battopt.solve.workers import workers_for
from battopt.uncertainty.samplers import Sampler
from battopt.uncertainty.scenario_path import ScenarioPath

BATCH = 10  # paths in one task. It is fixed, so that sums do not depend on the number of workers
DEFAULT_PATHS = 1000  # the mean is then known to about 3% of the spread between paths
CURVE_STREAM = 0, 1  # ends the seed of a path's learning curve, which no friction's does
MOST_FIGURES_KEPT = 500_000_000  # over all paths, at 4 bytes each


class PathResult(NamedTuple):
    name: str
    digest: bytes
    fingerprint: np.ndarray
    probability: float | None
    tally: Tally
    hindsight_usd: float
    no_recycling_usd: float
    unbuilt_by_year_usd: np.ndarray  # known only where plants last
    capacity_t: np.ndarray
    curve: int


def require_few_paths(paths: int, problem: Problem, plants: int) -> None:
    """`plants` counts the pairs of a zone and a facility that have capacity."""
    most = MOST_FIGURES_KEPT // (len(problem.horizon.years) * (len(problem.chain.zones) * len(BY_ZONE) + plants))
    if paths > most:
        raise InputError(f"{paths:,} paths are more than the limit of {most:,} for this study; use fewer")


class Runner:
    def __init__(self, experiment: Experiment, sampler: Sampler, operator: OperatingPolicy, seed: int) -> None:
        faults = [*value_faults("sampler", sampler, Sampler), *value_faults("policy", operator, OperatingPolicy)]
        refuse([*faults, *value_faults("seed", seed, Natural)])
        self.experiment, self.sampler, self.operator, self.seed = experiment, sampler, operator, seed
        if isinstance(operator, Replay):
            experiment.on_tree.prepare()
        self.futures = sampler.prepare(experiment.problem.futures)
        # A list of paths with probabilities is a whole distribution. It stays one if each meets every learning curve.
        self.crossed = 1
        if experiment.learns and sampler.available(self.futures) and self._market_path(0).probability is not None:
            self.crossed = len(experiment.problem.curves)
        chain = experiment.chain
        has_choices = chain.existing_plants or any(zone.storage_limit_t != 0 for zone in chain.zones)  # even unbuilt
        self.unbuilt = experiment.unbuilt() if chain.lasting and has_choices else None

    def run(self, paths: int | None, threads: int | None, cluster: object, progress: CountListener) -> RolloutRecord:
        count = self._count(paths)
        results: list[PathResult] = []
        sums: dict[Measure, np.ndarray] = {}
        batches = [range(start, min(start + BATCH, count)) for start in range(0, count, BATCH)]
        with workers_for([self], threads, cluster) as workers:
            for batch, batch_sums in workers.stream(Runner._batch, batches):
                results += batch
                sums |= {measure: sums.get(measure, 0.0) + by_year for measure, by_year in batch_sums.items()}
                progress(len(results), count)
        return self._record(results, sums)

    def trace(self, index: int) -> list[Event] | None:
        simulation = self._simulation(index, traced=True)
        self._act_out(simulation, lambda books: None)
        return simulation.events

    def _count(self, paths: int | None) -> int:
        refuse(value_faults("paths", paths, Count | None))
        available, sampler = self.sampler.available(self.futures), type(self.sampler).__name__
        available = available and available * self.crossed
        if available is not None and paths not in (None, available):
            raise InputError(f"{sampler} has exactly {available:,} paths; leave out the number of paths")
        count = available or paths or DEFAULT_PATHS
        require_few_paths(count, self.experiment.problem, len(self.experiment.places))
        return count

    def _simulation(self, index: int, traced: bool = False) -> Simulation:
        (number, curve), experiment = divmod(index, self.crossed), self.experiment
        path = self._market_path(number)
        if self.crossed > 1:
            name, probability = (true := experiment.problem.curves[curve]).name, true.probability
            path = attrs.evolve(path, name=f"{name}: {path.name}", probability=probability * _weight(path.probability))
        elif experiment.learns:
            chances = experiment.problem.curves.probabilities
            curve = int(np.random.default_rng([self.seed, number, *CURVE_STREAM]).choice(len(chances), p=chances))
        return Simulation(experiment, path, (self.seed, number), curve, traced)

    def _market_path(self, index: int) -> ScenarioPath:
        path = self.sampler.path(self.futures, index, np.random.default_rng([self.seed, index]))
        chain, years = self.experiment.chain, self.experiment.horizon.years
        who = f"path {index} of {type(self.sampler).__name__}"
        if not isinstance(path, ScenarioPath):
            raise InputError(f"{who} is {path!r:.60}; return a ScenarioPath")
        for figure in FIGURES:
            name, table, shape = figure.name, figure.of(path), (len(years), len(chain.zones), len(figure.items(chain)))
            if table.shape != shape or list(path.years) != list(years):
                remedy = f"{name} needs a row for each year, and each zone and item"
                raise InputError(f"{who} does not fit the study; {remedy}")
            if not (np.isfinite(table) & (table >= 0)).all():
                raise InputError(f"{who} has a negative or non-finite {name}; make every figure finite and at least 0")
        return path

    def _act_out(self, simulation: Simulation, review: Callable[[Books], None]) -> None:
        try:
            actors.run(simulation, self.operator, review)
        except InputError as error:
            raise type(error)(*(f"on {simulation.path.name}: {fault}" for fault in error.faults)) from None

    def _batch(self, indices: range) -> tuple[list[PathResult], dict[Measure, np.ndarray]]:
        sums = WeightedSums(len(self.experiment.horizon.years))
        return [self._run_path(index, sums) for index in indices], sums.by_measure()

    def _run_path(self, index: int, sums: WeightedSums) -> PathResult:
        simulation, tally = self._simulation(index), Tally(self.experiment)
        path, weight = simulation.path, _weight(simulation.path.probability)
        promised = functools.cache(lambda: self._promised(simulation))  # known only once the first orders are given
        self._act_out(simulation, lambda books: tally.add_year(books, promised().get(books.number), sums, weight))
        identity = path.name, path.digest_of_totals(), path.fingerprint()
        rivals = *self._benchmarks(simulation), self._unbuilt_by_year_usd(path, index // self.crossed)
        return PathResult(
            *identity, path.probability, tally, *rivals, simulation.plants.capacities.t_per_year, simulation.curve
        )

    def _promised(self, simulation: Simulation) -> dict[int, dict[Measure, float]]:
        """The optimiser's own measures by year, where the simulation should reproduce them."""
        experiment, schedule = self.experiment, simulation.desk.first_schedule
        if isinstance(self.operator, Replay) and experiment.follows_plan and not experiment.frictions:
            table = simulation.on_tree.measures(simulation.path.nodes[-1])
        elif isinstance(self.operator, Hindsight) and schedule and not (experiment.frictions or experiment.investor):
            table = schedule.tiling.measures(schedule.operations.x, experiment.capacities.t_per_year, schedule.figures)
        else:
            return {}
        measures = experiment.problem.templates.measures
        return {year: dict(zip(measures, row)) for year, row in zip(experiment.horizon.years, table.tolist())}

    def _benchmarks(self, simulation: Simulation) -> tuple[float, float]:
        """The path's cost with perfect hindsight, and with nothing built. Not a number where a policy forbids it."""
        experiment, start, first = self.experiment, self.experiment.problem.start, simulation.desk.first_schedule
        basis = first.operations.basis if first and first.tiling.shape.years.start == start.year else None
        capacities = simulation.plants.capacities
        built, unbuilt = (attrs.evolve(start, capacity=plan) for plan in (capacities.plan, Plan()))
        hindsight_usd = no_recycling_usd = math.nan
        with contextlib.suppress(InfeasibleError):
            best = experiment.look_ahead.solve(simulation.path, built, basis=basis)
            hindsight_usd = best.cost_usd + capacities.cost_usd
            if experiment.problem.works_unbuilt:
                no_recycling_usd = experiment.without_plants.solve(simulation.path, unbuilt).cost_usd
            else:
                no_recycling_usd = best.tiling.costs(best.figures).constant
        return hindsight_usd, no_recycling_usd

    def _unbuilt_by_year_usd(self, path: ScenarioPath, index: int) -> np.ndarray:
        """With only the existing plants, for the cash flows of those that last."""
        problem = self.experiment.problem
        if problem.chain.lasting:
            with contextlib.suppress(InfeasibleError):
                idle = self.experiment.look_ahead.solve(path, attrs.evolve(problem.start, capacity=Plan()))
                if self.unbuilt:  # by the same operator and with the same mishaps, or new plants would be blamed
                    simulation, costs_usd = Simulation(self.unbuilt, path, (self.seed, index)), []
                    self._act_out(simulation, lambda books: costs_usd.append(sum(books.costs_usd.values())))
                    return np.array(costs_usd)
                table = idle.tiling.measures(idle.operations.x, np.zeros(len(problem.decisions)), idle.figures)
                return table @ problem.templates.is_cost
        return np.full(len(problem.horizon.years), math.nan)

    def _record(self, results: list[PathResult], sums: dict[Measure, np.ndarray]) -> RolloutRecord:
        experiment, operator, tallies = self.experiment, self.operator, [result.tally for result in results]
        weights, measures = np.array([_weight(result.probability) for result in results]), sorted(sums)
        is_listed = self.sampler.available(self.futures) is not None
        capacities, plants_usd = experiment.capacities, np.full(len(results), experiment.capacities.cost_usd)
        if experiment.investor:
            by_path_t, plants_usd = np.array([r.capacity_t for r in results]), np.array([t.plants_usd for t in tallies])
            problem, shares = experiment.problem, weights / weights.sum()
            curves = [problem.curves[result.curve] for result in results if experiment.learns]
            capacities = VaryingCapacities.over(
                capacities.decisions, by_path_t, shares, problem.order_years, true_curves=curves
            )
        built = [experiment.places.index(place) for place in capacities.by_year_t]
        by_year_usd = (np.c_[result.tally.by_year_usd, result.unbuilt_by_year_usd] for result in results)
        return RolloutRecord(
            capacities=capacities,
            given=experiment.capacities,
            size_t=experiment.problem.size_t,
            names=[result.name for result in results],
            weights=weights / weights.sum(),
            exact=is_listed and all(result.probability is not None for result in results),
            totals=PathTotals(
                cost_usd=np.array([tally.operating_usd for tally in tallies]) + plants_usd,
                hindsight_cost_usd=np.array([result.hindsight_usd for result in results]),
                no_recycling_cost_usd=np.array([result.no_recycling_usd for result in results]),
                energy_mj=np.array([tally.energy_mj for tally in tallies]),
                ghg_t_co2e=np.array([tally.ghg_t_co2e for tally in tallies]),
                violations=np.array([tally.violation_count for tally in tallies]),
            ),
            by_zone=dict(zip(BY_ZONE, np.stack([tally.by_zone for tally in tallies], axis=1))),
            throughput_t=np.stack([tally.throughput_t[built] for tally in tallies]),
            measures=measures,
            means=np.column_stack([sums[measure] for measure in measures]) / weights.sum(),
            violations=[(result.name, violation) for result in results for violation in result.tally.violations],
            sampler=self.sampler.describe(self.futures),
            operator=type(operator).__name__,
            operator_in_full=_in_words(operator),
            investor=_in_words(experiment.investor) if experiment.investor else "",
            seed=self.seed,
            rounds=experiment.rounds,
            paths_digest=hashlib.sha256(b"".join(result.digest for result in results)).hexdigest(),
            fingerprints=np.stack([result.fingerprint for result in results]),
            by_year_usd=np.stack(list(by_year_usd)) if experiment.chain.lasting else None,
        )


def _in_words(rule: object) -> str:
    has_fields = "__attrs_attrs__" in vars(type(rule))  # else its repr would be a base class's, or an address
    return repr(rule) if has_fields else type(rule).__name__


def _weight(probability: float | None) -> float:
    return 1.0 if probability is None else probability
