"""Column generation and capacity allocation."""

from solvers.methods.base import Method
from solvers.methods.columns.dantzig_wolfe import DANTZIG_WOLFE
from solvers.methods.columns.resource_directive import RESOURCE_DIRECTIVE

METHODS: tuple[Method, ...] = (DANTZIG_WOLFE, RESOURCE_DIRECTIVE)
