"""Convex programs built around a known solution: the costs are set so that it meets the optimality conditions."""

import numpy as np
from scipy.linalg import block_diag

# Each function of x and a parameter a > 0: its formula, value, a subgradient, and whether it needs x > 0.
FUNCTIONS = {
    "power": ("a*abs(x)^2.85", lambda x, a: a * abs(x) ** 2.85, lambda x, a: 2.85 * a * x * abs(x) ** 0.85, False),
    "exponential": ("exp(-a*x)", lambda x, a: np.exp(-a * x), lambda x, a: -a * np.exp(-a * x), False),
    "norm": ("sqrt(a + x^2)", lambda x, a: np.sqrt(a + x * x), lambda x, a: x / np.sqrt(a + x * x), False),
    "entropy": ("a*x*log(x)", lambda x, a: a * x * np.log(x), lambda x, a: a * (np.log(x) + 1), True),
    "logarithm": ("-a*log(x)", lambda x, a: -a * np.log(x), lambda x, a: -a / x, True),
    "reciprocal": ("a/x", lambda x, a: a / x, lambda x, a: -a / x**2, True),
    "kink": ("a*abs(x - 1)", lambda x, a: a * abs(x - 1), lambda x, a: a * np.sign(x - 1), False),
}
SMOOTH = ("power", "exponential", "norm", "entropy", "logarithm", "reciprocal")


def _listed(values):
    return [float(value) if np.isfinite(value) else None for value in values]


def _sides(rng, values, endless):
    """Bounds about the values, and multipliers that suit them."""
    count = len(values)
    kind = rng.choice(["inside", "lower", "upper", "both"], count, p=[0.4, 0.2, 0.2, 0.2])
    below, above = np.where(rng.random((2, count)) < endless, np.inf, rng.uniform(0.1, 3, (2, count)))
    lower = values - np.where(np.isin(kind, ["lower", "both"]), 0, below)
    upper = values + np.where(np.isin(kind, ["upper", "both"]), 0, above)
    signs = np.select([kind == "lower", kind == "upper", kind == "both"], [1, -1, rng.choice([-1, 1], count)])
    return lower, upper, signs * rng.uniform(0, 2, count) * (rng.random(count) > 0.1)


def _entries(rng, rows, columns):
    return rng.integers(-3, 4, (rows, columns)) * (rng.random((rows, columns)) < 0.6) * 1.0


def planted(seed, *, blocks=0, links="rows", functions=(), quadratic=0.5, dense=False, endless=0.4, spread=0.0, size=6):
    """A `matrix` problem and its optimum.

    `links` is "rows", "variables" or "both". `quadratic` and `endless` are the shares of squared variables and of
    missing bounds. Rows, the objective and (without `functions`) the variables are scaled by up to 10^`spread`.
    """
    rng = np.random.default_rng(seed)
    fewest = 0 if blocks and links == "rows" else 1
    sizes = np.r_[rng.integers(fewest, size // 2 + 1 if blocks else size + 1), rng.integers(1, size + 1, blocks)]
    heights = np.r_[rng.integers(bool(blocks), size // 2 + 2), rng.integers(0, size // 2 + 1, blocks)]
    columns, rows = (np.split(np.arange(counts.sum()), np.cumsum(counts)[:-1]) for counts in (sizes, heights))
    count = sizes.sum()
    matrix = block_diag(*(_entries(rng, *shape) for shape in zip(heights, sizes, strict=True)))
    if links != "variables":
        matrix[: heights[0], sizes[0] :] = _entries(rng, heights[0], count - sizes[0])
    if links != "rows":
        matrix[heights[0] :, : sizes[0]] = _entries(rng, heights[1:].sum(), sizes[0])

    names = rng.choice(["", *functions], count)
    positive = np.array([bool(name) and FUNCTIONS[name][3] for name in names])
    x = np.where(positive, rng.uniform(0.05, 3, count), rng.uniform(-3, 3, count))
    x[(names == "kink") & (rng.random(count) < 0.6)] = 1
    lower, upper, reduced = _sides(rng, x, endless)
    lower[positive] = np.maximum(lower[positive], 0)
    row_lower, row_upper, duals = _sides(rng, matrix @ x, endless)
    roots = [np.diag(rng.uniform(0.3, 2, n)) + dense * 0.3 * _entries(rng, n, n) for n in sizes]
    root = block_diag(*roots) * (rng.random(count) < quadratic)
    hessian, a = root.T @ root, rng.uniform(0.2, 2, count)
    values, slopes = (
        np.array([FUNCTIONS[name][k](x[j], a[j]) if name else 0.0 for j, name in enumerate(names)]) for k in (1, 2)
    )
    cost = duals @ matrix + reduced - hessian @ x - slopes

    units, row_units = 10 ** rng.uniform(-spread, spread, count), 10 ** rng.uniform(-spread / 2, spread, len(duals))
    units = np.ones(count) if functions else units
    factor = rng.choice([-1, 1]) * 10 ** rng.uniform(-spread, spread)
    scaled = row_units[:, None] * matrix / units

    def part(k, weight):
        own, scale = columns[k], float(factor / weight)
        terms = [
            {"expression": f"({scale!r})*({FUNCTIONS[name][0]})", "index": index, "parameters": {"a": a[own][index]}}
            for name in functions
            if len(index := np.flatnonzero(names[own] == name))
        ]
        sides = {"lower": row_lower * row_units, "upper": row_upper * row_units}
        return {
            "cost": scale * (cost / units)[own],
            "hessian": scale * (hessian / np.outer(units, units))[np.ix_(own, own)],
            "terms": terms,
            "lower": _listed((lower * units)[own]),
            "upper": _listed((upper * units)[own]),
            "rows": {"matrix": _given(scaled, rows[k], own)} | {key: _listed(v[rows[k]]) for key, v in sides.items()},
        }

    problem = {"kind": "matrix", "sense": "min" if factor > 0 else "max", "constant": 7.0, **part(0, 1), "blocks": {}}
    for k, weight in enumerate(rng.choice([1, 0.25, 3], blocks).tolist(), 1):
        block = problem["blocks"][f"b{k}"] = {**part(k, weight), "weight": weight}
        block["linking"], block["rows"]["master"] = (
            _given(scaled, rows[0], columns[k]),
            _given(scaled, rows[k], columns[0]),
        )
    return problem, 7 + factor * (cost @ x + x @ hessian @ x / 2 + values.sum())


def _given(matrix, rows, columns):
    part = matrix[np.ix_(rows, columns)]
    row, col = np.nonzero(part)
    return {"shape": list(part.shape), "row": row, "col": col, "data": part[row, col]}
