"""The baseline: the whole problem handed to one solver."""

from solvers.methods.base import Context, Method, Options, Steps
from solvers.methods.monolithic import linear, quadratic
from solvers.model.base import Model


def _refusal(model: Model) -> str | None:
    program = model.program
    if program.is_linear or (program.is_quadratic and program.is_convex and not program.has_integers):
        return None
    return "it is neither linear nor a convex quadratic program"


def _run(model: Model, options: Options, context: Context) -> Steps:
    return (linear if model.program.is_linear else quadratic).run(model, options, context)


METHODS = (
    Method(
        name="monolithic",
        accepts="Any problem, solved whole: by a sparse factorisation, HiGHS, Clarabel or Ipopt.",
        guarantee="Optimal for convex problems, with or without integers; otherwise locally optimal.",
        refusal=_refusal,
        run=_run,
        warm_starts=False,
    ),
)
