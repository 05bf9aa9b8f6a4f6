"""Every method by name. Each family lists its own in `METHODS`."""

from solvers.methods import columns, coordination, cutting, design, interior, monolithic, prices, reduction, separable
from solvers.methods.base import Method

_FAMILIES = (monolithic, reduction, interior, cutting, columns, prices, separable, coordination, design)

METHODS: dict[str, Method] = {method.name: method for family in _FAMILIES for method in family.METHODS}
