"""The parts of a rollout: samplers, stresses, operating policies and frictions."""

# isort: off
from battopt.domain import Flow
from battopt.files.given_paths import GivenPaths
from battopt.rollout.frictions import (
    Friction, LaneClosure, LateStart, LimitedStorage, Outage, Stoppage, Transit, YieldShortfall,
)  # fmt: skip
from battopt.rollout.investors import HindsightInvestor, Investor, KeepPlan, NearestBranch, Replan, UtilisationTrigger
from battopt.rollout.operators import Hindsight, OperatingPolicy, Replay, RollingHorizon, SimpleRule
from battopt.uncertainty.price_path import PricePath
from battopt.uncertainty.samplers import AllScenarios, FromTree, OutOfSample, Sampler
from battopt.uncertainty.stresses import ChemistryShift, DemandSlump, LongerLife, Noise, PriceSwing, Stress

__all__ = ["AllScenarios", "FromTree", "GivenPaths", "OutOfSample", "Sampler"]
__all__ += ["ChemistryShift", "DemandSlump", "LongerLife", "Noise", "PricePath", "PriceSwing", "Stress"]
__all__ += ["Flow", "Hindsight", "OperatingPolicy", "Replay", "RollingHorizon", "SimpleRule"]
__all__ += ["HindsightInvestor", "Investor", "KeepPlan", "NearestBranch", "Replan", "UtilisationTrigger"]
__all__ += ["Friction", "LaneClosure", "LateStart", "LimitedStorage", "Outage", "Stoppage", "Transit", "YieldShortfall"]
