"""The choice of a method from measurable features of the problem."""

from solvers.methods.base import Method, Options
from solvers.methods.registry import METHODS
from solvers.model.base import Model


def choose(model: Model, options: Options) -> tuple[Method, str]:
    """The method, and why."""
    for name in ("thevenin", "monolithic"):
        if name in METHODS and METHODS[name].refusal(model) is None:
            return METHODS[name], "it applies"
    return METHODS["monolithic"], "no other method applies"
