"""Labellings of the function graph from METIS. Its vertices are both functions and variables, so it is the star
expansion of either hypergraph: one labelling suggests linking constraints, linking variables and both."""

from collections.abc import Iterator

import numpy as np
import pymetis

from solvers.arrays import Ints
from solvers.structure.kernels import follow_majority
from solvers.structure.table import FunctionGraph

# By the most edges: the numbers of parts to try. A large graph can afford one partition.
_PART_COUNTS = ((40_000, (2, 3, 4, 6, 8, 16, 32, 64)), (400_000, (4, 16, 64)), (np.inf, (64,)))
_WEIGHT_STEPS = 1000  # METIS takes whole weights
_VOTING_ROUNDS = 3


def labellings(graph: FunctionGraph) -> Iterator[Ints]:
    adjacency = graph.adjacency
    counts = next(counts for most, counts in _PART_COUNTS if adjacency.nnz <= most)
    edges = pymetis.CSRAdjacency(adjacency.indptr.astype(np.int64), adjacency.indices.astype(np.int64))
    weights = np.ceil(_WEIGHT_STEPS * graph.edge_weights).astype(np.int64)
    for parts in counts:
        if 2 * parts > graph.size or not adjacency.nnz:
            return
        options = pymetis.Options(seed=0, ufactor=300)  # real blocks are seldom equal
        labels = pymetis.part_graph(parts, edges, eweights=weights, recursive=False, options=options).vertex_part
        labels = _voted(graph, np.array(labels, dtype=np.int64))
        yield labels
        if parts >= 8:
            yield _voted(graph, _merged(graph, labels))


def _voted(graph: FunctionGraph, labels: Ints) -> Ints:
    follow_majority(graph.adjacency.indptr, graph.adjacency.indices, graph.edge_weights, labels, _VOTING_ROUNDS)
    return labels


def _merged(graph: FunctionGraph, labels: Ints) -> Ints:
    """Join parts while that raises the modularity, which finds the natural number of blocks."""
    parts = int(labels.max()) + 1
    pairs = np.repeat(labels, graph.degree) * parts + labels[graph.adjacency.indices]
    shared = np.bincount(pairs, graph.edge_weights, parts * parts).reshape(parts, parts)
    shared /= shared.sum()
    target = np.arange(parts)
    while True:
        volume = shared.sum(axis=1)
        gain = np.triu(shared - np.outer(volume, volume), 1)
        kept, absorbed = np.unravel_index(np.argmax(gain), gain.shape)
        if gain[kept, absorbed] <= 0:
            return target[labels]
        shared[kept] += shared[absorbed]
        shared[:, kept] += shared[:, absorbed]
        shared[absorbed] = shared[:, absorbed] = 0
        target[target == absorbed] = kept
