"""Methods for sums of functions of one variable."""

from solvers.methods.base import Method

METHODS: tuple[Method, ...] = ()
