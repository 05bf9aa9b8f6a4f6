"""Many blocks in a few flat arrays, for compiled loops and for sending to another machine."""

from collections.abc import Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from scipy import sparse

from solvers.arrays import Floats, Ints, Sparse
from solvers.model.program import Block

_REALS = ("cost", "lower", "upper", "row_lower", "row_upper", "matrix.data", "master.data")
_INDICES = ("matrix.indptr", "matrix.indices", "master.indptr", "master.indices")
_STARTS, _COLUMNS = len(_REALS), len(_REALS) + 1


class Layout(NamedTuple):
    """An array that blocks share is held once."""

    reals: Floats
    indices: Ints
    places: Ints
    """By block, where each of its arrays begins: those of _REALS in `reals`, then those of _INDICES in `indices`."""
    variable_starts: Ints
    row_starts: Ints

    @property
    def block_count(self) -> int:
        return len(self.places)

    def variables_of(self, block: int) -> slice:
        return slice(self.variable_starts[block], self.variable_starts[block + 1])

    def rows_of(self, block: int) -> slice:
        return slice(self.row_starts[block], self.row_starts[block + 1])

    def entry_counts(self) -> Ints:
        return self.indices[self.places[:, _STARTS] + np.diff(self.row_starts)].astype(np.int64)

    def unpack(self, block: int, hessian: Sparse | None) -> Block:
        """Without its links."""
        at = self.places[block]
        n, m = (int(starts[block + 1] - starts[block]) for starts in (self.variable_starts, self.row_starts))
        starts = self.indices[at[_STARTS] :][: m + 1]
        columns = self.indices[at[_COLUMNS] :][: starts[-1]]
        sizes = (n, n, n, m, m, starts[-1])
        *vectors, values = (self.reals[start : start + size] for start, size in zip(at, sizes, strict=False))
        matrix = sparse.csr_array((values, columns, starts), shape=(m, n))
        return Block(**dict(zip(_REALS, vectors, strict=False)), matrix=matrix, hessian=hessian)


def _pooled(blocks: Sequence[Block], fields: Sequence[str]) -> tuple[list[Floats], Ints]:
    arrays = [array for field in fields for array in map(attrgetter(field), blocks)]
    _, firsts, kinds = np.unique(np.fromiter(map(id, arrays), np.uint64), return_index=True, return_inverse=True)
    order = np.argsort(firsts)
    distinct = [arrays[k] for k in firsts[order].tolist()]
    starts = np.empty(len(distinct), np.int64)
    # The gap keeps an empty array from sharing its place with the next.
    starts[order] = np.cumsum([0, *(max(len(array), 1) for array in distinct[:-1])])
    padded = [array if len(array) else np.zeros(1, array.dtype) for array in distinct]
    return padded, starts[kinds].reshape(len(fields), -1).T


def pack(blocks: Sequence[Block]) -> Layout:
    (reals, real_places), (indices, index_places) = _pooled(blocks, _REALS), _pooled(blocks, _INDICES)
    return Layout(
        np.concatenate(reals, dtype=float),
        np.concatenate(indices, dtype=np.int32),
        np.ascontiguousarray(np.hstack([real_places, index_places])),
        np.cumsum([0, *(len(block.cost) for block in blocks)]),
        np.cumsum([0, *(len(block.row_lower) for block in blocks)]),
    )
