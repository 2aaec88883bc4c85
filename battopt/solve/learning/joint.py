"""The plans of some curves side by side in one program, with the ties between them (Rathi, 2.8)."""

import itertools
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from battopt.domain.curves import Tie
from battopt.model import LinearProgram
from battopt.solve.concave.chords import ConcaveCosts, Entries, with_rows
from battopt.solve.investment_program import NO_OWNER, InvestmentProgram
from battopt.solve.verified import ABSOLUTE

NEVER = -1  # in place of the binary that lifts a tie. As an index, it finds the 0 that is appended to some arrays


class CurveBlock(NamedTuple):
    """One curve's program. It starts with the columns of its `investment`, and counts operations after those."""

    investment: InvestmentProgram
    program: LinearProgram
    probability: float = 1.0


class Ranges(NamedTuple):
    """Of all columns of a program."""

    lower: np.ndarray
    upper: np.ndarray

    def of(self, columns: np.ndarray) -> "Ranges":
        return Ranges(self.lower[columns], self.upper[columns])

    def fixing(self, columns: np.ndarray | int, values: np.ndarray | float) -> "Ranges":
        fixed = Ranges(self.lower.copy(), self.upper.copy())
        fixed.lower[columns] = fixed.upper[columns] = values
        return fixed

    def holds(self, lifts: np.ndarray) -> np.ndarray:
        """Whether the ties that these binaries would lift are sure to hold."""
        return np.r_[self.upper, 0.0][lifts] == 0


