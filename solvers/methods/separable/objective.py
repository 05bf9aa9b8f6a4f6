"""An objective that is a sum of functions of one variable each."""

import numpy as np

from solvers.arrays import Floats, Sparse
from solvers.model.base import Model
from solvers.model.program import Block
from solvers.numerics.matrices import is_diagonal


def inseparability(model: Model) -> str | None:
    """Why the problem is not a separable objective over linear rows and continuous variables; None if it is."""
    program, tested = model.program, set()
    if program.formulas is not None:
        return "it needs linear constraints and a separable objective, a sum of functions of one variable each"
    for part in program.parts:
        place = f"block {part.name!r}" if part.name else "the top level"
        if len(part.integer):
            return f"{place} has integer variables"
        if part.hessian is not None and part.weight and id(part.hessian) not in tested:
            tested.add(id(part.hessian))
            if not (_is_full_diagonal(part.hessian) or is_diagonal(part.hessian)):
                return f"the objective of {place} is not separable: its hessian has entries off the diagonal"
    return None


def _is_full_diagonal(matrix: Sparse) -> bool:
    """The usual case, which can be told without a copy of the matrix."""
    columns = matrix.indices
    return np.array_equal(columns, matrix.indptr[:-1]) and bool((columns[1:] > columns[:-1]).all())


def diagonal_of(block: Block) -> Floats:
    """The diagonal of the hessian. Do not write to it."""
    if block.hessian is None:
        return np.zeros(block.size)
    return block.hessian.data if _is_full_diagonal(block.hessian) else block.hessian.diagonal()
