"""Results kept in this process by the hash of what determines them."""

import hashlib
import threading
from collections import OrderedDict
from collections.abc import Callable
from typing import Generic, Protocol, TypeVar

import numpy as np

_OVERHEAD = 8192  # bytes of Python objects around an entry's arrays


def fingerprint(*pieces: object) -> str:
    """A hash of arrays and of plain values, such as text, numbers and lists of them."""
    state = hashlib.sha256()
    for piece in pieces:
        if isinstance(piece, np.ndarray):
            state.update(b"\0%s%d%a" % (piece.dtype.kind.encode(), piece.itemsize, piece.shape))
            state.update(np.ascontiguousarray(piece).data)
        else:
            state.update(b"\0%a" % (piece,))
    return state.hexdigest()


class Weighed(Protocol):
    @property
    def nbytes(self) -> int: ...


Kept = TypeVar("Kept", bound=Weighed)


class Recent(Generic[Kept]):
    """The most recently used values, up to `capacity` bytes. Threads may share it."""

    def __init__(self, capacity: int):
        self._room = capacity
        self._entries: OrderedDict[str, tuple[Kept, int]] = OrderedDict()
        self._making: dict[str, threading.Lock] = {}
        self._lock = threading.Lock()

    def get(self, key: str, make: Callable[[], Kept]) -> Kept:
        """The value kept under `key`, or else a new one. Threads that want the same one wait for the first."""
        with self._lock:
            turn = self._making.setdefault(key, threading.Lock())
        try:
            with turn:
                with self._lock:
                    if key in self._entries:
                        self._entries.move_to_end(key)
                        return self._entries[key][0]
                value = make()
                self._add(key, value)
                return value
        finally:
            self._making.pop(key, None)

    def _add(self, key: str, value: Kept) -> None:
        size = value.nbytes + _OVERHEAD
        with self._lock:
            if key not in self._entries:
                self._entries[key] = value, size
                self._room -= size
            while self._room < 0:
                self._room += self._entries.popitem(last=False)[1][1]
