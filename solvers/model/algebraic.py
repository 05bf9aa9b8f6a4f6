"""The `algebraic` kind as a block program."""

from collections.abc import Mapping

from solvers.errors import InvalidInput
from solvers.model.base import Model
from solvers.model.equivalent import Equivalent
from solvers.spec.algebraic import AlgebraicProblem


def AlgebraicModel(spec: AlgebraicProblem, equivalents: Mapping[str, Equivalent]) -> Model:
    raise InvalidInput("is not supported", "kind")
