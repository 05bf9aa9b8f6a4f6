"""Hierarchical coordination of nonlinear blocks through their linking variables."""

from solvers.methods.base import Method
from solvers.methods.coordination.centres import ANALYTIC_CENTER, INSCRIBED_SPHERE
from solvers.methods.coordination.ellipsoid import ELLIPSOID
from solvers.methods.coordination.generalized_benders import GENERALIZED_BENDERS
from solvers.methods.coordination.penalty import PENALTY
from solvers.methods.coordination.projected_gradient import PROJECTED_GRADIENT
from solvers.methods.coordination.sweeps import GAUSS_SEIDEL, JACOBI

METHODS: tuple[Method, ...] = (
    GENERALIZED_BENDERS,
    ELLIPSOID,
    ANALYTIC_CENTER,
    INSCRIBED_SPHERE,
    PENALTY,
    GAUSS_SEIDEL,
    JACOBI,
    PROJECTED_GRADIENT,
)
