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


def odd_flows(seed):
    """A small network with what shortest paths alone get wrong: negative costs, several sources and sinks, gains, a
    ground, loops, parallel and closed arcs, and costs of a commodity's own. Some are infeasible or unbounded."""
    random = np.random.default_rng(seed)
    nodes = int(random.integers(2, 7))
    ring, extra = np.arange(nodes), random.integers(nodes, size=(2, 2 * nodes))
    tails, heads = np.r_[ring, (ring + 1) % nodes, extra[0]], np.r_[(ring + 1) % nodes, ring, extra[1]]
    count, (negative, gains, grounded) = len(tails), random.random(3) < 0.3
    arcs = {
        "from": tails.tolist(),
        "to": heads.tolist(),
        "cost": random.integers(-3 if negative else 0, 10, count).tolist(),
        "upper": [None if random.random() < 0.2 else int(random.integers(0, 9)) for _ in range(count)],
    }
    if gains:
        arcs["gain"] = random.choice([0.5, 1, 1, 1.25], count).tolist()
    commodities = {}
    for kind in range(random.integers(1, 5)):
        supplies = random.integers(-4, 5, nodes) * (random.random(nodes) < 0.6)
        supplies[0] -= 0 if grounded else supplies.sum()
        commodity = {"supplies": dict(zip(map(str, ring), supplies.tolist(), strict=True))}
        if random.random() < 0.3:
            commodity["cost"] = random.integers(0, 5, count).tolist()
        commodities |= {f"c{kind}_{copy}": commodity for copy in range(random.choice([1, 1, 2]))}
    return {"kind": "network", "arcs": arcs, "commodities": commodities} | ({"ground": 0} if grounded else {})
