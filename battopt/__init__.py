"""Plan EV battery recycling and cathode capacity under uncertainty. Start with `load_study("us-china").solve()`."""

import importlib
from typing import TYPE_CHECKING, Any

from battopt._version import __version__ as __version__

if TYPE_CHECKING:
    from battopt import sim
    from battopt.api.comparison import Comparison, compare
    from battopt.api.rollout import Rollout, compare_rollouts
    from battopt.api.solution import Solution
    from battopt.api.study import Study, load, load_study
    from battopt.domain.chain import SupplyChain
    from battopt.domain.facilities import CostCurve, Facility
    from battopt.domain.horizon import Horizon
    from battopt.domain.materials import Chemistry, Footprint, Material, Recipe
    from battopt.domain.plan import Plan
    from battopt.domain.policy import Policy
    from battopt.domain.processes import CathodeProcess, Conversion, RecyclingProcess
    from battopt.domain.zones import Lane, Utility, Zone
    from battopt.errors import BattoptError, InfeasibleError, InputError, InputWarning
    from battopt.levers.capacity import AvailableFrom, CapacityCeiling, CapacityGrant, CommittedCapacity
    from battopt.levers.operations import (
        BatteryStorage,
        CarbonPrice,
        CollectionRate,
        DisassemblyCost,
        GateFee,
        OpenLoop,
        PackagingCost,
        PriceShock,
        ProductionCredit,
        Quota,
        RecoveredValue,
        Tariff,
        TradeBan,
    )
    from battopt.levers.recycled_content import RecycledContent
    from battopt.solve.concave.any_model import minimize_concave
    from battopt.uncertainty.node import ScenarioNode

__all__ = [
    "AvailableFrom",
    "BatteryStorage",
    "BattoptError",
    "CapacityCeiling",
    "CapacityGrant",
    "CarbonPrice",
    "CathodeProcess",
    "Chemistry",
    "CollectionRate",
    "CommittedCapacity",
    "Comparison",
    "Conversion",
    "CostCurve",
    "DisassemblyCost",
    "Facility",
    "Footprint",
    "GateFee",
    "Horizon",
    "InfeasibleError",
    "InputError",
    "InputWarning",
    "Lane",
    "Material",
    "OpenLoop",
    "PackagingCost",
    "Plan",
    "Policy",
    "PriceShock",
    "ProductionCredit",
    "Quota",
    "Recipe",
    "RecoveredValue",
    "RecycledContent",
    "RecyclingProcess",
    "Rollout",
    "ScenarioNode",
    "Solution",
    "Study",
    "SupplyChain",
    "Tariff",
    "TradeBan",
    "Utility",
    "Zone",
    "compare",
    "compare_rollouts",
    "load",
    "load_study",
    "minimize_concave",
    "sim",
]

# Names load on first use, so that `import battopt` and `battopt --help` need neither pandas nor Pyomo.
_MODULES = {
    "api.study": "Study load load_study",
    "api.solution": "Solution",
    "api.rollout": "Rollout compare_rollouts",
    "api.comparison": "Comparison compare",
    "solve.concave.any_model": "minimize_concave",
    "errors": "BattoptError InfeasibleError InputError InputWarning",
    "domain.chain": "SupplyChain",
    "domain.zones": "Lane Utility Zone",
    "domain.materials": "Chemistry Footprint Material Recipe",
    "domain.processes": "CathodeProcess Conversion RecyclingProcess",
    "domain.facilities": "CostCurve Facility",
    "domain.horizon": "Horizon",
    "domain.plan": "Plan",
    "domain.policy": "Policy",
    "levers.capacity": "AvailableFrom CapacityCeiling CapacityGrant CommittedCapacity",
    "levers.operations": (
        "BatteryStorage CarbonPrice CollectionRate DisassemblyCost GateFee OpenLoop PackagingCost PriceShock "
        "ProductionCredit Quota RecoveredValue Tariff TradeBan"
    ),
    "levers.recycled_content": "RecycledContent",
    "uncertainty.node": "ScenarioNode",
}


def __getattr__(name: str) -> Any:
    if name == "sim":
        return importlib.import_module("battopt.sim")
    for module, names in _MODULES.items():
        if name in names.split():
            return getattr(importlib.import_module(f"battopt.{module}"), name)
    raise AttributeError(f"module 'battopt' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
