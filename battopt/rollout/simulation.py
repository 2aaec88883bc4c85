"""One path's simulation: the simpy clock, the ledger, and the manager who opens and closes each year."""

from collections.abc import Callable, Generator

import numpy as np
import simpy

from battopt.domain import Flow, State
from battopt.levers.recycled_content import traced_metals
from battopt.results.rollout import Event
from battopt.rollout.construction import Construction
from battopt.rollout.custody import keep_claims
from battopt.rollout.experiment import Experiment
from battopt.rollout.frictions import Friction
from battopt.rollout.ledger import Books, Ledger
from battopt.rollout.operators import Desk, Known, OperatingPolicy, Replay, checked_orders
from battopt.rollout.origin import keep_cleared
from battopt.uncertainty.scenario_path import ScenarioPath

Steps = Generator[simpy.Event, None, None]  # the body of a simpy process
CLOSING = 0.99  # the phase of a year's last round in which its books are closed, after all work


class Simulation:
    """Time runs in years from 0. A year has one round or several, and a round has phases from 0 to 1.

    `curve` is the position of the true learning curve, if the study has any.
    """

    def __init__(
        self, experiment: Experiment, path: ScenarioPath, seed: tuple[int, int], curve: int = 0, traced: bool = False
    ) -> None:
        self.curve, self.on_tree = curve, experiment.on_tree.under(curve)
        self.experiment, self.chain, self.path, self._seed = experiment, experiment.chain, path, seed
        self.plants = Construction(self, experiment.investor) if experiment.investor else experiment.fixed_plants
        self.env, self.ledger = simpy.Environment(), Ledger(experiment, experiment.problem.adjusted(path), self.plants)
        self.rounds_in_horizon = len(experiment.horizon.years) * experiment.rounds
        self.closed_lanes: frozenset[tuple[str, str]] = frozenset()
        self.books: Books
        self.desk = Desk(experiment, self.plants.estate, self.on_tree)
        self.events: list[Event] | None = [] if traced else None

    def stream(self, friction: Friction, *places: int) -> np.random.Generator:
        """Random numbers of its own for each friction and place, so that all plans meet the same mishaps."""
        position = next(i for i, other in enumerate(self.experiment.frictions) if other is friction)
        return np.random.default_rng([*self._seed, 1 + position, *places])

    def at_phase(self, round_number: int, phase: float) -> simpy.Timeout:
        return self.env.timeout((round_number + phase) / self.experiment.rounds - self.env.now)

    def each_round(self, phase: float, work: Callable[[int], None]) -> Steps:
        for round_number in range(self.rounds_in_horizon):
            yield self.at_phase(round_number, phase)
            work(round_number)

    def due(self, kind: str, zone: str, round_number: int) -> list[tuple[Flow, float]]:
        """The year's orders are spread evenly over its rounds, and what is behind is caught up where it can be."""
        books, elapsed = self.books, (round_number % self.experiment.rounds + 1) / self.experiment.rounds
        flows = books.orders_by_kind.get((kind, zone), ())
        return [(flow, tonnes) for flow in flows if (tonnes := books.orders[flow] * elapsed - books.done_t(flow)) > 0]

    def log(self, kind: str, zone: str, item: str, via: str, tonnes: float) -> None:
        """Enter tonnes in the books and in the trace."""
        if tonnes:
            self.books.flows[kind][zone, item, via] += tonnes
            if self.events is not None:
                self.note(kind, zone, item, via, tonnes)

    def note(self, event: str, zone: str, item: str = "", via: str = "", tonnes: float = np.nan) -> None:
        if self.events is not None and not abs(tonnes) <= self.experiment.tolerance_t:
            self.events.append(Event(self.experiment.horizon.first_year + self.env.now, event, zone, item, via, tonnes))

    def manage(self, operator: OperatingPolicy, review: Callable[[Books], None]) -> Steps:
        """Give each year its orders, and at its end close its books and hand them to `review`."""
        experiment, rounds = self.experiment, self.experiment.rounds
        metals = traced_metals(experiment.problem.policies)
        for row, year in enumerate(experiment.horizon.years):
            yield self.at_phase(row * rounds, 0.0)
            self._close_lanes(year)
            if isinstance(self.plants, Construction):
                yield self.plants.open_year(year, self.books.throughput_t if row else {}, isinstance(operator, Replay))
            state = State(year, self.ledger.owned_t(), self.plants.expected)
            history = self.path if operator.sees_future else self.path.until(year)
            orders = operator.decide(Known(self.desk, state, history, self.closed_lanes))
            possible, who = experiment.problem.templates.by_year[year].columns, f"{type(operator).__name__} in {year}"
            books = self.books = Books(self.ledger, year, checked_orders(orders, possible, who), self.note)
            yield self.at_phase((row + 1) * rounds - 1, CLOSING)
            books.count_stocks()
            books.count_costs()
            for metal in metals:
                keep_claims(books, metal)
            if experiment.clearance:
                keep_cleared(books, experiment.clearance)
            books.settle()
            review(books)

    def _close_lanes(self, year: int) -> None:
        frictions, before = [f for f in self.experiment.frictions if f.covers(year)], self.closed_lanes
        lanes = (lane for lane in self.chain.lanes if any(f.hits_lane(lane) and f.closes(lane) for f in frictions))
        self.closed_lanes = frozenset((lane.origin, lane.destination) for lane in lanes)
        for origin, destination in sorted(before ^ self.closed_lanes):
            self.note("lane_opens" if (origin, destination) in before else "lane_closes", origin, via=destination)
