"""The choice of a method from measurable features of the problem. The thresholds come from the benchmarks."""

from collections.abc import Iterator

import numpy as np

from solvers.methods.base import Method, Options
from solvers.methods.interior.estimate import seconds_per_iteration
from solvers.methods.monolithic import equality
from solvers.methods.oracle.nonlinear import count_batches
from solvers.methods.oracle.nonlinear.problem import algebra_in_blocks
from solvers.methods.oracle.priced.groups import Groups
from solvers.methods.oracle.priced.paths import find_trees
from solvers.methods.registry import METHODS
from solvers.model.base import Model
from solvers.model.network import NetworkModel
from solvers.model.program import Program
from solvers.structure.decomposition import decompose

Choice = tuple[str, str]
WHOLE = METHODS["monolithic"]

_ARCS_WORTH_TEARING = 5_000  # a smaller network is solved whole in the time it takes to store its equivalents
_FEW_BLOCKS = 200
_LARGE_BLOCK = 500  # nonzeros; an equivalent costs about as much to build and store as these do to factor
_FLOWS_WORTH_PRICING = 5_000  # commodities times arcs
_CURVED_FLOWS = 2_500  # beyond these, Ipopt overtakes the linear programs of two_segment
_WORTH_SPLITTING = 20_000  # nonzeros in posted blocks
_WORTH_DETECTING = 200_000  # nonzeros of a flat problem; below, presolve and simplex finish before detection pays
_CLEAR_SCORE = 0.8
_MANY_BLOCKS = 10
_NARROW_MASTER = 500  # linking variables; cuts need more rounds the more there are
_MANY_NONLINEAR_BLOCKS = 1_000  # from here on, Ipopt's time on the whole grows faster than the blocks
_NARROW_NONLINEAR_MASTER = 40
_BLOCKS_PER_BATCH = 250
_QUICK_ITERATION = 0.02  # seconds
_TINY_BLOCK = 50  # rows
_NARROW_BLOCK = 3  # variables per row


def choose(model: Model, options: Options, *, warm: bool = False) -> tuple[Method, str]:
    """The first candidate that takes the problem, and why it is one. A `warm` job starts from an earlier one."""
    for name, why in _candidates(model, options, warm):
        if METHODS[name].refusal(model) is None:
            return METHODS[name], why
    return WHOLE, "Decomposition does not pay: no method that suits this structure is quicker."


def _whole(reason: str) -> Choice:
    return WHOLE.name, f"Decomposition does not pay: {reason}."


def _candidates(model: Model, options: Options, warm: bool) -> Iterator[Choice]:
    if isinstance(model, NetworkModel):
        yield from _for_commodities(model) if model.network.commodities else _for_one_flow(model, options)
    program = model.program
    if not program.is_quadratic:
        yield from _for_nonlinear(model)
    if not program.is_linear:
        yield (
            "breakpoint",
            "The objective is a separable quadratic and no two rows share a variable, which is solved exactly.",
        )
        if equality.applies(model):
            yield from _for_equations(model)
    yield from _for_inequalities(model, warm)


def _for_one_flow(model: NetworkModel, options: Options) -> Iterator[Choice]:
    network = model.network
    if network.subnetworks:
        yield (
            "thevenin",
            f"Each of the {len(network.subnetworks):,} subnetworks reduces to an equivalent that later jobs reuse.",
        )
    elif len(network.arcs) >= _ARCS_WORTH_TEARING and options.cache and network.arcs.resistive.all():
        yield (
            "thevenin",
            f"Torn into pieces, this network of {len(network.arcs):,} arcs answers a what-if from their equivalents.",
        )


