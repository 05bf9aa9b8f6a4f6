"""A problem's structure in the user's names."""

from typing import Any

from solvers.model.base import Model


def describe(model: Model, approach: str | None = None) -> dict[str, Any]:
    blocks = [{"name": b.name, "variables": b.size, "constraints": b.row_count} for b in model.program.blocks]
    return {"blocks": blocks, "linking_variables": [], "linking_constraints": [], "properties": {}}
