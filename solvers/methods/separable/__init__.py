"""Methods for sums of functions of one variable."""

from solvers.methods.base import Method
from solvers.methods.separable.breakpoint import BREAKPOINT

METHODS: tuple[Method, ...] = (BREAKPOINT,)
