"""From a decision tree with divisible plants to one with whole plants: first the trunk, and then each tip by itself."""

import math

import attrs
import numpy as np

from battopt.solve.benders.algorithm import FIRST_GAIN, FIRST_NODES, MOST_ROUNDINGS, NODES_PER_CAPACITY
from battopt.solve.learning.joint import JointProgram, Ranges
from battopt.solve.learning.shared_cuts import LazyCuts, SharedCuts
from battopt.solve.learning.whole_plants import BestPlants
from battopt.solve.monitor import Monitor


@attrs.frozen
class Rounding:
    cuts: SharedCuts
    tolerance_usd: float
    monitor: Monitor

    def of(self, lazy: LazyCuts, tree: Ranges) -> np.ndarray | None:
        """Curves by decisions, for a joint program whose tranches are chosen."""
        joint = lazy.joint
        if (relaxed_t := self._relaxed_t(lazy, tree)) is None:
            return None
        tips = joint.disclosure.tips(joint.tied(relaxed_t)) if joint.ties else [([0], np.ones(len(relaxed_t[0]), bool))]
        is_shared = np.ones(relaxed_t.shape, dtype=bool)
        for curves, is_own in tips:
            is_shared[curves] = ~is_own
        if (plans_t := self._whole_t(joint, tree, relaxed_t, is_shared)) is None:
            return None
        for curves, is_own in tips:
            first, weights = joint.blocks[curves[0]], joint.probabilities[curves]
            cost = np.average([joint.blocks[curve].program.cost for curve in curves], axis=0, weights=weights)
            tip = JointProgram.alone(first._replace(program=attrs.evolve(first.program, cost=cost)))
            trunk = plans_t[curves[0], ~is_own] / joint.investment.unit_t
            ranges = tree.of(joint.columns[curves[0]]).fixing(tip.capacities[0, ~is_own], trunk)
            if (own_t := self._best_tip_t(tip, ranges)) is not None:
                plans_t[np.ix_(np.array(curves), is_own)] = own_t[is_own]
        return plans_t

    def _best_tip_t(self, tip: JointProgram, ranges: Ranges) -> np.ndarray | None:
        """Try the best-looking plans next to the relaxed optimum, until the cuts have not flattered one."""
        lazy, best_t, least_usd = LazyCuts.relaxing(self.cuts, tip, ranges), None, math.inf
        for _ in range(MOST_ROUNDINGS):
            relaxed_t = self._relaxed_t(lazy, ranges)
            plans_t = None if relaxed_t is None else self._whole_t(tip, ranges, relaxed_t, relaxed_t >= 0)
            if plans_t is None or self.monitor.should_stop():
                break
            [capacity_t], plants_usd = plans_t, tip.investment.cost_usd(plans_t[0])
            hope_usd = self.cuts.master.cuts.least_operating_usd(capacity_t) + plants_usd
            if hope_usd >= least_usd - FIRST_GAIN * self.tolerance_usd:
                break
            if (cost_usd := self.cuts.price(capacity_t, self.tolerance_usd).upper_usd + plants_usd) < least_usd:
                best_t, least_usd = capacity_t, cost_usd
            if least_usd <= hope_usd + FIRST_GAIN * self.tolerance_usd:
                break
        return best_t

    def _relaxed_t(self, lazy: LazyCuts, ranges: Ranges) -> np.ndarray | None:
        is_solved = math.isfinite(lazy.solve(ranges, FIRST_GAIN * self.tolerance_usd / 2))
        return lazy.joint.plans_t(lazy.lp.answer.x) if is_solved else None

    def _whole_t(self, joint: JointProgram, ranges: Ranges, near_t: np.ndarray, whole: np.ndarray) -> np.ndarray | None:
        """With whole plants where a table of curves by decisions is true."""
        plants = BestPlants(joint, self.cuts, joint.around(near_t, ranges), FIRST_GAIN * self.tolerance_usd)
        plants.keep_divisible(joint.columns[:, : len(joint.investment.owners)][~whole[:, joint.investment.owners]])
        plants.run(self.monitor, FIRST_NODES + NODES_PER_CAPACITY * len(np.unique(near_t * whole)))
        return None if plants.x is None else joint.plans_t(plants.x)
