"""Benders decomposition (1962): the linking variables go to a master, and each block answers with cuts."""

from contextlib import closing
from dataclasses import replace

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from solvers.arrays import Floats
from solvers.check.certificates import proves_infeasible
from solvers.check.residuals import Check
from solvers.methods import verdicts
from solvers.methods.base import Context, Infeasible, Method, NumericalTrouble, Progress, Steps
from solvers.methods.cutting import barrier, memory
from solvers.methods.cutting.options import BendersOptions
from solvers.methods.cutting.recession import without_costs
from solvers.methods.cutting.search import NoMinimum, NoPoint, Search
from solvers.methods.cutting.start import first_point
from solvers.methods.oracle import fixed
from solvers.model.base import Model
from solvers.model.program import Block, Point, Program
from solvers.numerics.matrices import diagonal, zeros
from solvers.structure.decomposition import Decomposition, decompose

_NAME = "benders"
_NAMED_BLOCKS = 5


def refusal(model: Model) -> str | None:
    if not model.program.is_quadratic:
        return "it needs linear constraints and a linear or quadratic objective"
    if model.program.nonconvexity:
        return model.program.nonconvexity
    blocks = decompose(model, "variables").program.blocks
    if not blocks:
        return "it needs at least one block of continuous variables below the top level"
    for block in blocks:
        if len(block.integer):
            return f"block {block.name!r} has integer variables, which only the top level may have"
        if block.linking.data.any():
            return f"block {block.name!r} appears in linking constraints, and only linking variables are allowed"
    return None


def run(model: Model, options: BendersOptions, context: Context) -> Steps:
    verdicts.refute_crossed_bounds(model)
    parts = decompose(model, "variables")
    program = _with_linear_master(parts.program) if parts.program.has_integers else parts.program
    try:
        with threadpool_limits(1, "blas"):  # the master's matrices are too small to share out
            try:
                yield from _restored(_optimise(program, parts, options, context), parts)
            except NoMinimum as found:
                yield from _confirm_unbounded(model, parts, _restore(parts, Point(found.ray)).x, options, context)
    except NoPoint as found:
        raise _infeasible(model, parts, found.multipliers) from None


def _optimise(program: Program, parts: Decomposition, options: BendersOptions, context: Context) -> Steps:
    top, warm = program.top, context.warm
    remembered = warm.memory if warm and warm.method == _NAME else {}
    start = remembered.get("x")
    if warm and warm.point:
        start = parts.arrange(warm.point).x[: top.size]
    if start is not None and len(start) != top.size:
        start = None
    x = first_point(program, context.seconds_left()) if start is None else np.clip(start, top.lower, top.upper)
    search = Search(program, options, context, x)
    if warm:
        search.reused_cuts = search.model.add(memory.recall(remembered, program, search.blocks))
    try:
        yield from search.run(on_samples=start is None)
    finally:
        context.memory = memory.remember(program, search.model, search.best)


def _restore(parts: Decomposition, point: Point) -> Point:
    """Without the block that `_with_linear_master` may have added."""
    duals = None if point.duals is None else point.duals[: parts.program.row_starts[-1]]
    return parts.restore(Point(point.x[: parts.program.variable_starts[-1]], duals))


def _restored(steps: Steps, parts: Decomposition) -> Steps:
    with closing(steps):
        for progress in steps:
            yield replace(progress, point=_restore(parts, progress.point)) if progress and progress.point else progress


def _with_linear_master(program: Program) -> Program:
    """Branch and bound needs a linear objective, so the top level's curvature moves to a block that copies x."""
    top = program.top
    if top.hessian is None:
        return program
    curved = np.unique(top.hessian.indices)
    nothing, free = np.zeros(len(curved)), np.full(len(curved), np.inf)
    copy = Block(
        name="the top level's curvature",
        cost=nothing,
        hessian=sparse.csr_array(top.hessian[curved][:, curved]),
        lower=-free,
        upper=free,
        matrix=diagonal(nothing - 1),
        master=diagonal(np.ones(top.size))[curved],
        linking=zeros(top.row_count, len(curved)),
        row_lower=nothing,
        row_upper=nothing,
    )
    return replace(program, top=replace(top, hessian=None), blocks=(*program.blocks, copy))


def _confirm_unbounded(
    model: Model, parts: Decomposition, ray: Floats, options: BendersOptions, context: Context
) -> Steps:
    """A ray proves nothing until there is a point, so search again without any cost."""
    program = without_costs(parts.program)
    search = Search(program, options, context, first_point(program, context.seconds_left()))
    with closing(_restored(search.run(on_samples=False), parts)) as steps:
        for progress in steps:
            yield progress and Progress(point=progress.point, figures=progress.figures)
            if (
                progress
                and progress.point
                and Check(model.program, progress.point).primal_residual <= options.tolerance
            ):
                raise verdicts.unbounded(model, ray)


def _infeasible(model: Model, parts: Decomposition, multipliers: Floats | None) -> Infeasible | NumericalTrouble:
    if multipliers is None:
        return Infeasible("Branch and bound shows that no whole values of the top level suit all blocks.")
    program = parts.program
    whole = _restore(parts, Point(np.zeros(program.variable_starts[-1]), multipliers)).duals
    if whole is None or not proves_infeasible(model.program.flat, whole):
        return NumericalTrouble("The blocks seem to leave no point, but the proof did not hold; rescale the problem.")
    rows = np.flatnonzero(multipliers[: program.row_starts[-1]])
    owners = np.unique(np.searchsorted(program.row_starts, rows, side="right")) - 2
    names = [repr(program.blocks[owner].name) for owner in owners[owners >= 0][:_NAMED_BLOCKS]]
    culprits = f" At fault: block{'s' * (len(names) > 1)} {', '.join(names)}." if names else ""
    return Infeasible(f"{verdicts.infeasible(model, whole)}{culprits}", needs_convexity=False)


def warm_up() -> None:
    fixed.warm_up()
    barrier.warm_up()


BENDERS = Method(
    name=_NAME,
    accepts="Linear or convex quadratic blocks joined only by linking variables, which may be integer.",
    guarantee="Proven bounds that close to the gap, in finitely many rounds for linear blocks.",
    options=BendersOptions,
    refusal=refusal,
    run=run,
    warm_up=warm_up,
)
