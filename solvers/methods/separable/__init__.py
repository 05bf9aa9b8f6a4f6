"""Methods for sums of functions of one variable."""

from solvers.methods.base import Method
from solvers.methods.separable.breakpoint import BREAKPOINT
from solvers.methods.separable.two_segment import TWO_SEGMENT

METHODS: tuple[Method, ...] = (BREAKPOINT, TWO_SEGMENT)