class JointProgram:
    """It minimises the expected cost. `columns` is curves by the columns of a block.

        capacity[first] - capacity[second] = difference, which is 0 unless the tie's point has been reached

    No capacity has a bound, so no row can say "unless". `switches` has each binary and the column that it frees, and
    a search holds that column at 0 by its bounds. `lifts` is ties by decisions, and has the binary that frees each.
    """

    def __init__(self, blocks: Sequence[CurveBlock], ties: Sequence[Tie] = ()) -> None:
        self.blocks, self.ties, self.investment = blocks, ties, blocks[0].investment
        self.probabilities, self.unit_usd = np.array([block.probability for block in blocks]), self.investment.unit_usd
        self.disclosure = self.investment.problem.disclosure
        self.columns = np.arange(len(blocks) * len(blocks[0].program.cost)).reshape(len(blocks), -1)
        self.capacities = self.columns[:, self.investment.capacity_columns]
        self.reached = [self.columns[:, each] for each in self.investment.reached]  # curves by periods by points
        self.binaries = np.concatenate([each.ravel() for each in self.reached])
        parts = ((block, to, part) for block, to in zip(blocks, self.columns) for part in block.investment.costs.parts)
        self.costs = ConcaveCosts([part.copied_to(to, block.probability) for block, to, part in parts])

        shape = len(ties), self.capacities.shape[1]
        self.lifts = np.array([self.lifts_of(tie) for tie in ties], dtype=int).reshape(shape)
        self._firsts, self._seconds = (self.capacities[[tie[side] for tie in ties]] for side in (0, 1))
        differences = np.full(shape, NEVER)
        differences[self.lifts != NEVER] = self.columns.size + np.arange(np.count_nonzero(self.lifts != NEVER))
        program = _side_by_side(blocks).with_columns(np.zeros(np.count_nonzero(self.lifts != NEVER)), lower=-np.inf)
        self._tie_rows = len(program.row_lower) + np.arange(self.lifts.size).reshape(shape)
        self.program = with_rows(program, list(self._rows(differences)))
        pairs = [(self.lifts[self.lifts != NEVER], differences[self.lifts != NEVER])]
        pairs += [(r[..., -1], self.columns[:, f[:, -1]]) for r, f in zip(self.reached, self.investment.filled)]
        self.switches = np.vstack([np.c_[binaries.ravel(), columns.ravel()] for binaries, columns in pairs])
        self._orders = np.hstack([np.stack(np.broadcast_arrays(*each)).reshape(3, -1) for each in self._in_order()])

    @classmethod
    def alone(cls, block: CurveBlock) -> Self:
        return cls([block._replace(probability=1.0)])

    def lifts_of(self, tie: Tie) -> list[int]:
        reached = self.reached[tie.learning][tie.first]
        return [
            reached[n - 1, tie.point] if n and tie.point < reached.shape[1] else NEVER for n in self.disclosure.seen
        ]

    def _points_shared(self, tie: Tie) -> tuple[np.ndarray, np.ndarray]:
        """Two curves reach the point that tells them apart together, and so all points before it."""
        reached = self.reached[tie.learning][..., : tie.point + 1]
        return reached[tie.first].ravel(), reached[tie.second].ravel()

    def _rows(self, differences: np.ndarray) -> Iterator[Entries]:
        for first, second, difference in np.dstack([self._firsts, self._seconds, differences]).reshape(-1, 3).tolist():
            yield {first: 1.0, second: -1.0} | ({} if difference == NEVER else {difference: -1.0}), 0.0, 0.0
        for tie in self.ties:
            yield from (({first: 1.0, second: -1.0}, 0.0, 0.0) for first, second in zip(*self._points_shared(tie)))

    def _in_order(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray | int]]:
        """Columns that are at most some others, for as long as a tie holds."""
        for reached in self.reached:
            yield reached[:, :-1], reached[:, 1:], NEVER
            yield reached[..., 1:], reached[..., :-1], NEVER
        owners, plants = self.investment.owners, np.flatnonzero(self.investment.owners != NO_OWNER)
        for tie, lifts in zip(self.ties, self.lifts):
            pair = [tie.first, tie.second]
            # Equal capacities are best split into equal plants, and their equal totals reach the same points.
            equal = [
                (np.array(self._points_shared(tie)), NEVER),
                (self.columns[pair][:, plants], lifts[owners[plants]]),
            ]
            for reached, sums in zip(self.reached, self.disclosure.sums.swapaxes(0, 1)):
                equal.append((reached[pair], np.where(sums > 0, lifts, NEVER).max(axis=1, initial=NEVER)[:, None]))
            for (columns, lift), (one, other) in itertools.product(equal, ((0, 1), (1, 0))):
                yield columns[one], columns[other], lift

    # Ranges

    @property
    def ranges(self) -> Ranges:
        return Ranges(self.program.lower, self.program.upper)

    def within(self, ranges: Ranges) -> LinearProgram:
        return self.program.changed(slice(None), lower=ranges.lower, upper=ranges.upper)

    @cached_property
    def wholes(self) -> np.ndarray:
        """The size of one whole of each column in the relaxation."""
        return self.program.divisible().wholes

    def narrowed(self, ranges: Ranges) -> Ranges | None:
        """With all that follows from the ties and the order of the points. None if nothing is left."""
        lower, upper = ranges = Ranges(ranges.lower.copy(), ranges.upper.copy())
        while True:
            smaller, larger, _ = self._orders[:, ranges.holds(self._orders[2])]
            if (upper[smaller] <= upper[larger]).all() and (lower[smaller] <= lower[larger]).all():
                break
            np.minimum.at(upper, smaller, upper[larger])
            np.maximum.at(lower, larger, lower[smaller])
        ranges = ranges.fixing(self.switches[ranges.holds(self.switches[:, 0]), 1], 0.0)
        return ranges if (ranges.lower <= ranges.upper).all() else None

    def halves(self, ranges: Ranges, binary: int) -> list[Ranges]:
        return [half for value in (0.0, 1.0) if (half := self.narrowed(ranges.fixing(binary, value)))]

    def around(self, plans_t: np.ndarray, ranges: Ranges) -> Ranges:
        """With each capacity between the two whole numbers of plants that it lies between now."""
        plant_t, (own_lower, own_upper) = self.investment.decisions.plant_sizes_t, ranges.of(self.capacities)
        near = Ranges(ranges.lower.copy(), ranges.upper.copy())
        for side, whole in zip(near, (np.floor, np.ceil)):
            side[self.capacities] = (whole(plans_t / plant_t) * plant_t / self.investment.unit_t).clip(
                own_lower, own_upper
            )
        return near

    # Solutions

    def plans_t(self, x: np.ndarray) -> np.ndarray:
        """Curves by decisions."""
        return np.array([self.investment.capacity_t(x[columns]) for columns in self.columns])

    def tied(self, plans_t: np.ndarray) -> np.ndarray:
        return self.disclosure.tied(plans_t) if self.ties else plans_t

    def broken_by(self, x: np.ndarray, ranges: Ranges) -> int | None:
        """Where each curve has its own solution: an open binary that they disagree on, or whose tie they break.

        Of several it is one of the first point, in the first planning period, since all else depends on that.
        """
        x, is_open = np.r_[x, 0.0], np.r_[ranges.lower < ranges.upper, False]
        smaller, larger, lifts = self._orders[:, np.isin(self._orders[0], self.binaries)]
        found = np.where(is_open[lifts], lifts, smaller)[(x[smaller] > x[larger]) & (x[lifts] == 0)]
        if not len(found):
            differs = abs(x[self._firsts] - x[self._seconds]) > ABSOLUTE
            found = self.lifts[differs & (x[self.lifts] == 0) & is_open[self.lifts]]
        places = {int(c): (point, period) for r in self.reached for (_, period, point), c in np.ndenumerate(r)}
        return min(found.tolist(), key=places.__getitem__, default=None)

    def prices(self, duals: np.ndarray, ranges: Ranges) -> np.ndarray:
        """Curves by decisions, from the ties that hold within some ranges. Their mean is 0 for any plan there."""
        prices = np.zeros(self.capacities.shape)
        for tie, held in zip(self.ties, duals[self._tie_rows] * ranges.holds(self.lifts)):
            prices[tie.first] -= held
            prices[tie.second] += held
        return prices / self.probabilities[:, None]

    def with_rows_for_switches(self, most_t: np.ndarray) -> LinearProgram:
        """As a plain mixed-integer program, given a bound on each capacity."""
        most, rows = most_t / self.investment.unit_t, list[Entries]()
        of_differences = np.broadcast_to(most, self.lifts.shape)[self.lifts != NEVER]
        for (binary, column), limit in zip(self.switches, of_differences):
            rows += [({column: sign, binary: -limit}, -np.inf, 0.0) for sign in (1.0, -1.0)]
        for binary, beyond in self.switches[len(of_differences) :]:
            rows.append(({beyond: 1.0, binary: -most.sum()}, -np.inf, 0.0))
        return with_rows(self.program, rows)


def _side_by_side(blocks: Sequence[CurveBlock]) -> LinearProgram:
    names = "lower", "upper", "integer", "row_lower", "row_upper"
    return LinearProgram(
        cost=np.concatenate([block.probability * block.program.cost for block in blocks]),
        matrix=sparse.csr_array(sparse.block_diag([block.program.matrix for block in blocks])),
        offset=sum(block.probability * block.program.offset for block in blocks),
        **{name: np.concatenate([getattr(block.program, name) for block in blocks]) for name in names},
    )
