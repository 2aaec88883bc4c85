"""Asks the domain objects for their equations, and gives a Pyomo model or sparse matrices."""

from battopt.model.block_writer import RowKey
from battopt.model.branching import BEFORE_NEWS, Branching
from battopt.model.capacity import Capacities, CapacityDecisions
from battopt.model.capacity_block import CapacityBlock, Formulation
from battopt.model.curve_capacities import CurveCapacities
from battopt.model.linear import TAME, WHOLE, LinearProgram, compile_model
from battopt.model.odd_figures import naming_odd_figures
from battopt.model.problem import Problem
from battopt.model.scales import PROHIBITIVE, SPAN, UNITS_IN_STUDY, cost_scale, row_ranges
from battopt.model.tiling import Costs, Tiling
from battopt.model.tree_capacities import TreeCapacities
from battopt.model.varying import VaryingCapacities
