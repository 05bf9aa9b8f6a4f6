"""Single compiled passes over a whole problem, so that checking every candidate point stays cheap."""

import numpy as np
from numba import njit

from solvers.arrays import Floats, Ints, Sparse


def _arrays(matrix: Sparse) -> tuple[Ints, Ints, Floats]:
    """One type for each, so that each kernel is compiled once."""
    indptr, indices = np.require(matrix.indptr, np.int32, "CW"), np.require(matrix.indices, np.int32, "CW")
    return indptr, indices, writable(matrix.data)


def writable(values: Floats) -> Floats:
    return np.require(values, np.float64, "CW")


def products(matrix: Sparse, x: Floats) -> tuple[Floats, Floats]:
    """A x, and the largest |a_ij x_j| in each row."""
    return _products(*_arrays(matrix), writable(x))


def transposed_products(matrix: Sparse, y: Floats) -> tuple[Floats, Floats]:
    """A'y, and the largest |a_ij y_i| in each column."""
    return _transposed_products(*_arrays(matrix), writable(y), matrix.shape[1])


@njit(cache=True, nogil=True)
def _products(indptr: Ints, indices: Ints, data: Floats, x: Floats) -> tuple[Floats, Floats]:
    sums, largest = np.empty(len(indptr) - 1), np.empty(len(indptr) - 1)
    for i in range(len(sums)):
        total = most = 0.0
        for k in range(indptr[i], indptr[i + 1]):
            term = data[k] * x[indices[k]]
            total += term
            most = max(most, abs(term))
        sums[i], largest[i] = total, most
    return sums, largest


@njit(cache=True, nogil=True)
def _transposed_products(indptr: Ints, indices: Ints, data: Floats, y: Floats, width: int) -> tuple[Floats, Floats]:
    sums, largest = np.zeros(width), np.zeros(width)
    for i in range(len(y)):
        if y[i] != 0.0:
            for k in range(indptr[i], indptr[i + 1]):
                term, j = data[k] * y[i], indices[k]
                sums[j] += term
                largest[j] = max(largest[j], abs(term))
    return sums, largest


@njit(cache=True, nogil=True)
def worst_violation(values: Floats, magnitudes: Floats, lower: Floats, upper: Floats) -> tuple[float, int]:
    """The worst scaled breach of the bounds, and its position."""
    worst, place = 0.0, -1
    for i in range(len(values)):
        if not np.isfinite(values[i]):
            return np.inf, i
        if not lower[i] <= values[i] <= upper[i]:
            bound = lower[i] if lower[i] - values[i] > values[i] - upper[i] else upper[i]
            breach = abs(values[i] - bound) / max(1.0, abs(magnitudes[i]), abs(bound))
            if breach > worst:
                worst, place = breach, i
    return worst, place


@njit(cache=True, nogil=True)
def complementarity(
    values: Floats, magnitudes: Floats, lower: Floats, upper: Floats, multipliers: Floats, scales: Floats, noise: float
) -> tuple[float, float, float]:
    """A positive multiplier needs its value at the lower bound, a negative one at the upper.

    Returns the worst scaled breach of that, the first-order gain from steps as long as the values themselves, and the
    gain from going all the way to the bounds. For the last, a multiplier within `noise` of its scale is a rounded zero.
    """
    worst = nearby = whole = 0.0
    floor = 1e-4 * noise * (scales.max() if len(scales) else 0.0)
    for i in range(len(values)):
        size = abs(multipliers[i])
        if size == 0.0:
            continue
        if not np.isfinite(size):
            return np.inf, np.inf, np.inf
        slack = values[i] - lower[i] if multipliers[i] > 0 else upper[i] - values[i]
        reach = max(1.0, abs(magnitudes[i]))
        worst = max(worst, min(size / max(1.0, scales[i]), slack / reach))
        step = min(slack, reach)
        nearby += max(0.0, size - 1e-12 * scales[i]) * max(0.0, step)
        whole += size * (step if size <= noise * scales[i] + floor else slack)
    return worst, nearby, whole
