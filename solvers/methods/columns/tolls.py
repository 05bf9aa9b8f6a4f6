"""A lower bound for capacitated flows: tolls on the capacities, raised along a running mean of the overloads."""

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.methods.columns.generation import Evaluation
from solvers.methods.columns.linking import Linking
from solvers.methods.oracle.priced import PricedBlocks

_LEAST_STEP, _MOST_STEP = 1e-4, 2.0
_LEAST_BLEND = 0.003
_PATIENCE = 8  # steps without a better bound, after which they shorten


class Tolls:
    """The volume algorithm (Barahona and Anbil). Each commodity travels alone and pays the tolls.

    `mean_use` is the running mean of those flows, by group and capacity. It tends to an optimal way to share them.
    """

    def __init__(self, oracle: PricedBlocks, linking: Linking, capped: Ints, top: Floats, tolls: Floats):
        self._oracle, self._linking, self._capped, self._top = oracle, linking, capped, top
        self._capacity = linking.row_upper[capped]
        self.tolls, self.best = tolls, self.evaluate(tolls)
        self.mean_use = self.best.responses.usage[:, capped].toarray()
        self._overload = oracle.groups.counts @ self.mean_use - self._capacity
        self._step, self._failures, self._count = 0.2, 0, 0

    def evaluate(self, tolls: Floats, *, with_objective: bool = True) -> Evaluation:
        linking = self._linking
        duals = -np.bincount(self._capped, tolls, linking.top.row_count).astype(float)
        prices = linking.prices(duals, with_objective=with_objective)
        responses = self._oracle.solve(prices, with_objective=with_objective)
        bound = linking.bound(prices, self._top, with_objective=with_objective)
        return Evaluation(prices, bound + float(self._oracle.groups.counts @ responses.bounds), responses)

    def climb(self, target: float) -> None:
        """One step from the best tolls, as long as would reach `target` if the bound were linear."""
        direction = np.where((self.tolls > 0) | (self._overload > 0), self._overload, 0.0)
        length = self._step * (target - self.best.bound) / (direction @ direction or 1.0)
        tolls = (self.tolls + length * direction).clip(0.0)
        trial = self.evaluate(tolls)
        if not np.isfinite(trial.bound):
            self._step = max(_LEAST_STEP, self._step / 2)
            return
        use = trial.responses.usage[:, self._capped].tocoo()
        overload = self._oracle.groups.counts @ use - self._capacity
        if trial.bound > self.best.bound:
            self.tolls, self.best, self._failures = tolls, trial, 0
            self._step = min(_MOST_STEP, self._step * (1.5 if overload @ direction > 0 else 1.0))
        else:
            self._failures += 1
            if self._failures % _PATIENCE == 0:
                self._step = max(_LEAST_STEP, 0.66 * self._step)
        self._count += 1
        blend = max(_LEAST_BLEND, min(0.2, 4 / (self._count + 10)))
        self._overload += blend * (overload - self._overload)
        self.mean_use *= 1 - blend
        self.mean_use[use.coords] += blend * use.data
