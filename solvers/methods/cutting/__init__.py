"""Methods that fix the linking variables of linear and quadratic blocks."""

from solvers.methods.base import Method

METHODS: tuple[Method, ...] = ()
