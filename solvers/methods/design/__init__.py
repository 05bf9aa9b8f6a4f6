"""The coordination methods of engineering design."""

from solvers.methods.base import Method

METHODS: tuple[Method, ...] = ()
