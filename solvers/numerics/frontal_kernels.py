"""Compiled steps of the multifrontal factorisation K = L D L' (Duff and Reid, 1983).

A front is a dense symmetric matrix, of which the upper triangle is kept. Its first rows are fully summed, and so may be
pivots; those that would be unstable are delayed to the parent front.

Each index carries a few numbers that are eliminated along with the matrix. In a grounded Laplacian that is the node's
conductance to the ground. Otherwise they start as random numbers, so that their mean square follows the squared length
of the index's row of L^-1, which is the size of the rounding in that index's entries.
"""

import numpy as np
from numba import njit

from solvers.arrays import Floats, Ints

_WIDEST = 64  # pivots of one front; past this its panel falls out of the cache
_FUSED = {"contract", "reassoc"}
_kernel = njit(cache=True, nogil=True, error_model="numpy", fastmath=_FUSED)


@_kernel
def group_pivots(indptr: Ints, indices: Ints, order: Ints) -> tuple[Ints, Ints, int, int]:
    """Fronts for a symmetric pattern, and an `order` that lists each subtree of the elimination together.

    Returns where each front's pivots start in `order`, its number of children, the entries of L, and the largest front.
    """
    size = len(order)
    rank, parent, count, seen = np.empty(size, np.int64), np.full(size, -1), np.full(size, 1), np.full(size, -1)
    for k in range(size):
        rank[order[k]] = k
    for k in range(size):
        seen[k] = k
        for entry in range(indptr[order[k]], indptr[order[k] + 1]):
            i = rank[indices[entry]]
            while i < k and seen[i] != k:
                seen[i] = k
                count[i] += 1
                if parent[i] < 0:
                    parent[i] = k
                i = parent[i]
    starts, children, front_of = np.full(size + 1, 0), np.full(size, 0), seen
    fronts = first = needed = entries = largest = 0
    for k in range(size):
        front_of[k] = fronts
        needed += count[k]
        width = k + 1 - first
        if parent[k] == k + 1 and width < _WIDEST:
            merged = (width + 1) * count[k + 1] + width * (width + 1) // 2
            if merged - needed - count[k + 1] <= 12 + merged // 16:  # a few stored zeros cost less than another front
                continue
        entries += width * (width + count[k] - 1)
        largest = max(largest, width + count[k] - 1)
        fronts, first, needed = fronts + 1, k + 1, 0
        starts[fronts] = first
    for front in range(fronts):
        if parent[starts[front + 1] - 1] >= 0:
            children[front_of[parent[starts[front + 1] - 1]]] += 1
    return starts[: fronts + 1], children[:fronts], entries, largest


@_kernel
def postorder(indptr: Ints, indices: Ints, order: Ints) -> Ints:
    """An order with the same fill, in which each subtree of the elimination is listed together."""
    size = len(order)
    rank, parent, ancestor = np.empty(size, np.int64), np.full(size, size), np.full(size, size)
    for k in range(size):
        rank[order[k]] = k
    for k in range(size):
        for entry in range(indptr[order[k]], indptr[order[k] + 1]):
            i = rank[indices[entry]]
            while i < k:
                above, ancestor[i] = ancestor[i], k
                if above == size:
                    parent[i] = k
                i = above
    descendants, end, listed = np.full(size + 1, 1), np.full(size + 1, size), np.empty(size, np.int64)
    for k in range(size):
        descendants[parent[k]] += descendants[k]
    for k in range(size - 1, -1, -1):
        end[k] = end[parent[k]] - 1
        end[parent[k]] -= descendants[k]
        listed[end[k]] = order[k]
    return listed


@_kernel
def equilibrate(rows: Ints, columns: Ints, values: Floats, scale: Floats) -> None:
    """Change `scale` until the largest entry in each row of the scaled symmetric matrix is near 1 (Ruiz, 2001)."""
    largest = np.empty(len(scale))
    for _ in range(12):
        largest[:] = 0.0
        for k in range(len(values)):
            entry = abs(values[k]) * scale[rows[k]] * scale[columns[k]]
            largest[rows[k]] = max(largest[rows[k]], entry)
            largest[columns[k]] = max(largest[columns[k]], entry)
        settled = True
        for i in range(len(scale)):
            if largest[i] > 0 and not 0.5 <= largest[i] <= 2:
                scale[i] /= np.sqrt(largest[i])
                settled = False
        if settled:
            return


