"""Units for the costs that an inner solver sees, and further tries at a quadratic block that it left inexact."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from solvers.arrays import Floats
from solvers.model.program import Block
from solvers.numerics.clarabel import solve_block
from solvers.numerics.matrices import diagonal
from solvers.numerics.solution import Solution

_TIGHT: dict[str, Any] = {
    **dict.fromkeys(("tol_feas", "tol_gap_abs", "tol_gap_rel"), 1e-12),
    "static_regularization_constant": 1e-11,
}
_SWEEPS = 8
_SMALLEST_COST, _LARGE_COST, _LARGEST_COST = 1e-3, 1e4, 1e10


def cost_unit(largest: Floats, smallest: Floats) -> Floats:
    """What to divide costs by, given their largest magnitude and their smallest above zero.

    HiGHS's tolerances are absolute. The largest cost goes to between 1 and 1e4. One that is beyond that stays higher
    where the smallest would otherwise pass for zero.
    """
    least, most = (largest / np.clip(largest, *span) for span in ((_LARGE_COST, _LARGEST_COST), (1.0, _LARGE_COST)))
    return np.where(largest > 0, np.clip(smallest / _SMALLEST_COST, least, most), 1.0)


def _equilibration(block: Block) -> tuple[Floats, Floats]:
    """Factors for the variables and the rows that bring each row of the optimality conditions near a norm of 1."""
    system = abs(sparse.block_array([[block.hessian, block.matrix.T], [block.matrix, None]], format="csr"))
    factors = np.ones(system.shape[0])
    for _ in range(_SWEEPS):
        norms = (diagonal(factors) @ system @ diagonal(factors)).max(axis=1).toarray()
        factors /= np.sqrt(np.where(norms > 0, norms, 1.0))
    return factors[: block.size], factors[block.size :]


def retries(block: Block, seconds: float) -> Iterator[Solution]:
    """With the block equilibrated, then more tightly as well, then only more tightly."""
    columns, rows = _equilibration(block)
    scaled = replace(
        block,
        cost=block.cost * columns,
        hessian=diagonal(columns) @ block.hessian @ diagonal(columns),
        lower=block.lower / columns,
        upper=block.upper / columns,
        matrix=diagonal(rows) @ block.matrix @ diagonal(columns),
        row_lower=block.row_lower * rows,
        row_upper=block.row_upper * rows,
    )
    for settings in ({}, _TIGHT):
        solution = solve_block(scaled, seconds, **settings)
        if solution.status == "optimal":
            yield replace(solution, x=solution.x * columns, duals=solution.duals * rows)
    if (solution := solve_block(block, seconds, **_TIGHT)).status == "optimal":
        yield solution
