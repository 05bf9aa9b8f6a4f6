"""Exact reduction of each block to its ports."""

from solvers.methods.base import Method

METHODS: tuple[Method, ...] = ()
