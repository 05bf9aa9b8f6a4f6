"""Independent answers for equality-constrained quadratic programs: dense algebra on the posted JSON."""

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from scipy import linalg


@dataclass
class Dense:
    """min cost'x + x'hessian x/2 with matrix x = rhs."""

    hessian: np.ndarray
    cost: np.ndarray
    matrix: np.ndarray
    rhs: np.ndarray

    def verdict(self):
        """(`optimal`, `saddle`, `infeasible` or `unbounded`; the stationary value), for well-scaled data."""
        x = np.linalg.lstsq(self.matrix, self.rhs, rcond=1e-10)[0]
        if np.abs(self.matrix @ x - self.rhs).max(initial=0) > 1e-8:
            return "infeasible", None
        basis = linalg.null_space(self.matrix, rcond=1e-10) if self.matrix.size else np.eye(len(x))
        values, vectors = np.linalg.eigh(basis.T @ self.hessian @ basis)
        slopes, curved = (basis @ vectors).T @ (self.cost + self.hessian @ x), np.abs(values) > 1e-10
        if np.abs(slopes[~curved]).max(initial=0) > 1e-8:
            return "unbounded", None
        x -= basis @ vectors[:, curved] @ (slopes[curved] / values[curved])
        return "saddle" if (values[curved] < 0).any() else "optimal", self.cost @ x + x @ self.hessian @ x / 2

    def exact(self):
        """(x, duals) in rational arithmetic, for a regular system."""
        size, rows = len(self.cost), len(self.rhs)
        system = np.block([[self.hessian, -self.matrix.T], [self.matrix, np.zeros((rows, rows))]])
        table = [[Fraction(entry) for entry in row] for row in np.c_[system, np.r_[-self.cost, self.rhs]]]
        for k in range(len(table)):
            pivot = next(i for i in range(k, len(table)) if table[i][k])
            table[k], table[pivot] = table[pivot], table[k]
            for i, row in enumerate(table):
                if i != k and row[k]:
                    ratio = row[k] / table[k][k]
                    table[i] = [a - ratio * b if b else a for a, b in zip(row, table[k], strict=True)]
        solution = np.array([float(row[-1] / row[k]) for k, row in enumerate(table)])
        return solution[:size], solution[size:]


def dense_network(problem):
    """The program of a network, and the node of each of its rows."""
    arcs, supplies = [], {}
    for prefix, part in [("", problem), *((f"{name}.", part) for name, part in problem.get("subnetworks", {}).items())]:
        given = part.get("arcs", {"from": [], "to": []})
        defaults = {"resistance": 0.0, "source": 0.0, "gain": 1.0, "lower": None}
        fields = [np.broadcast_to(given.get(key, value), len(given["from"])) for key, value in defaults.items()]
        arcs += [
            (f"{prefix}{a}", f"{prefix}{b}", *rest)
            for a, b, *rest in zip(given["from"], given["to"], *fields, strict=True)
        ]
        for node, amount in part.get("supplies", {}).items():
            supplies[f"{prefix}{node}"] = supplies.get(f"{prefix}{node}", 0.0) + amount
    nodes = [
        node
        for node in dict.fromkeys([*(end for arc in arcs for end in arc[:2]), *supplies])
        if node != str(problem.get("ground"))
    ]
    matrix = np.array(
        [[(tail == node) - gain * (head == node) for tail, head, _, _, gain, _ in arcs] for node in nodes]
    )
    fixed = [k for k, arc in enumerate(arcs) if arc[5] is not None]
    matrix = np.vstack([matrix.reshape(len(nodes), len(arcs)), np.eye(len(arcs))[fixed]])
    rhs = np.array([supplies.get(node, 0.0) for node in nodes] + [arcs[k][5] for k in fixed], dtype=float)
    return Dense(
        np.diag([float(arc[2]) for arc in arcs]), -np.array([arc[3] for arc in arcs], dtype=float), matrix, rhs
    ), nodes


def dense_program(problem):
    """A `matrix` problem without templates, inequalities or ranges, as a minimisation."""
    parts, sign = [problem, *problem.get("blocks", {}).values()], -1 if problem.get("sense") == "max" else 1
    starts = np.cumsum([0, *(len(part["cost"]) for part in parts)])
    sides = [np.array(part["rows"]["lower"], dtype=float) for part in parts]
    rows, fixed = [np.zeros((len(side), starts[-1])) for side in sides], {}
    for k, part in enumerate(parts):
        own = slice(starts[k], starts[k + 1])
        rows[k][:, own] = part["rows"]["matrix"]
        if k:
            rows[k][:, : starts[1]], rows[0][:, own] = part["rows"]["master"], part.get("linking", 0)
        fixed |= {starts[k] + i: value for i, value in enumerate(part.get("lower", [])) if value is not None}
    weights = [sign * part.get("weight", 1) for part in parts]
    return Dense(
        linalg.block_diag(*(weight * np.array(part["hessian"]) for weight, part in zip(weights, parts, strict=True))),
        np.concatenate(
            [weight * np.array(part["cost"], dtype=float) for weight, part in zip(weights, parts, strict=True)]
        ),
        np.vstack([*rows, np.eye(starts[-1])[list(fixed)]]),
        np.concatenate([*sides, list(fixed.values())]),
    )
