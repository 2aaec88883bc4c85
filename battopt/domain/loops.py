"""Loops of processes, in which what a plant yields comes back to it."""

from collections.abc import Iterator, Mapping

import numpy as np

from battopt.words import listing

GAIN_ROUND_OFF = 1e-7  # kg for each kg processed; yields that were meant to sum to 1 are no further off

Steps = Mapping[tuple[str, str], Mapping[str, float]]  # by facility and the material that it takes: its yields


def mass_creating_loops(steps: Steps) -> Iterator[str]:
    """A loop creates mass if some mix of steps gives back all that it takes, and more. An LP looks for one."""
    feeds = list(dict.fromkeys(feed for _, feed in steps))
    if not _on_loops(steps):
        return
    from scipy.optimize import linprog  # slow to import, and few chains have a loop

    net = np.array([[yields.get(name, 0.0) - (name == feed) for (_, feed), yields in steps.items()] for name in feeds])
    gains = np.array([sum(yields.values()) - 1 for yields in steps.values()])
    best = linprog(-gains, -net, np.zeros(len(feeds)), np.ones((1, len(steps))), [1.0])
    if best.success and -best.fun > GAIN_ROUND_OFF:
        loop = listing(f"{facility} on {feed}" for (facility, feed), used in zip(steps, best.x) if used > 0)
        gain = f"it gives back all that it takes, and {-best.fun:.3g} kg more for each kg processed"
        yield f"the loop of {loop} creates mass: {gain}; lower its yields"


def _on_loops(steps: Steps) -> set[str]:
    """The feeds that lie on a loop or after one. The others fall away, first those that no plant yields."""
    feeds = {feed for _, feed in steps}
    while True:
        made = {name for (_, feed), yields in steps.items() if feed in feeds for name, kg in yields.items() if kg}
        if feeds <= made:
            return feeds
        feeds &= made
