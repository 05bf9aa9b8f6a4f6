"""Good first columns for flows. Their pricing costs far less than the master's pivots, most of which this saves."""

from functools import reduce

import numpy as np

from solvers.arrays import Floats
from solvers.methods.columns.columns import Columns
from solvers.methods.columns.linking import Linking
from solvers.methods.oracle.priced import PricedBlocks, Responses

_STEPS = 12
_KEPT = 5  # the earlier steps' paths are mostly poor, and only slow the master


def spread_flows(oracle: PricedBlocks, linking: Linking, responses: Responses) -> tuple[Floats, Responses, Columns]:
    """Raise a toll on each overloaded row and lower it on the others, in falling steps, from the base prices.

    Returns the last prices, the blocks' answers to them, and the columns of the last few steps.
    """
    groups, prices = oracle.groups, linking.base_prices
    capped = np.flatnonzero(np.isfinite(linking.row_upper))
    capacity, tolls = linking.row_upper[capped], np.zeros(len(capped))
    load = groups.counts @ responses.usage
    seen = [responses]
    if (load[capped] > capacity).any() and np.isfinite(responses.bounds).all() and load.any():
        unit_cost = np.abs(groups.counts @ (responses.bounds - groups.constants)) / np.abs(load).sum()
        for step in range(_STEPS):
            overload = (load[capped] - capacity) / np.maximum(np.abs(capacity), 1e-9 * np.abs(load).max() + 1e-300)
            tolls = (tolls + (0.5 * unit_cost + 0.3 * tolls) * overload.clip(-1, 1) * (1 - 0.9 * step / _STEPS)).clip(0)
            trial = linking.base_prices - np.bincount(capped, tolls, len(prices))
            if not (responses := oracle.solve(trial)).answered.all():
                break
            prices, load, seen = trial, groups.counts @ responses.usage, [*seen[1 - _KEPT :], responses]
    return prices, seen[-1], reduce(Columns.joined, (Columns.of(groups, answer) for answer in reversed(seen)))
