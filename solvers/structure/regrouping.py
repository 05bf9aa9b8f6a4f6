"""A flat program rebuilt in the blocks of a partition."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from solvers.arrays import Floats, Ints, Sparse
from solvers.formulas.separable import Term
from solvers.model.program import NO_INTEGERS, Block, Program
from solvers.numerics.matrices import zeros
from solvers.structure.partition import TOP, Partition


class _Shared:
    """Gives equal arrays as one object, so that blocks found alike are treated like those of a template."""

    def __init__(self) -> None:
        self._known: dict[Any, Any] = {}

    def vector(self, values: Floats) -> Floats:
        return self._known.setdefault(values.tobytes(), values)

    def rows(self, matrix: Sparse, rows: slice, first_column: int, width: int, *, transposed: bool = False) -> Sparse:
        """Rows whose entries all lie within `width` columns from `first_column`."""
        indptr = matrix.indptr[rows.start : rows.stop + 1]
        entries = slice(indptr[0], indptr[-1])
        data, indices, indptr = matrix.data[entries], matrix.indices[entries] - first_column, indptr - indptr[0]
        pattern = (width, indices.tobytes(), indptr.tobytes())
        key = (*pattern, data.tobytes(), transposed)
        if key not in self._known:
            indices, indptr = self._known.setdefault(pattern, (indices, indptr))
            built = sparse.csr_array((data, indices, indptr), shape=(rows.stop - rows.start, width))
            self._known[key] = built.T.tocsr() if transposed else built
        return self._known[key]


def regroup(program: Program, partition: Partition) -> tuple[Program, Ints, Ints]:
    """The new program, and where each of its variables and rows was. A row that ties a copy was at -1."""
    flat, variable_blocks, row_blocks, originals = _with_copies(program.flat, partition)
    variables, rows = (np.argsort(blocks, kind="stable") for blocks in (variable_blocks, row_blocks))
    parts = len(partition.names) + 1
    x_at, row_at = (
        np.cumsum([0, *np.bincount(b + 1, minlength=parts)]).tolist() for b in (variable_blocks, row_blocks)
    )
    top_size, top_rows = x_at[1], row_at[1]

    matrix = _permuted(flat.matrix, rows, variables)
    master, own, linking = matrix[:, :top_size], matrix[:, top_size:], matrix[:top_rows].T.tocsr()
    hessian = None if flat.hessian is None else _permuted(flat.hessian, variables, variables)
    vectors = {name: getattr(flat, name)[variables] for name in ("cost", "lower", "upper")}
    sides = {name: getattr(flat, name)[rows] for name in ("row_lower", "row_upper")}
    position = np.argsort(variables)
    integer = np.sort(position[flat.integer])
    integer_at = np.searchsorted(integer, x_at).tolist()
    terms, shared = _split_terms(flat.terms, position, x_at), _Shared()

    def part(k: int, **fields: Any) -> Block:
        xs, size = slice(x_at[k], x_at[k + 1]), x_at[k + 1] - x_at[k]
        curved = hessian is not None and hessian.indptr[xs.start] < hessian.indptr[xs.stop]
        return Block(
            **{name: shared.vector(values[xs]) for name, values in vectors.items()},
            **{name: shared.vector(values[row_at[k] : row_at[k + 1]]) for name, values in sides.items()},
            hessian=shared.rows(hessian, xs, xs.start, size) if hessian is not None and curved else None,
            terms=tuple(terms[k]),
            integer=integer[integer_at[k] : integer_at[k + 1]] - xs.start if len(integer) else NO_INTEGERS,
            **fields,
        )

    blocks = []
    for k, name in enumerate(partition.names, 1):
        xs, its_rows, size = slice(x_at[k], x_at[k + 1]), slice(row_at[k], row_at[k + 1]), x_at[k + 1] - x_at[k]
        links = {
            "master": shared.rows(master, its_rows, 0, top_size),
            "linking": shared.rows(linking, xs, 0, top_rows, transposed=True) if top_rows else zeros(0, size),
        }
        blocks.append(part(k, name=name, matrix=shared.rows(own, its_rows, xs.start - top_size, size), **links))
    regrouped = Program(
        part(0, constant=flat.constant, matrix=master[:top_rows]),
        tuple(blocks),
        None if program.formulas is None else program.formulas.reordered(variables, rows),
        None if program.start is None else program.start[originals[variables]],
        program.asserted_convex,
    )
    return regrouped, originals[variables], np.where(rows < program.flat.row_count, rows, -1)


def _permuted(matrix: Sparse, rows: Ints, columns: Ints) -> Sparse:
    permuted = matrix[rows][:, columns]
    permuted.eliminate_zeros()
    permuted.sort_indices()
    return permuted


def _split_terms(terms: tuple[Term, ...], position: Ints, starts: list[int]) -> list[list[Term]]:
    split: list[list[Term]] = [[] for _ in starts[1:]]
    for term in terms:
        index = position[term.index]
        owner = np.searchsorted(starts, index, side="right") - 1
        for k in np.unique(owner).tolist():
            split[k].append(term.selected(owner == k, index[owner == k] - starts[k]))
    return split


def _with_copies(flat: Block, partition: Partition) -> tuple[Block, Ints, Ints, Ints]:
    """A block whose variables are multiplied by a top-level one gets its own copy of that, tied to it by a row.

    The copy takes as much of the diagonal as the products it carries, which keeps a dominant hessian convex in parts.
    Returns the larger program, the blocks of its variables and rows, and each variable's original.
    """
    blocks, size = partition.variables, flat.size
    entries = (zeros(size, size) if flat.hessian is None else flat.hessian).tocoo()
    i, j, values = entries.row.astype(np.int64), entries.col.astype(np.int64), entries.data
    mixed = (blocks[i] == TOP) & (blocks[j] != TOP) & (values != 0)
    if not mixed.any():
        return flat, blocks, partition.rows, np.arange(size)
    pairs, copy = np.unique(np.c_[blocks[j[mixed]], i[mixed]], axis=0, return_inverse=True)
    owners, originals = pairs.T
    count, copies = len(pairs), size + np.arange(len(pairs))
    share, kept = np.bincount(copy, np.abs(values[mixed])), blocks[i] == blocks[j]
    rows = np.r_[i[kept], size + copy, j[mixed], copies, originals]
    columns = np.r_[j[kept], j[mixed], size + copy, copies, originals]
    data = np.r_[values[kept], values[mixed], values[mixed], share, -share]
    hessian = sparse.csr_array((data, (rows, columns)), shape=(size + count, size + count))
    rounded = np.abs(hessian.diagonal()[originals]) <= 1e-12 * share
    hessian[originals[rounded], originals[rounded]] = 0.0
    ties = sparse.csr_array((-np.ones(count), (np.arange(count), originals)), shape=(count, size))
    nothing, free = np.zeros(count), np.full(count, np.inf)
    larger = replace(
        flat,
        cost=np.r_[flat.cost, nothing],
        hessian=hessian,
        lower=np.r_[flat.lower, -free],
        upper=np.r_[flat.upper, free],
        matrix=sparse.block_array([[flat.matrix, None], [ties, sparse.eye_array(count)]], format="csr"),
        row_lower=np.r_[flat.row_lower, nothing],
        row_upper=np.r_[flat.row_upper, nothing],
    )
    return larger, np.r_[blocks, owners], np.r_[partition.rows, owners], np.r_[np.arange(size), originals]
