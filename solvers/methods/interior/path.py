"""The predictor-corrector iteration of Mehrotra, with Gondzio's extra correctors."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from solvers.methods.interior.start import start
from solvers.methods.interior.system import Reach, Standing, System
from solvers.numerics.barrier import Aim, Damping

_PREDICTOR = Aim(first=True, shrink=1.0)
_REFINEMENT = Aim()
_MOST_REFINEMENTS = 4
_PATIENCE = 12  # iterations without progress


@dataclass(frozen=True)
class Tuning:
    """Regularisation, relative to the problem's own magnitudes."""

    bounded: float = 1e-12
    free: float = 1e-9
    rows: float = 1e-11
    distance: float = 1.0
    """How many times farther from the boundary than usual the start is."""


@dataclass(frozen=True)
class Iterate:
    standing: Standing
    mu: float
    primal_step: float
    dual_step: float
    """The steps that led here."""
    correctors: int
    diverging: bool
    """The iterate is running away, as it does when there is no optimum."""


class Path:
    def __init__(self, system: System, correctors: int, tolerance: float, tuning: Tuning):
        self._system, self._correctors, self._tolerance, self._tuning = system, correctors, tolerance, tuning
        self._linear = system.standard.flat.hessian is None

    def follow(self) -> Iterator[Iterate | None]:
        """Iterates, for as long as they improve. None comes between the stages of an iteration."""
        system, tuning = self._system, self._tuning
        stiffness = start(system, tuning.distance)
        damping = Damping(tuning.bounded * stiffness, tuning.free * stiffness, tuning.rows / stiffness, 1e-14, 1e-8)
        steps, used, idle = (0.0, 0.0), 0, 0
        least_gap = least_error = math.inf
        while idle < _PATIENCE:
            yield None
            standing = system.linearise(*steps, damping, _PREDICTOR)
            if not standing.gap < 1e20 * least_gap:
                return
            mu = standing.products / system.barrier_weight if system.barrier_weight else 0.0
            yield Iterate(standing, mu, *steps, used, diverging=standing.gap > 10 * least_gap)
            error = max(standing.residuals.rows, self._tolerance)
            idle = 0 if standing.gap < 0.9 * least_gap or error < 0.7 * least_error else idle + 1
            if idle == 0:
                least_gap, least_error = min(least_gap, standing.gap), min(least_error, error)
            reach, used = self._direction(standing, mu)
            steps = self._steps(reach, 0.995)
            self.last = reach

    def _steps(self, reach: Reach, share: float = 1.0) -> tuple[float, float]:
        primal, dual = min(1.0, share * reach.primal), min(1.0, share * reach.dual)
        return (primal, dual) if self._linear else (min(primal, dual), min(primal, dual))

    def _take(self, aim: Aim) -> Reach:
        reach = self._system.solve(aim)
        self._system.accept()
        return reach

    def _direction(self, standing: Standing, mu: float) -> tuple[Reach, int]:
        """Leaves the direction in the system. Also returns the number of extra correctors that were tried."""
        system, reach = self._system, self._refined(self._take(_PREDICTOR), standing, 1)
        primal, dual = self._steps(reach)
        left = 1 + np.dot(reach.slopes, (primal, dual, primal * dual)) / standing.products if mu else 0.0
        target = mu * float(np.clip(left, 1e-3, 1.0)) ** 3
        reach, used = self._take(Aim(low=target, second_order=min(1.0, 1e9 * min(primal, dual)))), 0
        while used < self._correctors and min(steps := self._steps(reach)) < 0.9:
            primal, dual = (min(1.0, 1.5 * step + 0.1) for step in steps)
            trial, used = system.solve(Aim(False, 0.0, primal, dual, 0.1 * target, 10 * target)), used + 1
            if not sum(self._steps(trial)) > 1.01 * sum(steps):
                break
            system.accept()
            reach = trial
        return self._refined(reach, standing, 0.03), used

    def _refined(self, reach: Reach, standing: Standing, share: float) -> Reach:
        """Iterative refinement, until the direction's errors are this share of those that it should remove."""

        def excess(reach: Reach) -> float:
            rows = reach.residuals.rows / max(standing.residuals.rows, self._tolerance * 0.1)
            return max(rows, reach.residuals.worth / max(standing.gap * 0.1, 1e-300))

        for _ in range(_MOST_REFINEMENTS):
            if excess(reach) <= share:
                break
            trial = self._system.solve(_REFINEMENT)
            if not excess(trial) < 0.9 * excess(reach):
                break
            self._system.accept()
            reach = trial
        return reach
