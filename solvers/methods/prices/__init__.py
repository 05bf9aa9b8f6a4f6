"""Methods that search for the prices of the linking constraints."""

from solvers.methods.base import Method

METHODS: tuple[Method, ...] = ()
