"""A network's nodes and arcs as arrays."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import cached_property
from itertools import chain

import numpy as np
from scipy import sparse

from solvers.arrays import Floats, Ints, Sparse
from solvers.model.equivalent import Equivalent
from solvers.spec.network import Arcs, Subnetwork

_NO_ARCS = Arcs.model_validate({"from": [], "to": []})


@dataclass(frozen=True, eq=False)
class ArcTable:
    """One entry per arc in each field. `tail` and `head` are node positions."""

    tail: Ints
    head: Ints
    resistance: Floats
    cost: Floats
    """The spec's cost less its source."""
    exponent: Floats
    gain: Floats
    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, arcs: Arcs | None, ends: Ints) -> "ArcTable":
        """`ends` holds each arc's tail and head in turn."""
        arcs = arcs or _NO_ARCS
        lower = -np.inf if arcs.lower is None else arcs.lower
        upper = np.inf if arcs.upper is None else arcs.upper
        values = (arcs.resistance, np.subtract(arcs.cost, arcs.source), arcs.exponent, arcs.gain, lower, upper)
        return cls(ends[0::2], ends[1::2], *(np.broadcast_to(value, len(arcs.tail)) for value in values))

    @classmethod
    def joined(cls, tables: list["ArcTable"], first_nodes: Iterable[int]) -> "ArcTable":
        shift = np.repeat(list(first_nodes), [len(table) for table in tables])
        tail, head, *rest = (np.concatenate([getattr(t, field.name) for t in tables]) for field in fields(cls))
        return cls(tail + shift, head + shift, *rest)

    def __len__(self) -> int:
        return len(self.tail)

    def incidence(self, nodes: int) -> Sparse:
        """Times the flows, it gives each node's outflow less its inflow."""
        arcs = np.arange(len(self), dtype=np.int32)
        places = np.r_[self.tail, self.head].astype(np.int32), np.r_[arcs, arcs]
        matrix = sparse.csr_array((np.r_[np.ones(len(self)), -self.gain], places), shape=(nodes, len(self)))
        matrix.eliminate_zeros()
        return matrix


def end_names(arcs: Arcs | None) -> list[str]:
    """Each arc's tail and head in turn."""
    arcs = arcs or _NO_ARCS
    sides = (map(str, side.tolist()) if isinstance(side, np.ndarray) else side for side in (arcs.tail, arcs.head))
    return list(chain.from_iterable(zip(*sides, strict=True)))


@dataclass(frozen=True, eq=False)
class Graph:
    """A subnetwork by itself. Its nodes are in order of first mention."""

    nodes: list[str]
    arcs: ArcTable
    supply: Floats

    @cached_property
    def positions(self) -> dict[str, int]:
        return dict(zip(self.nodes, range(len(self.nodes)), strict=True))

    @classmethod
    def of(cls, part: Subnetwork) -> "Graph":
        if "graph" not in part.memo:
            ends = end_names(part.arcs)
            nodes = list(dict.fromkeys(chain(ends, part.supplies)))
            positions = dict(zip(nodes, range(len(nodes)), strict=True))
            supply = np.zeros(len(nodes))
            supply[[positions[node] for node in part.supplies]] = list(part.supplies.values())
            arcs = ArcTable.of(part.arcs, np.fromiter(map(positions.__getitem__, ends), np.int64, len(ends)))
            part.memo["graph"] = cls(nodes, arcs, supply)
        return part.memo["graph"]

    @classmethod
    def at_ports(cls, equivalent: Equivalent) -> "Graph":
        """The ports, then the reference, which holds the net supply."""
        referenced = equivalent.reference is not None
        nodes = [*equivalent.ports, *[str(equivalent.reference)] * referenced]
        supply = np.r_[np.zeros(len(equivalent.ports)), [equivalent.net_supply] * referenced]
        return cls(nodes, ArcTable.of(None, np.zeros(0, dtype=np.int64)), supply)
