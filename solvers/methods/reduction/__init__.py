"""Exact reduction of each block to its ports."""

from solvers.methods.reduction.thevenin import THEVENIN

METHODS = (THEVENIN,)
