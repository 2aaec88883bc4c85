"""One path's simulation: the simpy clock, the ledger, and the manager who opens and closes each year."""

from __future__ import annotations

from collections.abc import Callable, Generator
from typing import Any, NamedTuple, TypeVar

import numpy as np
import simpy

from battopt.domain.year import Flow
from battopt.levers.recycled_content import traced_metals
from battopt.rollout.custody import keep_claims
from battopt.rollout.experiment import Setting
from battopt.rollout.frictions import Friction, LaneClosure
from battopt.rollout.ledger import Books, Ledger, Rates
from battopt.rollout.operators import Known, OperatingPolicy, checked_orders
from battopt.uncertainty.scenario_path import ScenarioPath

Process = Generator[simpy.Event, None, None]
Kind = TypeVar("Kind", bound=Friction)


class Event(NamedTuple):
    time: float  # in calendar years
    event: str
    zone: str
    item: str
    via: str
    mass_t: float


class World:
    """Time runs in years from 0. A year has one round or several, and a round has phases from 0 to 1."""

    def __init__(
        self, setting: Setting, rates: Rates, path: ScenarioPath, seed: tuple[int, int], traced: bool = False
    ) -> None:
        self.setting, self.chain, self.path, self._seed = setting, setting.chain, path, seed
        self.env, self.ledger = simpy.Environment(), Ledger(setting, rates, setting.problem.adjusted(path))
        self.ticks = len(setting.horizon.years) * setting.rounds
        self.closed_lanes: frozenset[tuple[str, str]] = frozenset()
        self.books: Books
        self.memory: dict[Any, Any] = {}
        self.events: list[Event] | None = [] if traced else None

    def frictions(self, kind: type[Kind]) -> list[Kind]:
        return [friction for friction in self.setting.frictions if isinstance(friction, kind)]

    def stream(self, friction: Friction, *places: int) -> np.random.Generator:
        """Random numbers of its own for each friction and place, so that all plans meet the same mishaps."""
        position = next(i for i, own in enumerate(self.setting.frictions) if own is friction)
        return np.random.default_rng([*self._seed, 1 + position, *places])

    def at_phase(self, tick: int, phase: float) -> simpy.Timeout:
        return self.env.timeout((tick + phase) / self.setting.rounds - self.env.now)

    def each_round(self, phase: float, work: Callable[[int], None]) -> Process:
        for tick in range(self.ticks):
            yield self.at_phase(tick, phase)
            work(tick)

    def due(self, kind: str, zone: str, tick: int) -> list[tuple[Flow, float]]:
        """The year's orders are spread evenly over its rounds, and what is behind is caught up where it can be."""
        books, elapsed = self.books, (tick % self.setting.rounds + 1) / self.setting.rounds
        flows, done = books.by_kind.get((kind, zone), ()), books.flows[kind]
        return [
            (flow, tonnes) for flow in flows if (tonnes := books.orders[flow] * elapsed - done.get(flow[1:], 0.0)) > 0
        ]

    def log(self, kind: str, zone: str, item: str, via: str, tonnes: float) -> None:
        """Enter tonnes in the books and in the trace."""
        if tonnes:
            self.books.flows[kind][zone, item, via] += tonnes
            if self.events is not None:
                self.note(kind, zone, item, via, tonnes)

    def note(self, event: str, zone: str, item: str = "", via: str = "", tonnes: float = np.nan) -> None:
        if self.events is not None and not abs(tonnes) <= self.setting.tolerance_t:
            self.events.append(Event(self.setting.horizon.first_year + self.env.now, event, zone, item, via, tonnes))

    def manage(self, operator: OperatingPolicy, review: Callable[[Books], None]) -> Process:
        """Give each year its orders, and at its end close its books and hand them to `review`."""
        setting, rounds = self.setting, self.setting.rounds
        metals = traced_metals(setting.problem.policies)
        for row, year in enumerate(setting.horizon.years):
            yield self.at_phase(row * rounds, 0.0)
            self._close_lanes(year)
            history = self.path if operator.sees_future else self.path.until(year)
            orders = operator.decide(
                Known(setting, year, history, self.ledger.owned_t(), self.closed_lanes, self.memory)
            )
            possible = setting.problem.templates.by_year[year].columns
            self.books = Books(
                self.ledger, year, checked_orders(orders, possible, f"{type(operator).__name__} in {year}")
            )
            yield self.at_phase((row + 1) * rounds - 1, 0.99)
            self.books.count_stocks()
            self.books.count_costs()
            for metal in metals:
                keep_claims(self.books, metal)
            self.books.settle_policies()
            self.books.closing = dict(self.ledger.stocks)
            review(self.books)

    def _close_lanes(self, year: int) -> None:
        closures, before = self.frictions(LaneClosure), self.closed_lanes
        lanes = (lane for lane in self.chain.lanes if any(closure.hits(lane, year) for closure in closures))
        self.closed_lanes = frozenset((lane.origin, lane.destination) for lane in lanes)
        for origin, destination in sorted(before ^ self.closed_lanes):
            self.note("lane_opens" if (origin, destination) in before else "lane_closes", origin, via=destination)
