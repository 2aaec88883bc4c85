"""The best plants for one future and one learning curve, both taken to be sure."""

import math

import numpy as np

from battopt.model import LinearProgram
from battopt.solve.investment_program import InvestmentProgram
from battopt.solve.learning.joint import CurveBlock, JointProgram
from battopt.solve.learning.whole_plants import BestPlants
from battopt.solve.monitor import Monitor
from battopt.solve.verified import VerifiedLP


def best_on_curve(investment: InvestmentProgram, program: LinearProgram, gap: float, nodes: int) -> np.ndarray | None:
    """First the tranches, with divisible plants, and then whole plants. `program` has the operations too."""
    joint = JointProgram.alone(CurveBlock(investment, program))
    if (lp := VerifiedLP(joint.costs.envelope(program))).run() != "optimal":
        return None
    gain_usd = gap * abs(lp.answer.bound) * joint.unit_usd + investment.round_off_usd
    tranches = BestPlants(joint, None, joint.ranges, gain_usd)
    tranches.keep_divisible(joint.columns[0])
    tranches.run(Monitor())
    if tranches.x is None:
        return None
    best, cutoff_usd = tranches.x, math.inf
    # Those tranches soon give a good plan, but with whole plants others may be better.
    for ranges in joint.narrowed(joint.ranges.fixing(joint.binaries, best[joint.binaries])), joint.ranges:
        plants = BestPlants(joint, None, ranges or joint.ranges, gain_usd)
        plants.cutoff = cutoff_usd
        plants.run(Monitor(), nodes)
        best, cutoff_usd = best if plants.x is None else plants.x, plants.cutoff
    return best
