"""The parts of a rollout: samplers, stresses, operating policies and frictions."""

from battopt.domain.flows import Flow
from battopt.files.given_paths import GivenPaths
from battopt.rollout.frictions import (
    Friction,
    LaneClosure,
    LateStart,
    LimitedStorage,
    Outage,
    Stoppage,
    Transit,
    YieldShortfall,
)
from battopt.rollout.operators import Hindsight, OperatingPolicy, Replay, RollingHorizon, SimpleRule
from battopt.uncertainty.samplers import AllScenarios, FromTree, OutOfSample, Sampler
from battopt.uncertainty.stresses import ChemistryShift, DemandSlump, LongerLife, Noise, PriceSwing, Stress

__all__ = [
    "AllScenarios",
    "ChemistryShift",
    "DemandSlump",
    "Flow",
    "Friction",
    "FromTree",
    "GivenPaths",
    "Hindsight",
    "LaneClosure",
    "LateStart",
    "LimitedStorage",
    "LongerLife",
    "Noise",
    "OperatingPolicy",
    "OutOfSample",
    "Outage",
    "PriceSwing",
    "Replay",
    "RollingHorizon",
    "Sampler",
    "SimpleRule",
    "Stoppage",
    "Stress",
    "Transit",
    "YieldShortfall",
]
