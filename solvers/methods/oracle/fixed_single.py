"""One block by a library: the way for large and for quadratic blocks, and the second opinion on all others."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from solvers.arrays import Floats
from solvers.methods.verdicts import descent_ray, farkas_multipliers
from solvers.model.program import Block
from solvers.numerics.clarabel import solve_block
from solvers.numerics.highs import LinearProgram
from solvers.numerics.matrices import stack, zeros
from solvers.numerics.solution import Solution

_TIGHT = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}
_TIGHTEST = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10, "presolve": "off"}
_SHARP = {"tol_feas": 1e-12, "tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "static_regularization_constant": 1e-10}


def shifted(block: Block, shift: Floats, slack: Floats | float = 0.0) -> Block:
    return replace(block, row_lower=block.row_lower - shift - slack, row_upper=block.row_upper - shift + slack)


def joined(blocks: Sequence[Block]) -> Block:
    """Independent blocks as one, which spares a library's set-up for each."""
    starts = np.cumsum([0, *(block.size for block in blocks)])
    squares = [zeros(block.size, block.size) if block.hessian is None else block.hessian for block in blocks]
    names = ("cost", "lower", "upper", "row_lower", "row_upper")
    return Block(
        **{name: np.concatenate([getattr(block, name) for block in blocks]) for name in names},
        hessian=stack(squares, starts[:-1], int(starts[-1])),
        matrix=stack([block.matrix for block in blocks], starts[:-1], int(starts[-1])),
    )


class SingleBlock:
    """It offers answers one after another until its caller has verified one."""

    def __init__(self, block: Block):
        self._block = block
        self._warm: LinearProgram | None = None
        # The libraries' tolerances are absolute.
        sizes = [block.cost] if block.hessian is None else [block.cost, block.hessian.data]
        self._unit = min(1.0, max(float(np.abs(values).max(initial=0.0)) for values in sizes)) or 1.0
        hessian = None if block.hessian is None else block.hessian / self._unit
        self._scaled = replace(block, cost=block.cost / self._unit, hessian=hessian)

    def attempts(self, shift: Floats, slack: Floats, seconds: float) -> Iterator[Solution]:
        """With T x = shift. The last attempts widen the rows by `slack`, for an x that rounding put just outside."""
        exact = shifted(self._scaled, shift)
        first = self._solve(exact, seconds) if exact.hessian is not None else self._solve_warm(exact, seconds)
        yield first
        if first.status == "stopped":
            return
        if first.status == "unbounded" and (ray := descent_ray(self._block, seconds)) is not None:
            yield Solution("unbounded", x=ray)
        yield Solution("infeasible", ray=farkas_multipliers(exact, seconds))
        for widened in (exact, shifted(self._scaled, shift, slack / 100), shifted(self._scaled, shift, slack)):
            yield self._solve(widened, seconds, sharp=True)
            yield self._solve(widened, seconds)
        if (ray := descent_ray(self._block, seconds)) is not None:
            yield Solution("unbounded", x=ray)

    def _solve_warm(self, block: Block, seconds: float) -> Solution:
        if self._warm is None:
            self._warm = LinearProgram.of(block, **_TIGHT)
        self._warm.set_row_bounds(block.row_lower, block.row_upper)
        solution = self._warm.solve(seconds)
        return self._unscaled(
            replace(solution, ray=self._warm.dual_ray()) if solution.status == "infeasible" else solution
        )

    def _solve(self, block: Block, seconds: float, *, sharp: bool = False) -> Solution:
        if block.hessian is None:
            return self._unscaled(LinearProgram.of(block, **(_TIGHTEST if sharp else {})).solve(seconds))
        solution = solve_block(block, seconds, **(_SHARP if sharp else {}))
        return self._unscaled(replace(solution, status="optimal") if solution.status == "failed" else solution)

    def _unscaled(self, solution: Solution) -> Solution:
        return replace(solution, duals=solution.duals * self._unit)

    def recede(self, shift: Floats, seconds: float) -> tuple[Solution, Floats]:
        """The cheapest direction of y that goes with a direction of x, and the tangent point that its duals need.

        Only directions without curvature count. The multipliers of those conditions are minus that point.
        """
        block, rows = self._scaled, self._block.row_count
        level = np.zeros(0 if block.hessian is None else block.size)
        lower, upper, row_lower, row_upper = (
            np.where(np.isfinite(side), 0.0, side)
            for side in (block.lower, block.upper, block.row_lower, block.row_upper)
        )
        cone = Block(
            cost=block.cost,
            lower=lower,
            upper=upper,
            matrix=block.matrix
            if block.hessian is None
            else sparse.vstack([block.matrix, block.hessian], format="csr"),
            row_lower=np.r_[row_lower - shift, level],
            row_upper=np.r_[row_upper - shift, level],
        )
        solution, tangent = LinearProgram.of(cone, **_TIGHT).solve(seconds), np.zeros(block.size)
        if solution.status == "optimal":
            tangent[: len(level)] = -solution.duals[rows:]
            return self._unscaled(replace(solution, duals=solution.duals[:rows])), tangent
        if (ray := descent_ray(self._block, seconds)) is not None:
            return Solution("unbounded", x=ray), tangent
        linear = replace(cone, matrix=block.matrix, row_lower=row_lower - shift, row_upper=row_upper - shift)
        if (farkas := farkas_multipliers(linear, seconds)) is not None or block.hessian is None:
            return Solution("infeasible", ray=farkas), tangent
        return Solution("stopped"), tangent  # the cost rises quadratically this way, which only points can show
