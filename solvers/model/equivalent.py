"""A block seen from its ports, and the place where such equivalents are kept."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from solvers.arrays import Floats
from solvers.spec import blobs


@dataclass(frozen=True, eq=False, kw_only=True)
class Equivalent:
    """The least cost at port quantities z is Q(z) = z'Mz/2 - e'z + constant, for the z that satisfy C z = d."""

    kind: str
    """`network` or `matrix`."""
    ports: list[str]
    reference: str | None = None
    M: Floats
    open_circuit: Floats
    constant: float
    C: Floats
    d: Floats
    net_supply: float = 0.0
    convex: bool = True
    """Whether the block is convex on its feasible subspace, so that Q is its minimum and not a saddle value."""

    def to_blob(self) -> bytes:
        return blobs.encode({field.name: getattr(self, field.name) for field in fields(self)})

    @classmethod
    def from_blob(cls, blob: bytes) -> "Equivalent":
        return cls(**blobs.decode(blob))

    def minimum(self) -> tuple[Floats, float] | None:
        """(b, gamma) with Q(z) = (z - b)'M(z - b)/2 + gamma, or None where Q has no minimum."""
        b = np.linalg.lstsq(self.M, self.open_circuit)[0] if self.ports else np.zeros(0)
        if not np.allclose(self.M @ b, self.open_circuit, rtol=1e-9, atol=1e-12):
            return None
        return b, self.constant - float(b @ self.open_circuit) / 2

    def evaluate(self, points: Floats) -> list[tuple[float, Floats] | None]:
        """Q and its gradient at each row of `points`; None where that z is not allowed."""
        return [
            (float(z @ self.M @ z / 2 - self.open_circuit @ z + self.constant), self.M @ z - self.open_circuit)
            if np.allclose(self.C @ z, self.d, rtol=1e-9, atol=1e-9)
            else None
            for z in points
        ]

    def document(self) -> dict[str, Any]:
        """The public fields."""
        b, gamma = self.minimum() or (None, None)
        return {
            "kind": self.kind,
            "ports": self.ports,
            "reference": self.reference,
            "M": self.M,
            "open_circuit": self.open_circuit,
            "constant": self.constant,
            "constraints": {"matrix": self.C, "rhs": self.d} if len(self.d) else None,
            "net_supply": self.net_supply,
            "b": b,
            "gamma": gamma,
        }

    def objective_fields(self) -> dict[str, Any]:
        """The fields of a `Block` whose variables are z and whose objective is Q."""
        free = np.full(len(self.ports), np.inf)
        hessian = sparse.csr_array(self.M) if self.M.any() else None
        return {
            "constant": self.constant,
            "cost": -self.open_circuit,
            "hessian": hessian,
            "lower": -free,
            "upper": free,
        }


class EquivalentStore(Protocol):
    """One owner's equivalents."""

    def identify(self, key: str) -> str:
        """The id for a hash of all that determines an equivalent."""

    def load(self, ids: Sequence[str]) -> dict[str, Equivalent]:
        """Those that exist."""

    def save(self, equivalents: Mapping[str, Equivalent]) -> None: ...


class MemoryEquivalents:
    """A store that lasts as long as this object."""

    def __init__(self) -> None:
        self._kept: dict[str, Equivalent] = {}

    def identify(self, key: str) -> str:
        return key

    def load(self, ids: Sequence[str]) -> dict[str, Equivalent]:
        return {key: self._kept[key] for key in ids if key in self._kept}

    def save(self, equivalents: Mapping[str, Equivalent]) -> None:
        self._kept.update(equivalents)