def _for_commodities(model: NetworkModel) -> Iterator[Choice]:
    program, flows = model.program, model.sizes()["variables"]
    if program.is_linear and flows >= _FLOWS_WORTH_PRICING and _are_trees(program):
        yield (
            "dantzig_wolfe",
            f"The {len(program.blocks):,} commodities share only capacities and are priced by shortest paths.",
        )
    if not program.is_quadratic and flows <= _CURVED_FLOWS:
        yield (
            "two_segment",
            f"The arcs' costs are separable, and a linear program in {flows:,} flows is quick to solve again.",
        )


def _are_trees(program: Program) -> bool:
    groups = Groups(program.blocks)
    return sum(len(trees.members) for trees in find_trees(groups)) == len(groups.blocks)


def _for_nonlinear(model: Model) -> Iterator[Choice]:
    program = model.program
    count, linking = len(program.blocks), program.top.size
    suits_cuts = count >= _MANY_NONLINEAR_BLOCKS and 0 < linking <= _NARROW_NONLINEAR_MASTER and program.is_convex
    is_boxed = np.isfinite(program.top.upper - program.top.lower).all()  # cuts are slow to prove a problem unbounded
    if suits_cuts and is_boxed and not program.has_integers and not isinstance(model, NetworkModel):
        algebra = algebra_in_blocks(model, "variables")
        if algebra.objective.aggregate is None and count_batches(algebra) * _BLOCKS_PER_BATCH <= count:
            yield (
                "generalized_benders",
                f"{count:,} small blocks of few forms share {linking} linking variables, and are solved side by side.",
            )
    yield _whole("on this nonlinear problem, Ipopt on the whole is as quick as any coordinator")


def _for_equations(model: Model) -> Iterator[Choice]:
    sizes = model.sizes()
    blocks = sizes["blocks"]
    if blocks and model.program.is_convex and (blocks <= _FEW_BLOCKS or sizes["nonzeros"] >= _LARGE_BLOCK * blocks):
        yield (
            "thevenin",
            f"Each of the {blocks:,} blocks has only equations, so it reduces to an equivalent that later jobs reuse.",
        )
    yield _whole("the optimality conditions are one sparse linear system")


def _for_inequalities(model: Model, warm: bool) -> Iterator[Choice]:
    sizes, program = model.sizes(), model.program
    if sizes["nonzeros"] < (_WORTH_SPLITTING if program.blocks else _WORTH_DETECTING):
        yield _whole(f"the problem has only {sizes['nonzeros']:,} nonzeros")
    if not program.is_convex:
        yield _whole(str(program.nonconvexity))
    found = decompose(model, "variables" if program.has_integers else "both")
    parts, score = found.program, found.partition.score
    count = len(parts.blocks)
    if count < 2 or (score is not None and score < _CLEAR_SCORE):
        yield _whole("the problem does not split into blocks with few links")
    if any(len(block.integer) for block in parts.blocks):
        yield _whole("the blocks have integer variables")
    linked = f"{count:,} blocks share {parts.top.size:,} linking variables"
    if parts.has_integers:
        if count >= _MANY_BLOCKS:
            yield "benders", f"{linked}, and only those are integer."
        yield _whole("branch and bound on the whole suits so few blocks, or linking constraints")
    suits_cuts = count >= _MANY_BLOCKS and parts.is_linear and parts.top.size <= _NARROW_MASTER
    if suits_cuts and not parts.has_linking_rows and (warm or _cuts_beat_factors(parts)):
        yield "benders", f"{linked}, and solving them again from warm bases costs less than factoring them."
    yield "interior_point", f"The Newton step of each of the {count:,} blocks reduces to its links, in parallel."


def _cuts_beat_factors(program: Program) -> bool:
    """Tiny or narrow blocks have few optimal bases, so a few rounds of cuts describe them."""
    variables, rows = (int(starts[-1] - starts[1]) for starts in (program.variable_starts, program.row_starts))
    has_few_bases = rows <= _TINY_BLOCK * len(program.blocks) or variables <= _NARROW_BLOCK * rows
    return has_few_bases and seconds_per_iteration(program) > _QUICK_ITERATION
