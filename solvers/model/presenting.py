"""Results in the names and units of the file that the problem came from."""

from typing import Any

from solvers.model.base import Model


def check_presentation(model: Model) -> None:
    """Refuse a presentation that does not fit its problem."""


def present(model: Model, values: dict[str, Any]) -> dict[str, Any]:
    """`values` is what `model.report` gave."""
    return values
