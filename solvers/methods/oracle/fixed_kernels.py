"""Compiled loops over the blocks of a layout: solve them at fixed linking variables, and measure the answers.

Only the measurements are trusted. For any multipliers p of the rows, and d = q + R y - W'p, a block's least cost at x is
at least

    -y'Ry/2 + sum_i p_i (the bound of row i that p_i leans on) + sum_j d_j (likewise for variable j) - p'T x.

Without q and R, this is at most 0 wherever the block has a point.
"""

import numpy as np

from solvers.arrays import Floats, Ints
from solvers.check.residuals import NOISE
from solvers.methods.oracle.fixed_layout import (
    COST,
    LOWER,
    MASTER,
    MASTER_COLUMNS,
    MASTER_STARTS,
    MATRIX,
    MATRIX_COLUMNS,
    MATRIX_STARTS,
    ROW_LOWER,
    ROW_UPPER,
    UPPER,
    Layout,
)
from solvers.numerics import simplex
from solvers.numerics.basis import BASIC, entry_kernel, kernel, summing

_FLOOR = 1e-10  # a reduced cost this small beside the block's mean term is a rounded zero too


@kernel
def _sizes(layout: Layout, block: int) -> tuple[int, int, int, int]:
    """The first variable and how many there are, then the same for rows."""
    variable, row = layout.variable_starts[block], layout.row_starts[block]
    return variable, layout.variable_starts[block + 1] - variable, row, layout.row_starts[block + 1] - row


@kernel
def _sparse(layout: Layout, block: int, starts: int, columns: int, values: int) -> tuple[Ints, Ints, Floats]:
    at = layout.places[block]
    return layout.indices[at[starts] :], layout.indices[at[columns] :], layout.reals[at[values] :]


@entry_kernel
def shift_rows(layout: Layout, x: Floats, shifts: Floats, magnitudes: Floats) -> None:
    """T x for every row, and the largest of its terms."""
    for block in range(len(layout.places)):
        _, _, row, m = _sizes(layout, block)
        starts, columns, values = _sparse(layout, block, MASTER_STARTS, MASTER_COLUMNS, MASTER)
        own, largest = shifts[row:], magnitudes[row:]
        if block and _same(layout, block, block - 1, MASTER, MASTER_STARTS):
            before, largest_before = shifts[row - m :], magnitudes[row - m :]
            for i in range(m):
                own[i], largest[i] = before[i], largest_before[i]
            continue
        for i in range(m):
            total = most = 0.0
            for k in range(starts[i], starts[i + 1]):
                total += values[k] * x[columns[k]]
                most = max(most, abs(values[k] * x[columns[k]]))
            own[i], largest[i] = total, most


@kernel
def _same(layout: Layout, block: int, other: int, values: int, starts: int) -> bool:
    """Whether two blocks share a matrix. Its columns are the field after its starts."""
    at, before = layout.places[block], layout.places[other]
    return at[values] == before[values] and at[starts] == before[starts] and at[starts + 1] == before[starts + 1]


@kernel
def _side(bound: float, along_ray: bool) -> float:
    return 0.0 if along_ray and abs(bound) < np.inf else bound


@entry_kernel
def solve_linear(
    layout: Layout,
    chosen: Ints,
    shifts: Floats,
    along_ray: bool,
    lp: simplex.Simplex,
    bases: Ints,
    edges: Floats,
    outcomes: Ints,
    y: Floats,
    duals: Floats,
    rays: Floats,
) -> None:
    """Each chosen block starts from its last basis, or at first from its neighbour's.

    `along_ray` makes all finite bounds zero, which gives the rate at which the cost changes far out along x.
    """
    previous = -1
    for block in chosen:
        variable, n, row, m = _sizes(layout, block)
        at, status, weights = layout.places[block], bases[variable + row :], edges[variable + row :]
        alike = previous >= 0 and _sizes(layout, previous)[1::2] == (n, m)
        fresh = not (alike and _same(layout, block, previous, MATRIX, MATRIX_STARTS))
        if fresh:
            starts, columns, values = _sparse(layout, block, MATRIX_STARTS, MATRIX_COLUMNS, MATRIX)
            simplex.load_matrix(lp, starts, columns, values, n, m)
        if n + m and status[0] > BASIC:
            simplex.reset(status, weights, n, m)
            neighbour = layout.variable_starts[previous] + layout.row_starts[previous]
            for j in range(n + m if alike else 0):
                status[j], weights[j] = bases[neighbour + j], edges[neighbour + j]
        before = layout.places[previous]
        if fresh or at[COST] != before[COST] or at[LOWER] != before[LOWER] or at[UPPER] != before[UPPER]:
            cost, lower, upper = layout.reals[at[COST] :], layout.reals[at[LOWER] :], layout.reals[at[UPPER] :]
            for j in range(n):
                lp.cost[j] = cost[j] * lp.scale[j]
                lp.lower[j] = _side(lower[j], along_ray) / lp.scale[j]
                lp.upper[j] = _side(upper[j], along_ray) / lp.scale[j]
        lower, upper, shift = layout.reals[at[ROW_LOWER] :], layout.reals[at[ROW_UPPER] :], shifts[row:]
        scale, slack_cost, slack_lower, slack_upper = lp.scale[n:], lp.cost[n:], lp.lower[n:], lp.upper[n:]
        for i in range(m):
            slack_cost[i] = 0.0
            slack_lower[i] = (shift[i] - _side(upper[i], along_ray)) / scale[i]
            slack_upper[i] = (shift[i] - _side(lower[i], along_ray)) / scale[i]
        outcomes[block], previous = simplex.solve(lp, status, weights, n, m), block
        if outcomes[block] != simplex.GAVE_UP:
            own, prices, ray = y[variable:], duals[row:], rays[row:]
            for j in range(n):
                own[j] = lp.x[j] * lp.scale[j]
            for i in range(m):
                prices[i] = lp.duals[i] / scale[i]
            for i in range(m if outcomes[block] == simplex.INFEASIBLE else 0):
                ray[i] = lp.ray[i] / scale[i]


