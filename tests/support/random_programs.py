"""Seeded random block LPs and convex QPs as `matrix` problems, with answers that use none of the project's code."""

from dataclasses import dataclass

import clarabel
import numpy as np
from scipy import sparse
from scipy.optimize import linprog

LINKS = ("variables", "rows", "both", "none")
KINDS = ("feasible", "infeasible", "unbounded", "degenerate", "badly_scaled", "maximised")


@dataclass
class RandomProgram:
    problem: dict
    reason: str
    """`optimal`, `infeasible` or `unbounded`."""
    optimum: float | None
    """In the problem's own sense. It is known by construction, from a point that meets the optimality conditions."""
    whole: dict
    """The dense arrays of the whole problem as a minimisation, before any bad scaling."""

    def assert_solved(self, solved, slack=1e-5):
        """`solved` comes from `tests.support.solving.solve`."""
        if self.reason == "optimal":
            solved.assert_optimal(self.optimum, slack)
            return
        assert solved.reason == self.reason, solved.outcome.termination
        absent = "primal_bound" if self.reason == "infeasible" else "dual_bound"
        assert all(row[absent] is None for row in solved.rows)

    def solve_whole(self):
        """The reason and the optimum according to HiGHS (through SciPy) or Clarabel."""
        cost, hessian, matrix = self.whole["cost"], self.whole["hessian"], self.whole["matrix"]
        rows = np.vstack([matrix, np.eye(len(cost))])
        low, high = (np.r_[self.whole[f"row_{side}"], self.whole[side]] for side in ("lower", "upper"))
        left, right = np.vstack([rows, -rows]), np.r_[high, -low]
        left, right = left[np.isfinite(right)], right[np.isfinite(right)]
        if linprog(0 * cost, left, right, bounds=(None, None)).status == 2:
            return "infeasible", None
        if linprog(cost, left, 0 * right, hessian, 0 * cost, bounds=(-1, 1)).fun < -1e-6:
            return "unbounded", None
        if hessian.any():
            settings = clarabel.DefaultSettings()
            settings.verbose = False
            upper, cone = sparse.csc_matrix(np.triu(hessian)), [clarabel.NonnegativeConeT(len(right))]
            least = clarabel.DefaultSolver(upper, cost, sparse.csc_matrix(left), right, cone, settings).solve().obj_val
        else:
            least = linprog(cost, left, right, bounds=(None, None)).fun
        return "optimal", self.whole["sign"] * (least + self.whole["constant"])


def random_program(seed, links="variables", kind="feasible", *, quadratic=False, blocks=None, size=6):
    """A problem with `blocks` blocks (by default 1 to 20) of up to `size` variables.

    Variables are free, one-sided, boxed or fixed; rows are equations, one-sided, ranged or free. The blocks share one
    matrix, share only its pattern, or all differ. With `links="none"` the problem is posted flat.
    """
    random = np.random.default_rng([seed, LINKS.index(links), KINDS.index(kind), quadratic])
    count = 0 if links == "none" else blocks or int(random.choice([1, 2, 3, 5, 9, 20]))
    sharing = random.choice(["values", "pattern", "nothing"])
    shapes = np.array([random.integers([1, 0], size + 1) for _ in range(count + 1)])
    if sharing != "nothing":
        shapes[1:] = shapes[-1]
    shapes[0] = shapes[0] * 3 if links == "none" else shapes[0]
    shapes[0, 0] *= links != "rows" or random.random() < 0.5
    shapes[0, 1] = max(shapes[0, 1], links != "variables")
    shapes[1:, 1] = np.maximum(shapes[1:, 1], links != "rows")
    columns, rows = (np.split(np.arange(ends[-1]), ends[:-1]) for ends in np.cumsum(shapes, axis=0).T)
    weights = np.r_[1.0, random.choice([random.uniform(0.05, 2, count), np.ones(count)])]

    whole = _matrices(random, columns, rows, weights, links, sharing, quadratic, kind == "degenerate")
    optimum = _plant_optimum(random, whole, columns, rows, sharing, kind == "degenerate")
    if kind == "infeasible":
        _plant_contradiction(random, whole)
    if kind == "unbounded":
        _plant_ray(random, whole)
    whole["sign"] = -1.0 if kind == "maximised" else 1.0
    problem = _posted(_rescaled(random, whole) if kind == "badly_scaled" else whole, columns, rows, weights)
    if kind in ("infeasible", "unbounded"):
        return RandomProgram(problem, kind, None, whole)
    return RandomProgram(problem, "optimal", whole["sign"] * optimum, whole)


def _matrices(random, columns, rows, weights, links, sharing, quadratic, degenerate):
    def draw(*shape):
        values = random.integers(-2, 3, shape) if degenerate else np.round(random.normal(size=shape) * 16) / 8
        return values * (random.random(shape) < 0.6)

    width, height = sum(map(len, columns)), sum(map(len, rows))
    matrix, hessian, pieces = np.zeros((height, width)), np.zeros((width, width)), None
    for j, (own_columns, own_rows) in enumerate(zip(columns, rows, strict=True)):
        n, m = len(own_columns), len(own_rows)
        if j < 2 or sharing == "nothing":
            root = np.diag(draw(n)) if random.random() < 0.5 else draw(random.integers(n + 1), n)
            pieces = [draw(m, n), draw(m, len(columns[0])), draw(len(rows[0]), n), root]
            if degenerate and m > 1:
                pieces[0][-1], pieces[1][-1] = pieces[0][0], pieces[1][0]
        elif sharing == "pattern":
            pieces = [np.sign(piece) * random.integers(1, 17, piece.shape) / 8 for piece in pieces]
        matrix[np.ix_(own_rows, own_columns)] = pieces[0]
        if j and links != "rows":
            matrix[np.ix_(own_rows, columns[0])] = pieces[1]
        if j and links != "variables":
            matrix[np.ix_(rows[0], own_columns)] = pieces[2]
        hessian[np.ix_(own_columns, own_columns)] = quadratic * weights[j] * (pieces[3].T @ pieces[3])
    return {"matrix": matrix, "hessian": hessian, "constant": float(random.integers(-5, 6))}


