"""Finding room for symbols and names. Everything is in typographic points, and what comes first has first choice."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from matplotlib.transforms import Bbox

STEP_PT, FURTHEST_PT = 1.5, 120  # of the search around a symbol's place: fine enough to look snug, and far enough
TURNS = 12  # directions in that search
NAME_GAPS_PT = 2.0, 9.0, 18.0, 36.0  # between a symbol and its name; the last is hard to trace, so a last resort
CLEARLY_NEARER = 0.75  # a name plainly belongs to a plant at this share of its distance to any other
# Right, left, above and below read best. The corners come after them.
NAME_SIDES = np.array([(1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, 1), (1, -1), (-1, -1)])


def spread(places: np.ndarray, radii: np.ndarray, frame: Bbox) -> np.ndarray:
    """Each circle's centre: the nearest to its place at which it covers no earlier one, or else the place itself."""
    angles = np.linspace(0, 2 * np.pi, TURNS, endpoint=False)
    directions = np.c_[np.cos(angles), np.sin(angles)]
    centres = places.astype(float)
    for number, (place, radius) in enumerate(zip(places, radii)):
        for distance in np.arange(0, FURTHEST_PT, STEP_PT):
            tries = place + distance * directions
            apart = np.linalg.norm(tries[:, None] - centres[:number], axis=2)
            in_frame = ((tries - radius >= frame.min) & (tries + radius <= frame.max)).all(axis=1)
            free = in_frame & (apart >= radius + radii[:number]).all(axis=1)
            if free.any():
                centres[number] = tries[free.argmax()]
                break
    return centres


def around(centre: np.ndarray, half_size: np.ndarray | float) -> Bbox:
    return Bbox([centre - half_size, centre + half_size])


def middle(box: Bbox) -> np.ndarray:
    return box.get_points().mean(axis=0)


def _distance(name: Bbox, symbol: Bbox) -> float:
    """From the edge of the one to the middle of the other."""
    return math.dist(middle(symbol), middle(symbol).clip(name.min, name.max))


def room_for_name(
    size: np.ndarray, symbol: Bbox, frame: Bbox, plants: Sequence[Bbox], names: Sequence[Bbox], rest: Sequence[Bbox]
) -> Bbox | None:
    """A box beside a symbol, within the frame and clear of plants and names. There may be none.

    The best cannot be taken for another plant's name, and of those it covers least of the `rest`.
    """
    reach = symbol.padded(size.max() + 2 * max(NAME_GAPS_PT))
    plants, rest = ([b for b in boxes if b is not symbol and reach.overlaps(b)] for boxes in (plants, rest))
    choices = []
    for gap, side in itertools.product(NAME_GAPS_PT, NAME_SIDES):
        box = around(middle(symbol) + side * ((symbol.size + size) / 2 + gap / np.hypot(*side)), size / 2)
        if frame.contains(*box.min) and frame.contains(*box.max) and not box.count_overlaps([*plants, *names]):
            doubt = _distance(box, symbol) / min((_distance(box, plant) for plant in plants), default=math.inf)
            choices.append(((gap == NAME_GAPS_PT[-1], max(doubt, CLEARLY_NEARER), box.count_overlaps(rest)), box))
    return min(choices, key=lambda choice: choice[0])[1] if choices else None
