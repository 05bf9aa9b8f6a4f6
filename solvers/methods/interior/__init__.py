"""A primal-dual interior-point method whose Newton step reduces each block to its equivalent."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from threadpoolctl import threadpool_limits

from solvers.methods.base import Context, Method, Steps
from solvers.methods.interior.options import InteriorOptions
from solvers.methods.interior.path import Path, Tuning
from solvers.methods.interior.plan import Analysis
from solvers.methods.interior.search import Search
from solvers.methods.interior.system import System
from solvers.model.base import Model
from solvers.model.program import Block, Program
from solvers.numerics.interior.lanes import LANES
from solvers.numerics.matrices import zeros
from solvers.pools.threads import ThreadPool


def _refusal(model: Model) -> str | None:
    program = model.program
    if program.formulas is not None:
        return "its formulas are not linear or convex quadratic"
    for part in program.parts:
        place = f"block {part.name!r}" if part.name else "the top level"
        if len(part.integer):
            return f"{place} has integer variables"
        if part.terms:
            return f"the objective of {place} has terms that are not linear or convex quadratic"
    return program.nonconvexity


def _run(model: Model, options: InteriorOptions, context: Context) -> Steps:
    with threadpool_limits(1, "blas"):  # the threads go to the blocks
        yield from Search(model, options, context).run()


def _warm_up() -> None:
    """One iteration on blocks in lanes, under a top level, runs every kernel at both widths."""
    one, unit = np.ones(1), sparse.csr_array([[1.0]])
    top = Block(cost=one, lower=0 * one, upper=np.inf * one, matrix=unit, row_lower=one, row_upper=np.inf * one)
    block = replace(top, master=unit, linking=zeros(1, 1))
    system = System(Analysis(Program(top, (block,) * LANES)), ThreadPool(1))
    next(filter(None, Path(system, 0, 1.0, Tuning()).follow()))


METHODS = (
    Method(
        name="interior_point",
        accepts="Linear and convex quadratic programs, with linking variables, linking rows, both or neither.",
        guarantee="Optimal, or proven infeasible or unbounded.",
        options=InteriorOptions,
        refusal=_refusal,
        run=_run,
        iteration_limit=1000,
        warm_starts=False,
        warm_up=_warm_up,
    ),
)
