"""Generated multicommodity flow problems."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra


def grid_flows(side, commodities, seed=0, slack=0.1):
    """Trips between random nodes of a square grid, with two-way links.

    The capacities are `slack` above the loads of the routes that are shortest at unrelated costs. So the problem is
    feasible, and the cheapest routes overload it.
    """
    random, nodes = np.random.default_rng(seed), np.arange(side * side).reshape(side, side)
    first, second = np.r_[nodes[:, :-1].ravel(), nodes[:-1].ravel()], np.r_[nodes[:, 1:].ravel(), nodes[1:].ravel()]
    tails, heads = np.r_[first, second], np.r_[second, first]
    origins = random.integers(nodes.size, size=commodities)
    destinations = (origins + random.integers(1, nodes.size, size=commodities)) % nodes.size
    amounts = random.integers(1, 20, size=commodities).astype(float)
    unrelated = sparse.csr_array((random.uniform(1, 3, len(tails)), (tails, heads)))
    before = dijkstra(unrelated, return_predecessors=True)[1]
    load = np.zeros((nodes.size, nodes.size))
    for origin, node, amount in zip(origins, destinations, amounts, strict=True):
        while node != origin:
            load[before[origin, node], node] += amount
            node = before[origin, node]
    capacity = np.ceil(load[tails, heads] * (1 + slack) + slack * load[tails, heads].mean())
    return {
        "kind": "network",
        "arcs": {
            "from": tails.tolist(),
            "to": heads.tolist(),
            "cost": random.integers(10, 100, len(tails)).tolist(),
            "upper": capacity.tolist(),
        },
        "commodities": {
            f"trip{k}": {"supplies": {str(origin): float(amount), str(destination): -float(amount)}}
            for k, (origin, destination, amount) in enumerate(zip(origins, destinations, amounts, strict=True))
        },
    }
