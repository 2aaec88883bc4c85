"""Shares the workers among cases that can be solved side by side."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import attrs

from battopt.errors import BattoptError
from battopt.machine import exhaustion, memory_limit, usable_cores
from battopt.solve.benders.neighbours import Neighbour, start_between
from battopt.solve.evaluation import Solved
from battopt.solve.monitor import Monitor
from battopt.solve.options import Options
from battopt.solve.workers import Workers, workers_for

if TYPE_CHECKING:
    from battopt.api.study import Study

LARGE_COLUMNS = 5_000_000  # a study with more operating decisions keeps all workers busy by itself
BYTES_PER_CASE = 2e9  # allowed for each smaller one

Outcome = Solved | str | None  # a text says why the case failed, and None that Ctrl-C came first


class CaseTask(NamedTuple):
    study: Study
    options: Options
    neighbours: Sequence[Neighbour]


def solve_case(monitor: Monitor, case: CaseTask) -> Outcome:
    if monitor.interrupted:
        return None
    study, options, neighbours = case
    try:
        start = neighbours[0].start if neighbours else None
        if len(neighbours) == 2:
            start = start_between(study.problem, *neighbours)
        return study.solved(options, monitor.inner(options.time_limit_s), start)
    except Exception as error:  # a user's own policy may raise anything
        return reason(error)


def reason(error: Exception) -> str:
    return str(error) if isinstance(error, BattoptError) else exhaustion(error) or repr(error)


def _is_large(study: Study) -> bool:
    with contextlib.suppress(Exception):  # the solve will raise it again
        return study.problem.operating_columns > LARGE_COLUMNS
    return False


class Batch:
    """It solves one wave after another. A case that is alone, or large, gets all the workers for its own subtrees."""

    def __init__(self, studies: Mapping[str, Study], options: Options) -> None:
        self.studies, self.options, self.monitor = studies, options, Monitor()
        self.cores, self._cases_left = options.threads or usable_cores(), len(studies)
        is_large = any(_is_large(study) or self._options_for(study).method == "extensive" for study in studies.values())
        self.in_turn = is_large or len(studies) < 2 or bool(options.checkpoint)
        self.abreast = 1 if self.in_turn else max(min(self.cores, int(memory_limit()[0] / BYTES_PER_CASE)), 1)

    @contextlib.contextmanager
    def working(self) -> Iterator[Workers[Monitor]]:
        """The first Ctrl-C winds up the cases that are under way, and no other begins."""
        with (
            workers_for([self.monitor], self.abreast, None if self.in_turn else self.options.cluster) as workers,
            self.monitor.catching_interrupts(lambda: workers.wind_up(Monitor.interrupt)),
        ):
            try:
                yield workers
            finally:
                self.monitor.interrupt()  # or after an error the threads would finish their cases

    def solve(
        self, workers: Workers[Monitor], wave: Mapping[str, Sequence[Neighbour]]
    ) -> Iterator[tuple[str, Outcome]]:
        """Each case as it ends."""
        start, names = time.monotonic(), list(wave)
        cases = [self._case(name, wave[name]) for name in names]
        if len(cases) == 1 or self.in_turn or (self.abreast == 1 and self.options.cluster is None):
            outcomes: Iterator[tuple[int, Outcome]] = enumerate(solve_case(self.monitor, case) for case in cases)
        else:
            outcomes = workers.as_finished(solve_case, [self._sharing(case, len(cases)) for case in cases])
        for done, (place, outcome) in enumerate(outcomes, start=1):
            self._cases_left -= 1
            workers.expect(solve_case, self._cases_left, (time.monotonic() - start) / done)
            yield names[place], outcome

    def _sharing(self, case: CaseTask, cases: int) -> CaseTask:
        """Unless the threads are limited, it gets twice its share, so that it can use what a quicker case leaves."""
        share = self.cores // min(self.abreast, cases)
        threads = 1 if self.options.cluster is not None else share if self.options.threads else 2 * share
        return case._replace(options=attrs.evolve(case.options, threads=threads, cluster=None))

    def _options_for(self, study: Study) -> Options:
        return attrs.evolve(self.options, cluster=None).over(study.solver)

    def _case(self, name: str, neighbours: Sequence[Neighbour]) -> CaseTask:
        """It must be solved alike wherever that is, so a cluster does not choose the method, and no basis is lent."""
        study = self.studies[name]
        options = self._options_for(study)
        with contextlib.suppress(Exception):  # the solve will raise it again
            options = attrs.evolve(options, method=options.method_for(study.problem))
        if not self.in_turn:
            neighbours = [each._replace(start=each.start.without_bases()) for each in neighbours]
        return CaseTask(study, attrs.evolve(options, cluster=self.options.cluster), neighbours)
