"""The baseline: the whole problem handed to one solver."""

from solvers.methods.base import Context, Method, Options, Steps
from solvers.methods.monolithic import equality, linear, nonlinear, quadratic
from solvers.model.base import Model
from solvers.numerics.equations import equalities


def _run(model: Model, options: Options, context: Context) -> Steps:
    program = model.program
    if program.is_linear:
        return linear.run(model, options, context)
    if equality.applies(model):
        return equality.run(model, options, context)
    if program.is_quadratic and program.is_convex and not program.has_integers:
        return quadratic.run(model, options, context)
    return nonlinear.run(model, options, context)


def _warm_up() -> None:
    equalities.warm_up()
    nonlinear.warm_up()


METHODS = (
    Method(
        name="monolithic",
        accepts="Any problem, solved whole: by a sparse factorisation, HiGHS, Clarabel or Ipopt.",
        guarantee="Optimal for convex problems, with or without integers; otherwise locally optimal.",
        refusal=lambda _: None,
        run=_run,
        warm_up=_warm_up,
    ),
)
