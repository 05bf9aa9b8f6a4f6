"""Which problems can be priced, and their dual functions. With links by `variables`, blocks get copies of those."""

import numpy as np

from solvers.methods import verdicts
from solvers.methods.base import Context
from solvers.methods.oracle.nonlinear.problem import algebra_in_blocks, posted_algebra, variable_name
from solvers.methods.oracle.nonlinear.stack import stack_parts
from solvers.methods.prices.copies import count_copies, with_copies
from solvers.methods.prices.dual import DualFunction
from solvers.methods.prices.nonlinear import nonlinear_dual
from solvers.methods.prices.quadratic import quadratic_dual
from solvers.model.base import Model
from solvers.structure.decomposition import Links, decompose

_MOST_TIE_ENTRIES = 100_000_000  # blocks times copies: each block holds an index of all the priced rows
_SHARING = "only constraints may link the blocks, but {} uses {}"


def _has_array_blocks(model: Model) -> bool:
    """Whether the blocks suit the LP and QP solvers, which also find rays."""
    return model.program.is_quadratic and model.program.is_convex


def refusal(model: Model, links: Links) -> str | None:
    for part in model.program.parts:
        if len(part.integer):
            place = f"block {part.name!r}" if part.name else "the top level"
            return f"{place} has integer variables, so a mix of its answers to prices is not feasible"
    key = __name__, model.detection, links
    if key not in model.memo:
        model.memo[key] = (_array_refusal if _has_array_blocks(model) else _formula_refusal)(model, links)
    return model.memo[key]


def _array_refusal(model: Model, links: Links) -> str | None:
    program = decompose(model, links).program
    if links == "variables":
        copies = count_copies(program)
        too_many = copies * len(program.blocks) > _MOST_TIE_ENTRIES
        return f"{len(program.blocks):,} blocks would need {copies:,} copies, too many to price" if too_many else None
    sharing = next((block for block in program.blocks if block.master.data.any()), None)
    return None if sharing is None else _SHARING.format(f"block {sharing.name!r}", "top-level variables")


def _formula_refusal(model: Model, links: Links) -> str | None:
    if posted_algebra(model).objective.aggregate is not None:
        return "the objective must be the sum of the blocks', not an aggregate"
    if links == "variables":
        return None
    algebra = algebra_in_blocks(model, links)
    stack = stack_parts(algebra, "priced")
    for column in np.flatnonzero(~stack.own)[:1]:
        name = variable_name(model, int(stack.columns.positions[column]))
        return _SHARING.format(algebra.place(int(stack.columns.parts[column]) - 1), f"{name}, which is not its own")
    return None


def relax(model: Model, links: Links, context: Context) -> DualFunction:
    verdicts.refute_crossed_bounds(model)
    if not _has_array_blocks(model):
        return nonlinear_dual(model, algebra_in_blocks(model, links), context)
    decomposition = decompose(model, links)
    program = decomposition.program
    if not program.has_linking_variables:
        return quadratic_dual(program, decomposition.restore, context)
    copied = with_copies(program)
    return quadratic_dual(copied.program, lambda point: decomposition.restore(copied.restore(point)), context)
