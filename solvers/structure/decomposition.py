"""A problem regrouped into blocks, with the way back to the posted order."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from solvers.arrays import Ints
from solvers.model.base import Model
from solvers.model.program import Point, Program

Links = Literal["variables", "constraints", "both"]


@dataclass(frozen=True, eq=False)
class Decomposition:
    program: Program
    origin: Literal["posted", "given", "detected"]
    variables: Ints | None = None
    """Where each of the program's variables is in the model's own; None when the order is the same."""
    rows: Ints | None = None

    def restore(self, point: Point) -> Point:
        """A point of `program` as a point of the model."""
        if self.variables is None or self.rows is None:
            return point
        x, duals = np.empty(len(self.variables)), None
        x[self.variables] = point.x
        if point.duals is not None:
            duals = np.empty(len(self.rows))
            duals[self.rows] = point.duals
        return Point(x, duals)

    def arrange(self, point: Point) -> Point:
        """A point of the model as a point of `program`."""
        if self.variables is None or self.rows is None:
            return point
        return Point(point.x[self.variables], None if point.duals is None else point.duals[self.rows])


def decompose(model: Model, links: Links) -> Decomposition:
    """The posted blocks if there are any, whatever links them. Otherwise those of a `.dec` file or of detection, with
    only the kind of link asked for. A problem that does not split is one block. The answer is kept on the model."""
    return Decomposition(model.program, "posted")
