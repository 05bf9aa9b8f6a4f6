"""Methods that fix the linking variables of linear and quadratic blocks."""

from solvers.methods.base import Method
from solvers.methods.cutting.benders import BENDERS

METHODS: tuple[Method, ...] = (BENDERS,)
