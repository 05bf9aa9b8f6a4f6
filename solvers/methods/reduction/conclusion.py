"""What a stationary point of a quadratic program shows, once the curvature is known."""

from solvers.check.residuals import Check
from solvers.methods.base import Options, Progress, Unbounded
from solvers.model.base import Model


def conclude(model: Model, check: Check, options: Options, *, convex: bool, saddle: str | None) -> Progress:
    """`saddle` names the place where the objective is proven to curve down along the rows, if it is.

    A network's saddle is still its operating point. Any other program with one has no minimum.
    """
    if saddle and model.spec.kind != "network" and check.primal_residual <= options.tolerance:
        raise Unbounded(f"The objective of {saddle} is not convex along its equality rows, so it improves without end.")
    proven = convex and check.is_stationary(options.tolerance, options.gap)
    return Progress(
        point=check.point,
        dual_bound=check.dual_bound if proven else None,
        convex=convex,
        saddle=bool(saddle) and check.is_stationary(options.tolerance, options.gap),
    )
