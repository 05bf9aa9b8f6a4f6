"""A whole linear or mixed-integer program by HiGHS."""

import queue
import threading
from collections.abc import Generator
from dataclasses import replace
from typing import Any

import numpy as np

from solvers.arrays import Floats
from solvers.check.residuals import Check
from solvers.methods import verdicts
from solvers.methods.base import Context, Infeasible, NumericalTrouble, Options, Progress, Steps
from solvers.model.base import Model
from solvers.model.program import Block, Point
from solvers.numerics.highs import LinearProgram
from solvers.numerics.solution import Solution

_POLL_SECONDS = 0.1
_TIGHT = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10, "presolve": "off"}


def run(model: Model, options: Options, context: Context) -> Steps:
    verdicts.refute_crossed_bounds(model)
    flat = model.program.flat
    # HiGHS's tolerances are absolute, so costs that are all small, as lightly weighted ones are, would pass for zero.
    scale = min(1.0, float(np.abs(flat.cost).max(initial=0.0))) or 1.0
    scaled = replace(flat, cost=flat.cost / scale)
    if len(flat.integer):
        solution = yield from _branch_and_bound(scaled, scale, options, context)
    else:
        solution = yield from _simplex(model, scaled, scale, options, context)
    if solution.status not in ("optimal", "stopped"):
        yield from explain_failure(model, solution, context)


def _simplex(
    model: Model, scaled: Block, scale: float, options: Options, context: Context
) -> Generator[Progress, None, Solution]:
    lp = LinearProgram.of(scaled)
    for settings in ({}, _TIGHT):
        lp.configure(**settings)
        solution = lp.solve(context.seconds_left())
        if len(solution.x) != scaled.size or solution.status not in ("optimal", "stopped"):
            return solution
        point = Point(solution.x, solution.duals * scale if len(solution.duals) == scaled.row_count else None)
        check = Check(model.program, point)
        if solution.status == "stopped" or check.is_stationary(options.tolerance):
            break
    yield Progress(point=point, dual_bound=check.dual_bound)
    return solution


def _branch_and_bound(
    flat: Block, scale: float, options: Options, context: Context
) -> Generator[Progress | None, None, Solution]:
    """HiGHS searches in a thread, so that each incumbent becomes a row and a stop interrupts it."""
    gap = options.gap / 2
    lp = LinearProgram.of(flat, mip_rel_gap=gap, mip_abs_gap=gap / scale, mip_feasibility_tolerance=1e-7)
    lp.highs.changeObjectiveOffset(flat.constant / scale)
    news: queue.SimpleQueue[Progress | Solution] = queue.SimpleQueue()
    stop = threading.Event()

    def progress(x: Floats, bound: float) -> Progress:
        return Progress(point=Point(_rounded(flat, x)) if len(x) else None, dual_bound=bound * scale)

    def found(event: Any) -> None:
        news.put(progress(np.array(event.data_out.mip_solution), event.data_out.mip_dual_bound))

    lp.highs.cbMipImprovingSolution.subscribe(found)
    lp.highs.cbMipInterrupt.subscribe(lambda event: event.interrupt(stop.is_set()))
    search = threading.Thread(target=lambda: news.put(lp.solve(context.seconds_left())), daemon=True)
    search.start()
    try:
        while search.is_alive() or not news.empty():
            try:
                latest = news.get(timeout=_POLL_SECONDS)
            except queue.Empty:
                yield None
                continue
            if isinstance(latest, Solution):
                if latest.status in ("optimal", "stopped"):
                    yield progress(latest.x, latest.bound)
                return latest
            yield latest
    finally:
        stop.set()
        search.join()
    return Solution("failed")


def _rounded(flat: Block, x: Floats) -> Floats:
    x[flat.integer] = np.round(x[flat.integer])
    return x


def explain_failure(model: Model, solution: Solution, context: Context) -> Steps:
    """Prove what an inner solver only claims: that the problem is infeasible or unbounded."""
    flat = model.program.flat
    feasibility = LinearProgram.of(replace(flat, cost=np.zeros(flat.size))).solve(context.seconds_left())
    if feasibility.status == "optimal":
        point = Point(_rounded(flat, feasibility.x))
        yield Progress(point=point)
        ray = verdicts.descent_ray(flat, context.seconds_left())
        if ray is not None and Check(model.program, point).primal_residual <= 1e-6:
            raise verdicts.unbounded(model, ray)
    elif (multipliers := verdicts.farkas_multipliers(flat, context.seconds_left())) is not None:
        raise verdicts.infeasible(model, multipliers)
    elif feasibility.status == "infeasible" and len(flat.integer):
        raise Infeasible("Branch and bound shows that no point has whole values where they are required.")
    raise NumericalTrouble(f"The solver ended as {solution.status}, which could not be confirmed; rescale the problem.")
