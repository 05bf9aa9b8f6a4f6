"""Diakopt: block-structured optimisation by decomposition.

    result = diakopt.solve(diakopt.read("model.mps"), time_limit=60)
    print(result.termination.reason, result.objective, result.document["variables"])

The names in `__all__` are the whole public interface. The packages `service` and `solvers` are internal.
"""

from solvers.driver import Bounds, Termination
from solvers.errors import DiakoptError, InvalidInput, LimitExceeded, MethodRefused
from solvers.public import Result, read, solve
from solvers.spec.algebraic import AlgebraicBlock, AlgebraicProblem, Variable
from solvers.spec.matrix import BlockRows, MatrixBlock, MatrixProblem, Rows, SeparableTerm
from solvers.spec.network import Arcs, Commodity, NetworkProblem, Subnetwork
from solvers.spec.problem import Problem

__all__ = [
    "AlgebraicBlock",
    "AlgebraicProblem",
    "Arcs",
    "BlockRows",
    "Bounds",
    "Commodity",
    "DiakoptError",
    "InvalidInput",
    "LimitExceeded",
    "MatrixBlock",
    "MatrixProblem",
    "MethodRefused",
    "NetworkProblem",
    "Problem",
    "Result",
    "Rows",
    "SeparableTerm",
    "Subnetwork",
    "Termination",
    "Variable",
    "read",
    "solve",
]

# Tracebacks, help() and pickles then hold the public names, so the internal modules stay free to move.
for _name in __all__:
    if globals()[_name] is not Problem:
        globals()[_name].__module__ = __name__
