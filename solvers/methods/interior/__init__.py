"""Interior-point methods whose Newton step reduces each block."""

from solvers.methods.base import Method

METHODS: tuple[Method, ...] = ()
