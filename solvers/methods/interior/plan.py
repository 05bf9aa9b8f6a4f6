"""The choice between reducing the blocks and factoring the problem as one block."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from solvers.methods.interior.groups import block_groups
from solvers.methods.interior.layout import Layout
from solvers.methods.interior.standard import Standard
from solvers.model.base import Model
from solvers.model.program import Block, Point, Program
from solvers.numerics.matrices import zeros
from solvers.structure.decomposition import decompose

_WIDEST_BORDER = 6000  # each thread holds a block's Schur complement as a full square
_DOUBTFUL_BORDER = 500  # past this, even posted blocks are compared with the whole
_CLEARLY_CHEAPER = 3.0


class Analysis:
    """A program's scaling, and the symbolic analysis of its blocks."""

    def __init__(self, program: Program, far: float = np.inf):
        self.standard = Standard(program, far)
        self.layouts = [Layout(self.standard, group) for group in block_groups(self.standard)]
        self.border = max((len(layout.border) for layout in self.layouts), default=0)

    @property
    def top_multiplications(self) -> float:
        """An estimate, from the blocks' borders."""
        top = self.standard.program.top
        return min(sum(len(layout.border) ** 3 for layout in self.layouts), (top.size + top.row_count) ** 3) / 6

    @cached_property
    def multiplications(self) -> float:
        """In one factorisation."""
        return sum(layout.multiplications for layout in self.layouts) + self.top_multiplications


@dataclass(frozen=True)
class Plan:
    program: Program
    restore: Callable[[Point], Point]
    """To the model's own positions."""
    analysis: Analysis


def plan(model: Model, far: float = np.inf) -> Plan:
    decomposition = decompose(model, "both")
    program = decomposition.program
    split = Plan(program, decomposition.restore, Analysis(program, far))
    if split.analysis.border <= (_DOUBTFUL_BORDER if decomposition.origin != "detected" else 0):
        return split
    one = _as_one_block(model.program)
    whole = Plan(one, lambda point: point, Analysis(one, far))
    if split.analysis.border > _WIDEST_BORDER:
        return whole
    return whole if whole.analysis.multiplications * _CLEARLY_CHEAPER < split.analysis.multiplications else split


def _as_one_block(program: Program) -> Program:
    flat, nothing = program.flat, np.zeros(0)
    top = Block(cost=nothing, lower=nothing, upper=nothing, matrix=zeros(0, 0), row_lower=nothing, row_upper=nothing)
    return Program(top, (replace(flat, master=zeros(flat.row_count, 0), linking=zeros(0, flat.size)),))
