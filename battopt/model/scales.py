"""Units for the solver that no single figure can wreck.

HiGHS's tolerances are absolute, so figures go to it in units of the study's own size. But users write 1e12 to mean
"never" or "no limit", and a unit that followed such a figure would put all the others under the tolerance.
"""

import numpy as np
from scipy import sparse

SPAN = 1e4  # a scale is at most this many times the smallest figure that it must resolve
UNITS_IN_STUDY = 1e4  # the solver counts tonnes in this many parts of the study's size
DIGITS = 1e-14  # no scale suits a coefficient this much smaller than another in its row; it is often round-off
PROHIBITIVE = 1e5  # times the ordinary cost of a tonne
LARGEST_SIZE_T = 1e8  # about the world's demand for batteries; the unit stops growing here
MEDIAN_SAMPLE = 997  # the median of so many will do, and is far quicker


def scale_of(figures: np.ndarray, typical: float) -> float:
    """`typical`, unless that would drown the smallest of the figures.

    A figure below 1 (tonne, or USD a tonne) counts as 1, so that a speck cannot wreck the scale from below.
    """
    smallest = figures[figures > 0].min(initial=np.inf)
    return float(min(typical, SPAN * max(smallest, 1.0))) or 1.0


def cost_scale(costs: np.ndarray) -> float:
    sizes = abs(costs[costs != 0])
    sample = sizes[:: 1 + len(sizes) // MEDIAN_SAMPLE]
    return scale_of(sizes, float(np.median(sample)) if len(sample) else 1.0)


def row_scales(*parts: sparse.sparray) -> np.ndarray:
    """For each row, the geometric mean of its largest and smallest coefficient in the first part that has any.

    Divided by this, a rule is the same row in whatever unit it was written.
    """
    scales = np.ones(parts[0].shape[0])
    for part in reversed(parts):
        smallest, largest = row_ranges(part)
        smallest = np.where(smallest < DIGITS * largest, largest, smallest)
        scales = np.where(largest > 0, np.sqrt(smallest) * np.sqrt(largest), scales)
    return scales


def row_ranges(matrix: sparse.sparray) -> tuple[np.ndarray, np.ndarray]:
    """The sizes of each row's smallest and largest coefficient, or 0 and 0."""
    sizes = abs(sparse.csr_array(matrix))
    sizes.eliminate_zeros()
    rows, ranges = np.flatnonzero(np.diff(sizes.indptr)), np.zeros((2, sizes.shape[0]))
    if len(rows):
        ranges[:, rows] = [pick.reduceat(sizes.data, sizes.indptr[rows]) for pick in (np.minimum, np.maximum)]
    return ranges[0], ranges[1]
