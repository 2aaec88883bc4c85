"""What a search was after, and what it has tried."""

from collections.abc import Sequence
from typing import NamedTuple, Self


class Trial(NamedTuple):
    case: str
    value: float  # of the setting
    figure: float  # of the measure


class Goal(NamedTuple):
    setting: str
    measure: str
    target: float
    trials: Sequence[Trial]  # from the first end of the range to the second

    def with_trial(self, case: str, value: float, figure: float) -> Self:
        trials = [*self.trials, Trial(case, value, figure)]
        return self._replace(trials=sorted(trials, key=lambda trial: abs(trial.value - trials[0].value)))

    @property
    def reached(self) -> Trial | None:
        """The first that meets the target, or lies on its other side from the first end."""
        return next(
            (t for t in self.trials if (t.figure - self.target) * (self.trials[0].figure - self.target) <= 0), None
        )

    @property
    def missed(self) -> Trial | None:
        """The last one before that."""
        position = self.trials.index(self.reached) if self.reached else 0
        return self.trials[position - 1] if position else None
