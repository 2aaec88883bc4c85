"""Rollouts compared path by path."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd

from battopt.errors import InputError
from battopt.results.rollout import RolloutRecord, RolloutTables
from battopt.results.statistics import estimate

PATH_ROUND_OFF = 1e-10  # relative; two machines draw the same paths and weights far more closely than this
SOLVER_TOLERANCE = 1e-6  # relative; two solves of one path agree to within this
DIFFERENCES = "difference_usd", "difference_low_usd", "difference_high_usd", "significant", "cheaper_probability"


def paired(rollouts: Mapping[str, RolloutTables], same_study: Mapping[str, bool]) -> pd.DataFrame:
    """`same_study` tells of each whether its chain, horizon and policies are the first one's."""
    base_name, rows = next(iter(rollouts)), []
    for name, rollout in rollouts.items():
        ours, base, both = rollout.record, rollouts[base_name].record, f"{name!r} and {base_name!r}"
        if not _same_paths(ours, base, same_study[name]):
            raise InputError(f"{both} ran on different paths; use the same market, sampler, seed and number of paths")
        if not np.allclose(ours.weights, base.weights, rtol=PATH_ROUND_OFF, atol=0):
            raise InputError(
                f"{both} give their paths different probabilities; simulate both plans on one study, or subtract "
                "their mean_cost_usd"
            )
        extra = ours.totals.cost_usd - base.totals.cost_usd
        round_off = np.maximum(ours.round_off_usd, base.round_off_usd)
        mean, low, high = estimate(extra, ours.weights, ours.exact and base.exact)
        verdict = bool(max(low, -high) > ours.weights @ round_off), float(ours.weights @ (extra < -round_off))
        rows.append(
            (name, rollout.mean_cost_usd, rollout.saving_usd.mean, rollout.cvar_usd(), mean, low, high, *verdict)
        )
    return pd.DataFrame(rows, columns=["case", "mean_cost_usd", "saving_usd", "cvar95_usd", *DIFFERENCES])


def _same_paths(ours: RolloutRecord, theirs: RolloutRecord, same_study: bool) -> bool:
    if ours.fingerprints is not None and theirs.fingerprints is not None:
        is_as_long = len(ours.names) == len(theirs.names)
        return is_as_long and np.allclose(ours.fingerprints, theirs.fingerprints, PATH_ROUND_OFF, 0)
    if ours.paths_digest != theirs.paths_digest or not same_study:
        return ours.paths_digest == theirs.paths_digest  # nothing more can be checked
    # Different paths can have equal totals, but they rarely agree on what no plan or operator changes.
    pairs = [(ours.totals.no_recycling_cost_usd, theirs.totals.no_recycling_cost_usd)]
    if np.allclose(ours.weights, theirs.weights):
        chain = ours.capacities.decisions.chain
        flows = [("collected", zone, item) for zone in chain.zone_names for item in chain.chemistry_names]
        pairs += [(ours.mean(*flow), theirs.mean(*flow)) for flow in flows]
    return all(np.isclose(a, b, rtol=SOLVER_TOLERANCE, atol=0)[np.isfinite(a - b)].all() for a, b in pairs)