@_kernel
def _grown(array: Floats, needed: int) -> Floats:
    larger = np.empty(needed + needed // 2, array.dtype)
    for k in range(len(array)):
        larger[k] = array[k]
    return larger


@_kernel
def _largest(
    front: Floats, index: Ints, noise: Floats, row: int, first: int, last: int, skip: int
) -> tuple[float, int]:
    """The largest entry of `row` in the columns from `first` up to `last` that is not rounding, and its column."""
    most, place = 0.0, -1
    for j in range(first, last):
        entry = abs(front[min(j, row), max(j, row)])
        if entry > most and j != row and j != skip and entry > noise[index[row]] * noise[index[j]]:
            most, place = entry, j
    return most, place


@_kernel
def _pivot_partner(
    front: Floats, index: Ints, noise: Floats, row: int, done: int, summed: int, threshold: float
) -> int:
    """`row` if it is a stable pivot alone, another row if the pair is, -1 if it is all rounding, else -2."""
    size, own, rounding = len(front), front[row, row], noise[index[row]] ** 2
    most, _ = _largest(front, index, noise, row, done, size, row)
    if abs(own) > rounding and abs(own) >= threshold * most:
        return row
    if most == 0:
        return -1
    joint, other = _largest(front, index, noise, row, done, summed, row)
    if other < 0:
        return -2
    its = front[other, other]
    determinant = abs(own * its - joint * joint)
    if determinant <= abs(its) * rounding + abs(own) * noise[index[other]] ** 2:
        return -2
    most, _ = _largest(front, index, noise, row, done, size, other)
    its_most, _ = _largest(front, index, noise, other, done, size, row)
    growth = max(abs(its) * most + joint * its_most, joint * most + abs(own) * its_most)
    return other if threshold * growth <= determinant else -2


@_kernel
def _exchange(front: Floats, index: Ints, low: int, high: int) -> None:
    index[low], index[high] = index[high], index[low]
    front[low, low], front[high, high] = front[high, high], front[low, low]
    for j in range(len(front)):
        if j != low and j != high:
            a, b, c, d = min(j, low), max(j, low), min(j, high), max(j, high)
            front[a, b], front[c, d] = front[c, d], front[a, b]


@_kernel
def _subtract(front: Floats, factor: Floats, first: int, last: int, top: int, bottom: int) -> None:
    """From the rows `top` up to `bottom`, take the products of the pivots `first` up to `last`."""
    for i in range(top, bottom):
        row, p = front[i, i:], first
        while p + 4 <= last:
            a, b, c, d = factor[p, i], factor[p + 1, i], factor[p + 2, i], factor[p + 3, i]
            u, v, w, x = front[p, i:], front[p + 1, i:], front[p + 2, i:], front[p + 3, i:]
            for j in range(len(row)):
                row[j] -= a * u[j] + b * v[j] + c * w[j] + d * x[j]
            p += 4
        while p < last:
            a, u = factor[p, i], front[p, i:]
            for j in range(len(row)):
                row[j] -= a * u[j]
            p += 1


@_kernel
def _eliminate_nodes(front: Floats, factor: Floats, index: Ints, summed: int, leak: Floats, inverse: Floats) -> None:
    """Each pivot is the sum of the node's conductances, so nothing is subtracted (Grassmann, Taksar and Heyman)."""
    for k in range(summed):
        _subtract(front, factor, k * 0, k, k, k + 1)
        pivot = own = leak[index[k], 0]
        for j in range(k + 1, len(front)):
            pivot -= front[k, j]
        inverse[index[k], 0] = reciprocal = 1 / pivot if pivot > 0 else 0.0
        for j in range(k + 1, len(front)):
            factor[k, j] = front[k, j] * reciprocal
            leak[index[j], 0] -= factor[k, j] * own


@_kernel
def _eliminate_pivots(
    front: Floats,
    factor: Floats,
    index: Ints,
    summed: int,
    carried: Floats,
    inverse: Floats,
    partner: Ints,
    noise: Floats,
    threshold: float,
    rounding: float,
) -> int:
    """Take stable pivots while there are any, and count them. One that is all rounding gets an inverse of 0."""
    size, done, failures, row = len(front), np.int64(0), 0, np.int64(0)
    while done < summed:
        row = row if done <= row < summed else done
        other = _pivot_partner(front, index, noise, row, done, summed, threshold)
        if other == -2 and failures < summed - done:
            row, failures = row + 1, failures + 1
            continue
        if other == -2 and summed < size:
            break
        width, failures = 2 if other >= 0 and other != row else 1, 0
        for step in range(width):
            chosen = row if width == 1 else min(row, other) if step == 0 else max(row, other)
            if chosen != done + step:
                _exchange(front, index, done + step, chosen)
                for p in range(done):
                    factor[p, done + step], factor[p, chosen] = factor[p, chosen], factor[p, done + step]
        last = done + width - 1
        i, k = index[done], index[last]
        if width == 2:
            determinant = front[done, done] * front[last, last] - front[done, last] ** 2
            inverse[i, 0], inverse[k, 0] = front[last, last] / determinant, front[done, done] / determinant
            inverse[i, 1] = inverse[k, 1] = -front[done, last] / determinant
            partner[i], partner[k], factor[done, last] = k, i, 0.0
        elif other >= 0:
            inverse[i, 0] = 1 / front[done, done]
        for j in range(last + 1, size):
            second = inverse[k, 1] * front[done, j] + inverse[k, 0] * front[last, j] if width == 2 else 0.0
            first = inverse[i, 0] * front[done, j] + inverse[i, 1] * front[last, j]
            factor[last, j], factor[done, j] = second, first
            target, squares = index[j], 0.0
            for lane in range(carried.shape[1]):
                carried[target, lane] -= first * carried[i, lane] + second * carried[k, lane]
                squares += carried[target, lane] ** 2
            noise[target] = max(noise[target], np.sqrt(rounding * squares / carried.shape[1]))
        _subtract(front, factor, done, last + 1, last + 1, summed)
        done += width
    return done


@_kernel
def factorise(
    order: Ints,
    starts: Ints,
    children: Ints,
    entry_starts: Ints,
    rows: Ints,
    columns: Ints,
    values: Floats,
    entries: int,
    widest: int,
    carried: Floats,
    threshold: float,
    rounding: float,
) -> tuple[Ints, Ints, Floats, Floats, Ints, Floats]:
    """With a `threshold` of 0, the values are the entries off the diagonal of a Laplacian.

    Returns each front's pivots, size, first index and first value; the indices and values of L; each index's entries of
    D^-1, on the diagonal and towards its partner; that partner; and the square root of its rounding. There are no
    fronts if one would be larger than `widest`.
    """
    total = len(order)
    fronts, waiting = np.empty((len(children), 4), np.int64), np.empty((len(children), 3), np.int64)
    indices, lower, stack, space = np.empty(4 * total, np.int64), np.empty(entries), np.empty(1024), np.empty(1024)
    inverse, partner, noise = np.zeros((total, 2)), np.arange(total), np.full(total, np.sqrt(rounding))
    index, place, moved = np.empty(total, np.int64), np.full(total, -1), np.empty(total, np.int64)
    depth = stacked = index_end = value_end = 0
    for current in range(len(children)):
        size, base = np.int64(0), depth - children[current]
        for k in range(starts[current], starts[current + 1]):
            index[size], place[order[k]] = order[k], size
            size += 1
        summed = size
        for delayed_only in (True, False):
            for child in range(base, depth):
                pivots, height, first, _ = fronts[waiting[child, 0]]
                for k in range(first + pivots, first + (waiting[child, 1] if delayed_only else height)):
                    if place[indices[k]] < 0:
                        index[size], place[indices[k]] = indices[k], size
                        size += 1
            summed = size if delayed_only else summed
        for k in range(entry_starts[current], entry_starts[current + 1]):
            if place[columns[k]] < 0:
                index[size], place[columns[k]] = columns[k], size
                size += 1
        if size > widest:
            return fronts[:0], indices, lower, inverse, partner, noise

        if size * size > len(space):
            space = np.empty(2 * size * size)
        if value_end + summed * size > len(lower):
            lower = _grown(lower, value_end + summed * size)
        if index_end + size > len(indices):
            indices = _grown(indices, index_end + size)
        front = space[: size * size].reshape((size, size))
        factor = lower[value_end : value_end + summed * size].reshape((summed, size))
        for i in range(size):
            front[i, i:] = 0.0
        for k in range(entry_starts[current], entry_starts[current + 1]):
            i, j = place[rows[k]], place[columns[k]]
            front[min(i, j), max(i, j)] += values[k]
        for child in range(base, depth):
            pivots, height, first, _ = fronts[waiting[child, 0]]
            at = waiting[child, 2]
            for k in range(height - pivots):
                moved[k] = place[indices[first + pivots + k]]
            for a in range(height - pivots):
                for b in range(a, height - pivots):
                    i, j = min(moved[a], moved[b]), max(moved[a], moved[b])
                    space[np.uint64(i * size + j)] += stack[np.uint64(at)]
                    at += 1
        if base < depth:
            depth, stacked = base, waiting[base, 2]

        done = summed
        if threshold == 0:
            _eliminate_nodes(front, factor, index, summed, carried, inverse)
        else:
            done = _eliminate_pivots(
                front, factor, index, summed, carried, inverse, partner, noise, threshold, rounding
            )
        _subtract(front, factor, done * 0, done, summed, size)

        for k in range(size):
            indices[index_end + k], place[index[k]] = index[k], -1
        fronts[current, 0], fronts[current, 1], fronts[current, 2], fronts[current, 3] = (
            done,
            size,
            index_end,
            value_end,
        )
        index_end, value_end = index_end + size, value_end + done * size
        if summed < size:
            waiting[depth, 0], waiting[depth, 1], waiting[depth, 2] = current, summed, stacked
            depth += 1
            if stacked + size * size > len(stack):
                stack = _grown(stack, stacked + size * size)
            for i in range(done, size):
                source, kept = front[i, i:], stack[stacked:]
                for j in range(len(source)):
                    kept[j] = source[j]
                stacked += len(source)
    return fronts, indices[:index_end], lower[:value_end], inverse, partner, noise


@_kernel
def forward(fronts: Ints, indices: Ints, lower: Floats, vectors: Floats) -> None:
    """Replace each row v of `vectors` by L^-1 v."""
    for case in range(len(vectors)):
        x = vectors[case]
        for current in range(len(fronts)):
            size, first = fronts[current, 1], fronts[current, 2]
            for p in range(fronts[current, 0]):
                value, at = x[np.uint64(indices[first + p])], fronts[current, 3] + p * size
                if value != 0:
                    for j in range(p + 1, size):
                        x[np.uint64(indices[np.uint64(first + j)])] -= lower[np.uint64(at + j)] * value


@_kernel
def backward(fronts: Ints, indices: Ints, lower: Floats, vectors: Floats) -> None:
    """Replace each row v of `vectors` by L'^-1 v."""
    for case in range(len(vectors)):
        x = vectors[case]
        for current in range(len(fronts) - 1, -1, -1):
            size, first = fronts[current, 1], fronts[current, 2]
            for p in range(fronts[current, 0] - 1, -1, -1):
                total, at = 0.0, fronts[current, 3] + p * size
                for j in range(p + 1, size):
                    total += lower[np.uint64(at + j)] * x[np.uint64(indices[np.uint64(first + j)])]
                x[np.uint64(indices[first + p])] -= total
