"""A function of one variable, applied to many variables at once."""

from collections.abc import Mapping
from typing import Protocol, Self

from solvers.arrays import Floats, Ints, Mask
from solvers.errors import InvalidInput


class Term(Protocol):
    """Adds f_k(x[index[k]]) to an objective. Arguments and results of its methods have one entry per k."""

    index: Ints

    def values(self, x: Floats) -> Floats: ...

    def slopes(self, x: Floats) -> tuple[Floats, Floats]:
        """Left and right derivatives. They differ at kinks, and may be infinite at the edge of the domain."""

    def is_convex(self, lower: Floats, upper: Floats) -> bool:
        """True only when proven for every k."""

    def scaled(self, factor: float) -> Self: ...

    def selected(self, keep: Mask | slice, index: Ints) -> Self:
        """The entries `keep`, applied to the variables `index`."""


def parse_term(expression: str, index: Ints, parameters: Mapping[str, Floats | float], field: str) -> Term:
    raise InvalidInput("terms are not supported", field)
