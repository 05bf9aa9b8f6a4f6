"""The one loop: limits, cancellation, best bounds, history and termination."""

import math
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np

from solvers.arrays import Floats
from solvers.check.residuals import Check
from solvers.methods import verdicts
from solvers.methods.base import (
    Context,
    Ended,
    Infeasible,
    Method,
    NumericalTrouble,
    Options,
    Progress,
    Unbounded,
)
from solvers.model.base import Model
from solvers.model.presenting import present
from solvers.model.program import Point
from solvers.spec import blobs

Reason = Literal["optimal", "locally_optimal", "feasible", "infeasible", "unbounded", "no_solution", "numerical_error"]
Limit = Literal["time", "iterations", "cancelled", "stalled"]

_CROSSING = 1e-4  # a point that is feasible only to the tolerance may undercut a true bound, but not by this much
_STOPPED = {
    "time": "Stopped at the time limit.",
    "iterations": "Stopped at the iteration limit; raise options.iteration_limit to go on.",
    "cancelled": "Cancelled.",
    "stalled": "The method made no more progress.",
}


@dataclass(frozen=True)
class Termination:
    reason: Reason
    limit: Limit | None
    detail: str


@dataclass(frozen=True)
class Bounds:
    """In the user's sense."""

    primal: float | None = None
    dual: float | None = None
    gap: float | None = None


@dataclass(frozen=True, kw_only=True)
class Outcome:
    method: str
    termination: Termination
    bounds: Bounds
    iterations: int
    block_solves: int
    seconds: float
    result: dict[str, Any]
    """`objective`, `check` and the values in the posted shape. Lists may be NumPy arrays."""
    equivalents: dict[str, str] = field(default_factory=dict)
    hits: int = 0
    misses: int = 0
    warm_start: bytes | None = None
    """A blob for a later job."""


class Observer:
    """Follows a run. By default it does nothing."""

    def chosen(self, method: str, why: str | None) -> None:
        """`why` is given when `auto` chose."""

    def row(self, row: dict[str, Any]) -> None:
        """A history row."""

    def improved(self, outcome: Callable[[Limit], Outcome]) -> None:
        """There is a better point. Until the next call, `outcome` gives what the job would end with at that limit."""

    def cancelled(self) -> bool:
        return False


