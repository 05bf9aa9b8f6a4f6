"""The box around the best point that keeps the master's steps short (after Linderoth and Wright 2003)."""

import numpy as np

from solvers.arrays import Floats

_FIRST_SHARE = 0.1  # of the start's largest entry


class Region:
    def __init__(self, centre: Floats):
        self.centre = centre
        self.radius = _FIRST_SHARE * self.scale
        self.growths = 0
        """How often in a row the model was right all the way to the edge."""
        self._misses = 0

    @property
    def scale(self) -> float:
        return max(1.0, float(np.abs(self.centre).max(initial=0.0)))

    def judge(self, x: Floats, ratio: float) -> None:
        """`ratio` is the true gain at x over the predicted one."""
        step = float(np.abs(x - self.centre).max(initial=0.0))
        grows = ratio >= 0.5 and step >= 0.9 * self.radius
        self.growths = self.growths + 1 if grows else 0
        self._misses = self._misses + 1 if ratio < 0 else 0 if ratio > 0 else self._misses
        if grows:
            self.radius = step * (2 if ratio < 0.95 else 4)
        elif ratio < -3 or (ratio < -1 and self._misses >= 3):
            self.radius, self._misses = max(min(self.radius, step) / min(-ratio, 4), 1e-7 * self.scale), 0
