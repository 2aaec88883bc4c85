"""Why a plan is what it is."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import attrs

from battopt.analysis.representatives import reduced_tree
from battopt.report import sentences
from battopt.results.explanation import ExplanationRecord, ExplanationTables
from battopt.results.solution import SolutionRecord

if TYPE_CHECKING:
    from battopt.api.study import Study


class Explanation(ExplanationTables):
    """What `Solution.explain` returns.

    `clusters` describes each kind of future and names its representative. `reduced_study` has only those
    scenarios; `reduced_plan` is its optimum, and `extra_cost` what that plan costs more on the full tree.
    `flexibility` prices fixing each group of decisions in advance.
    """

    def __init__(self, study: Study, record: ExplanationRecord, explained: SolutionRecord) -> None:
        super().__init__(record, explained)
        self._study = study

    @cached_property
    def reduced_study(self) -> Study:
        choice = [self.explained.scenario_names.index(name) for name in self.clusters["representative"]]
        tree = reduced_tree(self._study.problem, choice, self.clusters["probability"].to_numpy())
        return attrs.evolve(self._study, tree=tree, title=f"{self._study.title}, reduced")

    def summary(self) -> str:
        return "\n".join(sentences.explanation(self))

    __repr__ = summary
