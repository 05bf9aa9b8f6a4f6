"""Seeded networks and block programs with every kind of degeneracy."""

import numpy as np


def box(resistance=1):
    """Seen from nodes 2 and 3 with the default resistance, M = 199/62 and b = 20/199."""
    arcs = {"from": [0, 1, 1, 2, 3], "to": [1, 2, 3, 0, 0], "resistance": [resistance, 2, 3, 4, 5]}
    return {"arcs": {**arcs, "source": [10, 0, 0, 0, 0]}}


def grid(side, rng):
    nodes = np.arange(side * side).reshape(side, side)
    tail, head = np.r_[nodes[:-1].ravel(), nodes[:, :-1].ravel()], np.r_[nodes[1:].ravel(), nodes[:, 1:].ravel()]
    return {
        "from": tail,
        "to": head,
        "resistance": rng.uniform(0.5, 2, len(tail)),
        "source": rng.normal(size=len(tail)),
    }


def _arcs(rng, nodes, count, features):
    """`connected` makes the first arcs a spanning tree."""
    tail, head = (list(rng.choice(nodes, count)) for _ in range(2))
    if "connected" in features:
        tail, head = [*nodes[1:], *tail], [*(rng.choice(nodes[:k]) for k in range(1, len(nodes))), *head]

    def sometimes(feature, share, special, usual):
        return np.where((rng.random(len(tail)) < share) & (feature in features), special, usual)

    resistance = sometimes("wide", 1, 10 ** rng.uniform(-6, 6, len(tail)), rng.integers(1, 5, len(tail)))
    fixed = sometimes("fixed", 0.15, rng.integers(-2, 3, len(tail)), None).tolist()
    return {
        "from": list(map(str, tail)),
        "to": list(map(str, head)),
        "resistance": sometimes("wires", 0.35, 0.0, sometimes("negative", 0.2, -resistance, resistance)),
        "source": rng.integers(-5, 6, len(tail)) * (rng.random(len(tail)) < 0.25),
        "gain": sometimes("gains", 0.25, rng.choice([0.5, 0.9, 2.0, -1.0, 0.0], len(tail)), 1.0),
        "lower": fixed,
        "upper": fixed,
    }


def _mentioned(arcs):
    return list(dict.fromkeys([*arcs["from"], *arcs["to"]]))


def _supplies(rng, nodes, features):
    return {
        node: int(rng.integers(-3, 4)) for node in nodes if rng.random() < (0.3 if "connected" in features else 0.1)
    }


def random_network(rng, features, size=5):
    """Loops, parallel arcs, islands and floating subnetworks all occur."""
    subnetworks, reachable = {}, ["top"]
    for name in [] if "flat" in features else "abc"[: rng.integers(1, 4)]:
        arcs = _arcs(rng, list(range(rng.integers(1, size + 1))), rng.integers(1, 2 * size), features)
        subnetworks[name] = {"arcs": arcs, "supplies": _supplies(rng, _mentioned(arcs), features)}
        reachable += [f"{name}.{node}" for node in _mentioned(arcs)[: rng.integers(1, size)]]
    if "flat" in features:
        reachable = [f"n{k}" for k in range(rng.integers(2, 3 * size))]
    arcs = _arcs(rng, reachable, rng.integers(1, 2 * len(reachable)), features)
    problem = {"kind": "network", "arcs": arcs, "supplies": _supplies(rng, _mentioned(arcs), features)}
    if "connected" in features or rng.random() < 0.8:
        problem["ground"] = str(rng.choice(_mentioned(arcs)))
    return problem | {"subnetworks": subnetworks}


def random_program(rng, features, size=4):
    """Small whole numbers make exact dependences common. Most right-hand sides come from a feasible point."""
    sign = -1 if "maximise" in features else 1

    def entries(*shape, density=0.6):
        return rng.integers(-2, 3, shape) * (rng.random(shape) < density) * 1.0

    def variables(count):
        root, point = entries(count, count), entries(count)
        hessian = root @ root.T + np.diag(rng.random(count) < (0.5 if "semidefinite" in features else 1))
        hessian -= 3 * np.diag(rng.random(count) < 0.3) if "indefinite" in features else 0
        fixed = np.where((rng.random(count) < 0.25) & ("fixed" in features), point, None).tolist()
        return {"cost": entries(count), "hessian": sign * hessian, "lower": fixed, "upper": fixed}, point

    def sides(values):
        values = values + (entries(len(values)) if rng.random() < 0.05 else 0)
        return {"lower": values, "upper": values}

    (top, x), blocks = variables(rng.integers(1, size + 1)), {}
    matrix = entries(rng.integers(1, 3), len(x))
    activity = matrix @ x
    for name in "abc"[: rng.integers(1, 4)]:
        block, y = variables(rng.integers(1, size + 2))
        own = entries(rng.integers(1, size + 1), len(y))
        master = entries(len(own), len(x), density=0.4)
        if "linking" in features:
            block["linking"] = entries(len(matrix), len(y), density=0.4)
            activity += block["linking"] @ y
        rows = {"matrix": own, "master": master, **sides(own @ y + master @ x)}
        blocks[name] = {**block, "rows": rows, "weight": float(rng.choice([1, 1, 0.25, 3, 0]))}
    rows = {"matrix": matrix, **sides(activity)}
    return {"kind": "matrix", "sense": "max" if sign < 0 else "min", **top, "rows": rows, "blocks": blocks}