def _sides(random, values, parts, sharing, degenerate, shares):
    """Bounds around `values`, and multipliers that are complementary to them."""
    kinds = [random.choice(5, len(part), p=shares) for part in parts]
    if sharing != "nothing":
        kinds[1:] = kinds[-1:] * (len(kinds) - 1)
    kind, count = np.concatenate(kinds), len(values)
    has_lower, has_upper, fixed = np.isin(kind, (0, 2, 3)), np.isin(kind, (1, 2, 3)), kind == 3
    active = random.choice([-1, 0, 1], count, p=[0.45, 0.1, 0.45] if degenerate else [0.3, 0.3, 0.4])
    below, above = random.integers(1, 33, (2, count)) / 8
    lower = np.where(has_lower, values - below * ((active != 1) & ~fixed), -np.inf)
    upper = np.where(has_upper, values + above * ((active != -1) & ~fixed), np.inf)
    multipliers = active * np.where(active > 0, has_lower, has_upper) * random.integers(1, 25, count) / 8
    return lower, upper, multipliers * (random.random(count) < (0.5 if degenerate else 1))


def _plant_optimum(random, whole, columns, rows, sharing, degenerate):
    matrix, hessian = whole["matrix"], whole["hessian"]
    x = random.integers(-24, 41, matrix.shape[1]) / 8  # eighths, so that dependent rows are exactly consistent
    whole["lower"], whole["upper"], reduced = _sides(
        random, x, columns, sharing, degenerate, [0.4, 0.1, 0.3, 0.05, 0.15]
    )
    sides = _sides(random, matrix @ x, rows, sharing, degenerate, [0.25, 0.3, 0.15, 0.25, 0.05])
    whole["row_lower"], whole["row_upper"], duals = sides
    whole["cost"], whole["x"] = matrix.T @ duals + reduced - hessian @ x, x
    return whole["constant"] + whole["cost"] @ x + x @ hessian @ x / 2


def _plant_contradiction(random, whole):
    """Make a combination of a few rows demand more than the bounds allow."""
    matrix, x = whole["matrix"], whole["x"]
    chosen = random.permutation(len(matrix))[: random.integers(1, 5)]
    slope = random.integers(1, 4, len(chosen)) @ matrix[chosen]
    whole["upper"], whole["lower"] = np.where(slope > 0, x, whole["upper"]), np.where(slope < 0, x, whole["lower"])
    whole["row_lower"][chosen] = matrix[chosen] @ x + random.choice([0.125, 1, 8])
    whole["row_upper"][chosen] = np.maximum(whole["row_upper"], whole["row_lower"])[chosen]


def _plant_ray(random, whole):
    """Remove whatever stops a few variables from moving together, and make that pay."""
    ray = np.zeros(len(whole["x"]))
    chosen = random.permutation(len(ray))[: random.integers(1, 5)]
    ray[chosen] = random.choice([-2, -1, 1, 2], len(chosen))
    whole["hessian"][chosen] = whole["hessian"][:, chosen] = 0
    for prefix, change in (("", ray), ("row_", whole["matrix"] @ ray)):
        whole[prefix + "upper"][change > 0], whole[prefix + "lower"][change < 0] = np.inf, -np.inf
    whole["cost"] -= ray * (whole["cost"] @ ray + random.choice([0.125, 1, 8])) / (ray @ ray)


def _rescaled(random, whole):
    """The same problem in other units, spread over five orders of magnitude."""
    rows, columns = (10 ** random.uniform(-2, 3, length) for length in whole["matrix"].shape)
    return whole | {
        "matrix": whole["matrix"] * rows[:, None] / columns,
        "hessian": whole["hessian"] / np.outer(columns, columns),
        "cost": whole["cost"] / columns,
        **{side: whole[side] * columns for side in ("lower", "upper")},
        **{side: whole[side] * rows for side in ("row_lower", "row_upper")},
    }


def _posted(whole, columns, rows, weights):
    def listed(name, positions):
        return [value if np.isfinite(value) else None for value in whole[name][positions].tolist()]

    def triplets(dense):
        row, col = np.nonzero(dense)
        return {"shape": list(dense.shape), "row": row.tolist(), "col": col.tolist(), "data": dense[row, col].tolist()}

    def entries(j, k):
        return triplets(whole["matrix"][np.ix_(rows[j], columns[k])])

    def part(j):
        own, factor = columns[j], whole["sign"] / weights[j]
        hessian = whole["hessian"][np.ix_(own, own)] * factor
        return {
            "cost": (whole["cost"][own] * factor).tolist(),
            "lower": listed("lower", own),
            "upper": listed("upper", own),
            "rows": {
                "matrix": entries(j, j),
                "lower": listed("row_lower", rows[j]),
                "upper": listed("row_upper", rows[j]),
            },
            **({"hessian": triplets(hessian)} if hessian.any() else {}),
        }

    blocks = {}
    for j in range(1, len(columns)):
        blocks[f"b{j}"] = block = part(j) | {"weight": float(weights[j]), "linking": entries(0, j)}
        block["rows"]["master"] = entries(j, 0)
    sense = "max" if whole["sign"] < 0 else "min"
    return {
        "kind": "matrix",
        "sense": sense,
        "constant": whole["sign"] * whole["constant"],
        **part(0),
        "blocks": blocks,
    }