@entry_kernel
def measure_points(
    layout: Layout,
    chosen: Ints,
    shifts: Floats,
    magnitudes: Floats,
    y: Floats,
    curved: Floats,
    duals: Floats,
    work: Floats,
    out: Floats,
) -> None:
    """Move y inside its bounds. A block's column of `out` gets its cost, its worst scaled violation, and p'T x."""
    for block in chosen:
        variable, n, row, m = _sizes(layout, block)
        at, own, shift, largest = layout.places[block], y[variable:], shifts[row:], magnitudes[row:]
        cost, lower, upper = layout.reals[at[COST] :], layout.reals[at[LOWER] :], layout.reals[at[UPPER] :]
        for j in range(n):
            own[j] = min(max(own[j], lower[j]), upper[j])
            work[j] = cost[j] * own[j]
        for j in range(n if len(curved) else 0):
            work[j] += curved[variable + j] * own[j] / 2
        starts, columns, values = _sparse(layout, block, MATRIX_STARTS, MATRIX_COLUMNS, MATRIX)
        lower, upper, worst = layout.reals[at[ROW_LOWER] :], layout.reals[at[ROW_UPPER] :], 0.0
        out[0, block], prices = _total(work, n), duals[row:]
        for i in range(m):
            total, work[i] = shift[i], prices[i] * shift[i]
            for k in range(starts[i], starts[i + 1]):
                total += values[k] * own[columns[k]]
            excess = max(lower[i] - total, total - upper[i])
            if excess > 1e-10:
                reach = max(1.0, largest[i], abs(total))
                for k in range(starts[i], starts[i + 1]):
                    reach = max(reach, abs(values[k] * own[columns[k]]))
                worst = max(worst, excess / reach)
        out[1, block], out[2, block] = worst, _total(work, m)


@summing
def _total(values: Floats, count: int) -> float:
    total = 0.0
    for k in range(count):
        total += values[k]
    return total


@entry_kernel
def measure_multipliers(
    layout: Layout,
    chosen: Ints,
    with_cost: bool,
    y: Floats,
    curved: Floats,
    duals: Floats,
    work: Floats,
    constants: Floats,
) -> None:
    """The bound above at x = 0, or -inf where d leans on an absent bound. `curved` is R y, or empty.

    A multiplier that leans on an absent bound of its row is set to zero first.
    """
    for block in chosen:
        variable, n, row, m = _sizes(layout, block)
        at, own, prices, reduced, scales = layout.places[block], y[variable:], duals[row:], work[:n], work[n:]
        cost, total = layout.reals[at[COST] :], 0.0
        for j in range(n):
            reduced[j] = cost[j] if with_cost else 0.0
            scales[j] = abs(reduced[j])
        for j in range(n if len(curved) else 0):
            reduced[j] += curved[variable + j]
            scales[j] += abs(curved[variable + j])
            total -= curved[variable + j] * own[j] / 2
        starts, columns, values = _sparse(layout, block, MATRIX_STARTS, MATRIX_COLUMNS, MATRIX)
        lower, upper = layout.reals[at[ROW_LOWER] :], layout.reals[at[ROW_UPPER] :]
        for i in range(m):
            price = prices[i]
            if price != 0.0:
                side = lower[i] if price > 0 else upper[i]
                if abs(side) == np.inf and price == price:
                    prices[i] = 0.0
                    continue
                total += price * side
                for k in range(starts[i], starts[i + 1]):
                    reduced[columns[k]] -= price * values[k]
                    scales[columns[k]] += abs(price * values[k])
        typical = _total(scales, n) / max(n, 1)
        lower, upper = layout.reals[at[LOWER] :], layout.reals[at[UPPER] :]
        for j in range(n):
            slope, reach = reduced[j], max(1.0, abs(own[j]))
            side = lower[j] if slope > 0 else upper[j]
            nearby = min(max(side, own[j] - reach), own[j] + reach)
            reduced[j] = slope * (nearby if abs(slope) <= NOISE * scales[j] + _FLOOR * typical else side)
        total += _total(reduced, n)
        constants[block] = total if total == total else -np.inf


@entry_kernel
def add_slopes(layout: Layout, chosen: Ints, factors: Floats, targets: Ints, duals: Floats, slopes: Floats) -> None:
    """Add each chosen block's -T'p, times its factor, to its target row of `slopes[0]`, and its size to `slopes[1]`."""
    for place in range(len(chosen)):
        _, _, row, m = _sizes(layout, chosen[place])
        starts, columns, values = _sparse(layout, chosen[place], MASTER_STARTS, MASTER_COLUMNS, MASTER)
        slope, size, prices = slopes[0, targets[place]], slopes[1, targets[place]], duals[row:]
        for i in range(m):
            for k in range(starts[i], starts[i + 1]):
                term = factors[place] * prices[i] * values[k]
                slope[columns[k]] -= term
                size[columns[k]] += abs(term)
