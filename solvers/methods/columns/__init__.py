"""Column generation and capacity allocation."""

from solvers.methods.base import Method
from solvers.methods.columns.dantzig_wolfe import DANTZIG_WOLFE

METHODS: tuple[Method, ...] = (DANTZIG_WOLFE,)
