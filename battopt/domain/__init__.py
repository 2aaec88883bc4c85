"""What exists, and the interfaces that it writes its equations to: a year, a plan and a ledger."""

from battopt.domain.adaptive_plan import AdaptivePlan
from battopt.domain.chain import SupplyChain
from battopt.domain.checked import Checked, Count, Natural, NonNegative, Positive, Range, Share
from battopt.domain.conditions import Conditions, UncertainFigure
from battopt.domain.curves import CombinedCurve, Curves
from battopt.domain.facilities import Facility
from battopt.domain.flows import Flow, Measure
from battopt.domain.horizon import Horizon
from battopt.domain.investment import CostCurve, InvestmentCost, Plants
from battopt.domain.lasting import ExistingPlant, LastingFacility
from battopt.domain.learning import Learning, LearningCurve
from battopt.domain.learning_plan import LearningPlan
from battopt.domain.materials import Chemistry, Footprint, Material, Recipe
from battopt.domain.plan import Plan
from battopt.domain.plan_model import CapacityDecision, PlanModel, Slot
from battopt.domain.policy import Policy
from battopt.domain.processes import CathodeProcess, Conversion, Process, RecyclingProcess
from battopt.domain.scope import Scoped, Selection
from battopt.domain.state import State
from battopt.domain.timing import Investment
from battopt.domain.year import Amount, FlowKey, Index, LedgerYear, ModelYear, Names, Year
from battopt.domain.zones import Lane, Utility, Zone
