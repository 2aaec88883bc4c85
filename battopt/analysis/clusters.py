"""Kinds of future: scenarios clustered by how the chain is run in them, and not by their inputs."""

from typing import NamedTuple

import numpy as np

from battopt.domain.flows import CARGO
from battopt.model import Problem
from battopt.results.solution import SolutionRecord
from battopt.results.statistics import share, weighted_mean
from battopt.solve.bands import SolvedMember
from battopt.solve.evaluation import each_subtree
from battopt.solve.subproblem import Subproblem
from battopt.words import listing

# Stocks are left out: they follow from the other decisions, and their sheer size would drown them.
DECISIONS = "recycled", "refined", "sold", "converted", "cathode_output", "cathode_reused", *CARGO.values()
RESTARTS, MOST_STEPS = 20, 100  # of k-means, which finds only a local optimum, and mostly within a few steps
SAME_POINT = 1e-10  # a squared distance that is round-off, among points scaled to at most 1
CONSTANT = 1e-9  # a trait whose deviation is a smaller share of its mean does not vary
SCORE_DIGITS = 6  # traits that agree to so many are tied, on any machine
NOTABLE = 0.5  # standard deviations from the mean of all scenarios
VISIBLE = 0.005  # a smaller share would be shown as 0%


class Trait(NamedTuple):
    """Something that the world does. Naming one of each `family` is enough."""

    subject: str  # with its verb
    family: str
    values: np.ndarray
    is_share: bool = False


class Profiles(NamedTuple):
    """Each array has one row for each scenario."""

    weights: np.ndarray
    decisions: np.ndarray  # tonnes in each decision and planning period
    traits: list[Trait]
    operations: dict[str, np.ndarray]  # what the chain does, as shares
    by_process: dict[str, np.ndarray]  # each one's share of what is recycled


def profiles(problem: Problem, record: SolutionRecord) -> Profiles:
    chain, capacities, keys = problem.chain, record.capacities, list(problem.templates.measures)
    columns = [i for i, key in enumerate(keys) if key.kind in DECISIONS]

    def read(subproblem: Subproblem, solved: SolvedMember) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        rows = subproblem.scenario_rows
        table = subproblem.tiling.measures(solved.operations.x, capacities.t_per_year, solved.figures)[rows]
        by_period = np.add.reduceat(table[:, :, columns], problem.horizon.period_rows, axis=1)
        prices = solved.member.conditions.metal_usd_per_kg.mean(axis=1)[rows].mean(axis=1)
        return by_period.reshape(len(table), -1).astype(np.float32), table.sum(axis=1), prices

    decisions, totals, prices = (np.concatenate(parts) for parts in zip(*each_subtree(problem, capacities, read)))

    def total(kind: str, **named: str) -> np.ndarray:
        chosen = [key.kind == kind and all(getattr(key, part) == name for part, name in named.items()) for key in keys]
        return totals[:, chosen].sum(axis=1)

    demand, supply, recycled = total("manufactured"), total("collected"), total("recycled")
    traits = [Trait("demand is", "demand", demand), Trait("retirements are", "supply", supply)]
    traits += [Trait(f"the price of {metal} is", "price", values) for metal, values in zip(chain.metals, prices.T)]
    for name in chain.chemistry_names:
        values = share(total("manufactured", item=name), demand)
        traits.append(Trait(f"{name}'s share of demand is", "chemistry", values, is_share=True))
    for name in chain.zone_names:
        values = share(total("collected", zone=name), supply)
        traits.append(Trait(f"{name}'s share of retirements is", "zone", values, is_share=True))
    operations = {"recycled": share(recycled, supply), "shipped": share(total("shipped_batteries"), supply)}
    operations["sold"] = share(total("sold"), total("recovered"))
    operations["reused"] = share(total("cathode_reused"), total("cathode_needed"))
    by_process = {name: share(total("recycled", via=name), recycled) for name in chain.recyclers}
    return Profiles(record.scenarios.probability, decisions, traits, operations, by_process)


def k_means(points: np.ndarray, weights: np.ndarray, clusters: int) -> np.ndarray:
    """Labels from 0, the likeliest cluster first. SciPy's k-means takes no weights, and probabilities matter here."""
    points = (points - weights @ points) / (abs(points).max(initial=0) or 1.0)
    squares, rng = (points**2).sum(axis=1), np.random.default_rng(0)

    def distances(centres: np.ndarray) -> np.ndarray:
        return (squares[:, None] - 2 * points @ centres.T + (centres**2).sum(axis=1)).clip(min=0)

    best, least = np.zeros(len(points), dtype=int), np.inf
    for _ in range(RESTARTS):
        centres = points[[rng.choice(len(points), p=weights / weights.sum())]]
        while len(centres) < clusters:  # the further a point is from all centres, the likelier it is the next
            far = distances(centres).min(axis=1)
            if not (pull := weights * (far > SAME_POINT) * far).any():
                break
            centres = np.vstack([centres, points[rng.choice(len(points), p=pull / pull.sum())]])
        labels = distances(centres).argmin(axis=1)
        for _ in range(MOST_STEPS):
            members = (labels == np.unique(labels)[:, None]) * weights
            spread = distances(members @ points / members.sum(axis=1)[:, None])
            before, labels = labels, spread.argmin(axis=1)
            if (labels == before).all():
                break
        if (error := weights @ spread.min(axis=1)) < least:
            best, least = labels, error
    return np.argsort(np.argsort(-np.bincount(best, weights), kind="stable"))[best]


def what_sets_apart(found: Profiles, inside: np.ndarray) -> str:
    traits, weights = found.traits, found.weights
    values = np.column_stack([trait.values for trait in traits])
    everywhere, here = weighted_mean(values, weights), weighted_mean(values[inside], weights[inside])
    deviation = np.sqrt(weighted_mean((values - everywhere) ** 2, weights))
    scores = np.nan_to_num(share(abs(here - everywhere), deviation * (deviation > CONSTANT * abs(everywhere))))
    said: dict[str, str] = {}
    for i in np.argsort(-scores.round(SCORE_DIGITS), kind="stable"):
        trait, change = traits[i], here[i] / (everywhere[i] or np.nan) - 1
        as_share = f"{here[i]:.0%} against {everywhere[i]:.0%} overall"
        as_change = f"{abs(change):.0%} {'above' if change > 0 else 'below'} the mean"
        if scores[i] >= NOTABLE and not (trait.is_share and f"{here[i]:.0%}" == f"{everywhere[i]:.0%}"):
            said.setdefault(trait.family, f"{trait.subject} {as_share if trait.is_share else as_change}")
    return listing(said.values()) if said else "supply, demand and prices are all near their means"


def how_it_is_run(found: Profiles, inside: np.ndarray) -> str:
    def means(shares: dict[str, np.ndarray]) -> dict[str, float]:
        return {n: float(np.nan_to_num(weighted_mean(s[inside], found.weights[inside]))) for n, s in shares.items()}

    run, by_process = means(found.operations), means(found.by_process)
    if not run["recycled"]:
        return "nothing is recycled"
    names = sorted(by_process, key=lambda name: -by_process[name])
    processes = listing(f"{by_process[name]:.0%} by {name}" for name in names if by_process[name] >= VISIBLE)
    parts = [f"{run['recycled']:.0%} of retired batteries are recycled ({processes})"]
    if run["shipped"] >= VISIBLE:
        parts.append(f"{run['shipped']:.0%} are shipped to another zone")
    parts.append(f"{run['sold']:.0%} of recovered material is sold")
    return listing([*parts, f"the chain's own stock gives {run['reused']:.0%} of cathode powder"])
