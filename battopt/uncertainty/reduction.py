"""From sampled paths to a tree that does not foresee them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

SCORE_DIGITS = 9  # paths that agree to so many in a stage share a node there


class Stage(NamedTuple):
    """The nodes of one stage, ordered by parent. In the first stage all have the parent 0."""

    parents: np.ndarray
    probability: np.ndarray  # given the parent
    figures: np.ndarray  # nodes by the stage's years by figures

    def children_of(self, parent: int) -> range:
        return range(*np.searchsorted(self.parents, [parent, parent + 1]))


def reduced(
    figures: np.ndarray, weights: np.ndarray, sizes: np.ndarray, stages: Sequence[range], branches: Sequence[int]
) -> list[Stage]:
    """`figures` is paths by years by figures, and `sizes` has what each figure is measured against.

    The paths of a node are split by the next stage's figures alone, and each part becomes a node with its mean. So the
    tree has the paths' mean in every year. A node keeps enough paths to branch again in each later stage.
    """
    groups, tree = [np.arange(len(figures))], []
    for number, (years, most) in enumerate(zip(stages, branches)):
        seen = figures[:, years.start - stages[0].start : years.stop - stages[0].start]
        fewest_paths = 2 ** sum(later > 1 for later in branches[number + 1 :])
        parents, chances, parts = [], [], []
        for parent, group in enumerate(groups):
            points, wanted = (seen[group] / sizes).reshape(len(group), -1), min(most, len(group) // fewest_paths)
            labels = _split(points, weights[group], max(wanted, 1))
            for label in np.unique(labels):
                parents.append(parent)
                parts.append(group[labels == label])
                chances.append(weights[parts[-1]].sum() / weights[group].sum())
        means = [np.average(seen[part], axis=0, weights=weights[part]) for part in parts]
        tree.append(Stage(np.array(parents), np.array(chances), np.array(means)))
        groups = parts
    return tree


def _split(points: np.ndarray, weights: np.ndarray, parts: int) -> np.ndarray:
    """A label for each point: about equally likely parts, along the direction in which the points differ most."""
    centred = points - np.average(points, axis=0, weights=weights)
    direction = np.linalg.svd(np.sqrt(weights)[:, None] * centred, full_matrices=False)[2][0]
    scores = (centred @ direction * np.copysign(1, direction.sum())).round(SCORE_DIGITS)
    _, rank = np.unique(scores, return_inverse=True)
    chances = np.bincount(rank, weights) / weights.sum()
    if len(chances) <= parts:
        return rank
    middles = np.cumsum(chances) - chances / 2
    return (middles * parts).round(SCORE_DIGITS).astype(int).clip(max=parts - 1)[rank]
