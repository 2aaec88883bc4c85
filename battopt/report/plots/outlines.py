"""The ground under a map: where each site falls on it, and the outlines of states or countries.

A point is (x, y): degrees east and north. `Ground.aspect` makes distances true at the middle latitude.
"""

import functools
import json
import math
from collections.abc import Iterator, Sequence
from importlib import resources

import numpy as np
from matplotlib.path import Path
from matplotlib.transforms import Affine2D, Bbox

COAST_DEGREES = 1.0  # the outlines lack small islands, so a site this near to a state counts as in the US
MARGIN = 0.1  # on each side, as a share of the sites' span: room for symbols and names
LEAST_MARGIN_DEGREES = 0.02  # about 2 km; a closer view would show nothing more
LONE_MARGIN_DEGREES = 8.0  # around a single point: enough to recognise the country
STEEPEST_LATITUDE = 70  # nearer to a pole, true distances would stretch the map without end
# As in an atlas, these move to the south-west of the other states: the area around each, and its move.
FAR_STATES = {
    "Alaska": (Bbox([[-190, 51], [-129, 72]]), Affine2D().translate(152, -62).scale(0.24, 0.4).translate(-120, 27.5)),
    "Hawaii": (Bbox([[-162, 18], [-153, 23]]), Affine2D().translate(46, 5)),
}


@functools.cache
def _rings(name: str) -> list[np.ndarray]:
    """The outer edge of each piece of land. The only hole is Lesotho, which has an edge of its own."""
    text = resources.files("battopt").joinpath(f"data/outlines/{name}.geojson").read_text(encoding="utf-8")
    rings = []
    for feature in json.loads(text)["features"]:
        shape = feature["geometry"]
        polygons = [shape["coordinates"]] if shape["type"] == "Polygon" else shape["coordinates"]
        rings += [np.array(polygon[0], dtype=float) for polygon in polygons]
    return rings


def _in_united_states(points: np.ndarray) -> bool:
    states = _rings("us_states")
    inside = np.any([Path(ring).contains_points(points) for ring in states], axis=0)
    corners = np.concatenate(states)
    offshore = (np.hypot(*(corners - point).T).min() < COAST_DEGREES for point in points[~inside])
    return bool(inside.any()) and all(offshore)


def _side_by_side(longitudes: np.ndarray) -> np.ndarray:
    """Cut the globe in the widest gap between sites. East of the date line, longitudes may then go on past 180."""
    ordered = np.sort(longitudes)
    gaps = np.diff(ordered, prepend=ordered[-1] - 360)
    return np.where(longitudes < ordered[gaps.argmax()], longitudes + 360, longitudes)


def _far_state(point: np.ndarray) -> str | None:
    return next((name for name, (area, _) in FAR_STATES.items() if area.contains(*point)), None)


def _moved(points: np.ndarray) -> np.ndarray:
    """A ring, or a single point, with its state."""
    state = _far_state(points[0])
    return FAR_STATES[state][1].transform(points) if state else points


class Ground:
    """For sites given as (latitude, longitude). `points` has their places, and `box` holds them with a margin."""

    def __init__(self, coordinates: Sequence[tuple[float, float]]) -> None:
        points = np.array(coordinates, dtype=float)[:, ::-1]
        self.shows_states = _in_united_states(points)
        states = {_far_state(point) for point in points} if self.shows_states else set()
        self.moved_states = sorted(filter(None, states)) if None in states else []
        if self.moved_states:
            points = np.concatenate([_moved(point[None]) for point in points])
        self.points = np.c_[_side_by_side(points[:, 0]), points[:, 1]]

        low, high = self.points.min(axis=0), self.points.max(axis=0)
        self.aspect = 1 / math.cos(math.radians(min(abs(low[1] + high[1]) / 2, STEEPEST_LATITUDE)))
        stretch = np.array([self.aspect, 1])
        span_degrees = ((high - low) / stretch).max()
        margin = max(MARGIN * span_degrees, LEAST_MARGIN_DEGREES) if span_degrees else LONE_MARGIN_DEGREES
        self.box = Bbox([low - margin * stretch, high + margin * stretch])

    @property
    def height_per_width(self) -> float:
        return self.aspect * self.box.height / self.box.width

    def view(self, height_per_width: float) -> Bbox:
        """The box, made wider or taller to fill a frame of this shape."""
        taller = height_per_width / self.height_per_width
        return self.box.expanded(max(1, 1 / taller), max(1, taller))

    def outlines(self, view: Bbox) -> Iterator[np.ndarray]:
        """Only those that reach into the view, which keeps an SVG small."""
        for ring in _rings("us_states" if self.shows_states else "world"):
            if self.moved_states and _far_state(ring[0]) not in (None, *self.moved_states):
                continue
            placed = _moved(ring) if self.moved_states else ring
            for turn in (-360, 0), (0, 0), (360, 0):
                if view.overlaps(Bbox([placed.min(axis=0) + turn, placed.max(axis=0) + turn])):
                    yield placed + turn
