"""Hierarchical coordination of convex nonlinear blocks."""

from solvers.methods.base import Method

METHODS: tuple[Method, ...] = ()
