from . import metal_market as metal_market, sim as sim
from .api.comparing import compare as compare
from .api.comparison import Comparison as Comparison
from .api.rollout import Rollout as Rollout, compare_rollouts as compare_rollouts
from .api.search import Search as Search
from .api.solution import Solution as Solution
from .api.study import Study as Study, load_study as load_study
from .domain.adaptive_plan import AdaptivePlan as AdaptivePlan
from .domain.chain import SupplyChain as SupplyChain
from .domain.facilities import Facility as Facility
from .domain.geography import Haulage as Haulage
from .domain.horizon import Horizon as Horizon
from .domain.investment import CostCurve as CostCurve
from .domain.lasting import ExistingPlant as ExistingPlant, LastingFacility as LastingFacility
from .domain.learning import Learning as Learning, LearningCurve as LearningCurve
from .domain.learning_plan import LearningPlan as LearningPlan
from .domain.materials import Chemistry as Chemistry, Footprint as Footprint, Material as Material, Recipe as Recipe
from .domain.plan import Plan as Plan
from .domain.policy import Policy as Policy
from .domain.processes import (
    CathodeProcess as CathodeProcess,
    Conversion as Conversion,
    RecyclingProcess as RecyclingProcess,
)
from .domain.timing import Investment as Investment
from .domain.zones import Lane as Lane, Utility as Utility, Zone as Zone
from .errors import (
    BattoptError as BattoptError,
    InfeasibleError as InfeasibleError,
    InputError as InputError,
    InputWarning as InputWarning,
)
from .levers.capacity import (
    AvailableFrom as AvailableFrom,
    Budget as Budget,
    CapacityCeiling as CapacityCeiling,
    CapacityGrant as CapacityGrant,
    CommittedCapacity as CommittedCapacity,
)
from .levers.merchant import Merchant as Merchant, Purchase as Purchase
from .levers.operations import (
    BatteryStorage as BatteryStorage,
    CarbonPrice as CarbonPrice,
    CollectionRate as CollectionRate,
    DisassemblyCost as DisassemblyCost,
    GateFee as GateFee,
    OpenLoop as OpenLoop,
    PackagingCost as PackagingCost,
    PriceShock as PriceShock,
    ProductionCredit as ProductionCredit,
    RecoveredValue as RecoveredValue,
)
from .levers.origin import OriginBan as OriginBan
from .levers.recycled_content import RecycledContent as RecycledContent
from .levers.trade import Quota as Quota, Tariff as Tariff, TradeBan as TradeBan
from .loading import load as load
from .model.objective import MeanCVaR as MeanCVaR
from .solve.columns.any_model import TreeBlock as TreeBlock, minimize_on_tree as minimize_on_tree
from .solve.concave.any_model import minimize_concave as minimize_concave
from .solve.options import Solver as Solver
from .uncertainty.node import ScenarioNode as ScenarioNode
from .uncertainty.price_models import PriceModel as PriceModel, SampledPrices as SampledPrices
from .uncertainty.reverting import RevertingPrices as RevertingPrices

__version__: str
