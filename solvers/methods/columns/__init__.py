"""Column generation and capacity allocation."""

from solvers.methods.base import Method

METHODS: tuple[Method, ...] = ()
