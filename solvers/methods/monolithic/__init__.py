"""The baseline: the whole problem handed to one solver."""

from solvers.methods.base import Method

METHODS: tuple[Method, ...] = ()