class Run:
    """One job on one model."""

    def __init__(self, model: Model, method: Method, options: Options, context: Context, started: float):
        self._model, self._method, self._options, self._context = model, method, options, context
        self._started, self._iterations = started, 0
        self._best: Check | None = None
        self._best_model = model
        self._dual = -math.inf
        self._convex: bool | None = None
        self._saddle = False
        self._least_violation = math.inf

    def hand_over(self, method: Method, options: Options) -> None:
        """The next `drive` goes on with another method, from the same history and best bounds."""
        self._method, self._options, self._convex = method, options, None
        self._context.memory, self._context.findings = {}, {}

    def drive(self, observer: Observer) -> Outcome:
        limit: Limit | None = None
        ending: Ended | None = None
        try:
            with closing(self._method.run(self._model, self._options, self._context)) as steps:
                for progress in steps:
                    if progress is not None:
                        self._record(progress, observer)
                        if self._best is not None and (ray := self._refuting_ray(progress)) is not None:
                            raise verdicts.unbounded(self._model, ray)
                        if progress.settled and self._gap_is_closed():
                            break
                    if limit := self._limit_reached(observer):
                        break
        except Ended as ended:
            ending = ended
        if limit is None and self._context.seconds_left() <= 0:
            limit = "time"  # an inner solver ran out of time first
        return self._outcome(limit, ending)

    def _limit_reached(self, observer: Observer) -> Limit | None:
        if observer.cancelled():
            return "cancelled"
        if self._context.seconds_left() <= 0:
            return "time"
        return (
            "iterations"
            if self._iterations >= (self._options.iteration_limit or self._method.iteration_limit)
            else None
        )

    def _record(self, progress: Progress, observer: Observer) -> None:
        self._iterations += 1
        if progress.convex is not None:
            self._convex = progress.convex
        bound = progress.dual_bound
        if bound is not None and math.isfinite(bound) and self._is_convex() and self._refuting_ray(progress) is None:
            self._dual = max(self._dual, float(bound))
        improved = progress.point is not None and self._consider(progress.point, progress)
        bounds = self._bounds()
        observer.row(
            {
                "iteration": self._iterations,
                "elapsed": time.monotonic() - self._started,
                "primal_bound": bounds.primal,
                "dual_bound": bounds.dual,
                "gap": bounds.gap,
                **({"block_solves": self._context.block_solves} if self._context.block_solves else {}),
                **{name: _plain(value) for name, value in progress.figures.items()},
            }
        )
        if improved:
            observer.improved(lambda limit: self._outcome(limit, None))

    def _consider(self, point: Point, progress: Progress) -> bool:
        """Keep the point if it passes the check and is the best so far."""
        model, best, options = progress.reduced or self._model, self._best, self._options
        # Copied, because the method may go on to overwrite its arrays.
        point = Point(np.array(point.x, float), None if point.duals is None else np.array(point.duals, float))
        if model.program.has_integers:  # beside a big-M, a value of 1e-8 is not 0
            integer = model.program.flat.integer
            whole = np.round(point.x[integer]) + 0.0
            point.x[integer] = np.where(abs(whole - point.x[integer]) <= options.tolerance, whole, point.x[integer])
        check = Check(model.program, point)
        if best is not None and check.objective > best.objective:
            # A point may gain a little from being infeasible within the tolerance. That must not shut out a solution.
            near = check.objective - best.objective <= options.tolerance * max(1.0, abs(best.objective))
            if not (near and self._is_stationary(check)) or self._is_stationary(best):
                return False
            if model is self._best_model:
                priced = Check(model.program, Point(best.point.x, point.duals))
                check = priced if self._is_stationary(priced) else check
        if not check.primal_residual <= options.tolerance:
            self._least_violation = min(self._least_violation, check.primal_residual)
            return False
        self._best, self._best_model, self._saddle = check, model, progress.saddle
        return True

    def _refuting_ray(self, progress: Progress) -> Floats | None:
        """With a ray there is no optimum, however well a method's multipliers seem to prove a bound."""
        return self._slight_ray if progress.reduced is None else None

    @cached_property
    def _slight_ray(self) -> Floats | None:
        program = self._model.program
        if not program.is_quadratic or program.has_integers:
            return None
        return verdicts.slight_ray(program.flat, self._context.seconds_left())

    def _is_convex(self) -> bool:
        if not all(equivalent.convex for equivalent in self._model.equivalents.values()):
            return False  # it hides a saddle, however convex it is at its ports
        return self._model.program.is_convex if self._convex is None else self._convex

    def _is_stationary(self, check: Check) -> bool:
        return not check.program.has_integers and check.is_stationary(self._options.tolerance, self._options.gap)

    def _bounds_cross(self) -> bool:
        allowed = max(_CROSSING, 10 * self._options.tolerance)
        return self._best is not None and self._dual - self._best.objective > allowed * max(1.0, abs(self._dual))

    def _bounds(self) -> Bounds:
        sign = self._model.sign
        primal = None if self._best is None else self._best.objective
        if self._dual == -math.inf or self._bounds_cross():
            return Bounds(None if primal is None else sign * primal + 0.0)
        if primal is None:
            return Bounds(dual=sign * self._dual + 0.0)
        dual = min(self._dual, primal)
        return Bounds(sign * primal + 0.0, sign * dual + 0.0, (primal - dual) / max(1.0, abs(primal)))

    def _gap_is_closed(self) -> bool:
        gap = self._bounds().gap
        return gap is not None and gap <= self._options.gap

    def _termination(self, limit: Limit | None, ending: Ended | None) -> Termination:
        """The one place that decides what a job claims."""
        best, said = self._best, str(ending or "")
        if isinstance(ending, Unbounded) and self._dual == -math.inf:
            return Termination("unbounded", None, said)
        if best is None:
            if isinstance(ending, Infeasible):
                if not ending.needs_convexity or self._is_convex():
                    return Termination("infeasible", None, said)
                return Termination(
                    "no_solution", "stalled", f"No point was found, and without convexity that proves nothing. {said}"
                )
            if isinstance(ending, NumericalTrouble | Unbounded) and limit is None:
                return Termination("numerical_error", None, said)
            nearest = (
                f" The least residual was {self._least_violation:.3g}." if self._least_violation < math.inf else ""
            )
            detail = f"{_STOPPED[limit] if limit else said or _STOPPED['stalled']} No point passed the check.{nearest}"
            return Termination("no_solution", limit or "stalled", detail)
        if self._bounds_cross():
            return Termination(
                "feasible", limit or "stalled", "The method's bound contradicts a checked point and is withdrawn."
            )
        if self._gap_is_closed():
            return Termination("optimal", None, "The point passed the check, and the proven gap is within options.gap.")
        if self._saddle:
            detail = "The point passed the check and is stationary, but it is a saddle of the objective, not a minimum."
            return Termination("feasible", None, detail)
        if self._is_stationary(best):
            if self._is_convex():
                return Termination(
                    "optimal", None, "The problem is convex, and the point meets its optimality conditions."
                )
            doubt = self._model.program.nonconvexity or "convexity is not known"
            return Termination("locally_optimal", None, f"The point meets the optimality conditions, but {doubt}.")
        if isinstance(ending, Infeasible | Unbounded):
            said = "The point passed the check, but the problem is on the edge of having no solution."
        return Termination("feasible", limit or "stalled", _STOPPED[limit] if limit else said or _STOPPED["stalled"])

    def _outcome(self, limit: Limit | None, ending: Ended | None) -> Outcome:
        context, termination = self._context, self._termination(limit, ending)
        bounds = Bounds() if termination.reason == "infeasible" else self._bounds()
        point = self._best.point if self._best is not None and self._best_model is self._model else None
        warm = {"method": self._method.name, "memory": context.memory, "point": point and vars(point)}
        return Outcome(
            method=self._method.name,
            termination=termination,
            bounds=bounds,
            iterations=self._iterations,
            block_solves=context.block_solves,
            result=self._result(bounds),
            seconds=time.monotonic() - self._started,
            equivalents=dict(context.equivalents),
            hits=context.hits,
            misses=context.misses,
            warm_start=blobs.encode(warm) if self._method.warm_starts else None,
        )

    def _result(self, bounds: Bounds) -> dict[str, Any]:
        best, model = self._best, self._best_model
        if best is None:
            return {"objective": None, "check": None}
        values = model.report(best.point)
        if not self._options.recover and model is self._model:
            for group in ("blocks", "subnetworks", "commodities"):
                if group in values:
                    values[group] = {name: _only_objective(part) for name, part in values[group].items()}
        check = {
            "primal_residual": best.primal_residual,
            "dual_residual": _plain(best.dual_residual),
            "scope": "ports" if model.equivalents else "full",
        }
        return {"objective": bounds.primal, **present(self._model, values), **self._context.findings, "check": check}


def _only_objective(values: dict[str, Any]) -> dict[str, Any]:
    return {"objective": values["objective"]} if "objective" in values else {}


def _plain(value: Any) -> Any:
    """As strict JSON holds it."""
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
