"""Kinds of future: scenarios clustered by how the chain is run in them, and not by their inputs."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from battopt.analysis.inspection import each_subtree
from battopt.model.problem import Problem
from battopt.results.accounts import SHIPMENTS, share, weighted_mean
from battopt.solve.operations_lp import Operated
from battopt.solve.subproblem import Group
from battopt.words import listing

# Stocks are left out: they follow from the other decisions, and their sheer size would drown them.
DECISIONS = "recycled", "sold", "converted", "cathode_output", "cathode_reused", *SHIPMENTS
RESTARTS = 20
NOTABLE = 0.5  # standard deviations from the mean of all scenarios


class Profiles(NamedTuple):
    """One row for each scenario."""

    decisions: np.ndarray  # tonnes in each decision and planning period
    inputs: pd.DataFrame  # what the world does
    operations: pd.DataFrame  # what the chain does, as shares


def profiles(problem: Problem, capacities: np.ndarray) -> Profiles:
    chain, horizon, keys = problem.chain, problem.horizon, list(problem.templates.measures)
    columns = [i for i, key in enumerate(keys) if key.kind in DECISIONS]
    starts = [period.start - horizon.first_year for period in horizon.periods]

    def read(group: Group, _: float, figures: np.ndarray, solved: Operated) -> tuple[np.ndarray, np.ndarray]:
        table = group.tiling.measures(solved.x, capacities, figures)[group.scenario_rows]
        return np.add.reduceat(table[:, :, columns], starts, axis=1).reshape(len(table), -1).astype(
            np.float32
        ), table.sum(axis=1)

    decisions, totals = (np.concatenate(parts) for parts in zip(*each_subtree(problem, capacities, read)))
    prices = np.concatenate(
        [
            problem.adjusted(s.conditions()).metal_usd_per_kg.mean(axis=1)[s.scenario_rows()].mean(axis=1)
            for s in problem.futures.subtrees
        ]
    )

    def total(kind: str, **named: str) -> np.ndarray:
        chosen = [key.kind == kind and all(getattr(key, part) == name for part, name in named.items()) for key in keys]
        return totals[:, chosen].sum(axis=1)

    demand, supply, recycled = total("manufactured"), total("collected"), total("recycled")
    inputs = {"demand": demand, "retirements": supply} | {
        f"the price of {m}": prices[:, i] for i, m in enumerate(chain.metals)
    }
    inputs |= {
        f"{name}'s share of demand": share(total("manufactured", item=name), demand) for name in chain.chemistry_names
    }
    inputs |= {
        f"{name}'s share of retirements": share(total("collected", zone=name), supply) for name in chain.zone_names
    }
    operations = {
        "recycled": share(recycled, supply),
        "shipped": share(total("shipped_batteries"), supply),
        "sold": share(total("sold"), total("recovered")),
        "reused": share(total("cathode_reused"), total("cathode_needed")),
    } | {f"by {name}": share(total("recycled", via=name), recycled) for name in chain.recyclers}
    return Profiles(decisions, pd.DataFrame(inputs), pd.DataFrame(operations))


def k_means(points: np.ndarray, weights: np.ndarray, clusters: int) -> np.ndarray:
    """Labels from 0, the likeliest cluster first. SciPy's k-means takes no weights, and probabilities matter here."""
    points = (points - weights @ points) / (abs(points).max(initial=0) or 1.0)
    squares, rng = (points**2).sum(axis=1), np.random.default_rng(0)

    def distances(centres: np.ndarray) -> np.ndarray:
        return (squares[:, None] - 2 * points @ centres.T + (centres**2).sum(axis=1)).clip(min=0)

    best, least = np.zeros(len(points), dtype=int), np.inf
    for _ in range(RESTARTS):
        centres = points[[rng.choice(len(points), p=weights / weights.sum())]]
        while (
            len(centres) < clusters
            and (pull := weights * ((far := distances(centres).min(axis=1)) > 1e-10) * far).any()
        ):
            centres = np.vstack([centres, points[rng.choice(len(points), p=pull / pull.sum())]])
        labels = distances(centres).argmin(axis=1)
        for _ in range(100):
            members = (labels == np.unique(labels)[:, None]) * weights
            before, labels = (
                labels,
                (spread := distances(members @ points / members.sum(axis=1)[:, None])).argmin(axis=1),
            )
            if (labels == before).all():
                break
        if (error := weights @ spread.min(axis=1)) < least:
            best, least = labels, error
    return np.argsort(np.argsort(-np.bincount(best, weights), kind="stable"))[best]


def describe(found: Profiles, weights: np.ndarray, inside: np.ndarray) -> tuple[str, str]:
    """What sets a cluster apart, and how the chain is run in it."""
    values = found.inputs.to_numpy()
    everywhere, here = weighted_mean(values, weights), weighted_mean(values[inside], weights[inside])
    deviation = np.sqrt(weighted_mean((values - everywhere) ** 2, weights))
    scores = np.nan_to_num(share(abs(here - everywhere), deviation * (deviation > 1e-9 * abs(everywhere))))
    traits: dict[str, str] = {}
    for column in np.argsort(-scores.round(6), kind="stable"):
        name, change = found.inputs.columns[column], here[column] / (everywhere[column] or np.nan) - 1
        family = name.partition("'s ")[2] or name.partition(" of ")[0]  # one trait of each family is enough
        if scores[column] >= NOTABLE and family not in traits:
            if "'s share" in name:
                traits[family] = f"{name} is {here[column]:.0%} against {everywhere[column]:.0%} overall"
            else:
                verb = "are" if name == "retirements" else "is"
                traits[family] = f"{name} {verb} {abs(change):.0%} {'above' if change > 0 else 'below'} the mean"
    apart = listing(traits.values()) if traits else "supply, demand and prices are all near their means"

    run = dict(
        zip(
            found.operations.columns, np.nan_to_num(weighted_mean(found.operations.to_numpy()[inside], weights[inside]))
        )
    )
    if not run["recycled"]:
        return apart, "nothing is recycled"
    processes = [
        f"{run[name]:.0%} {name}"
        for name in sorted(run, key=lambda name: -run[name])
        if name.startswith("by ") and run[name] >= 0.005
    ]
    parts = [f"{run['recycled']:.0%} of retired batteries are recycled ({listing(processes)})"]
    parts += [f"{run['shipped']:.0%} are shipped to another zone"] * int(run["shipped"] >= 0.005)
    parts += [
        f"{run['sold']:.0%} of recovered material is sold",
        f"the chain's own stock gives {run['reused']:.0%} of cathode powder",
    ]
    return apart, listing(parts)
