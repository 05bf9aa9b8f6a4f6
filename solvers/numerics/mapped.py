"""A CasADi function applied to many arguments at once, on NumPy arrays."""

import threading
from collections.abc import Sequence
from typing import Any

import casadi
import numpy as np

from solvers.arrays import Floats

CASADI_LOCK = threading.RLock()  # neither CasADi's symbols nor Ipopt's MUMPS may be used by two threads at once


class Mapped:
    """Arguments and results have one row per application. A matrix result is laid out column by column."""

    def __init__(self, inputs: Sequence[Any], outputs: Sequence[Any]):
        with CASADI_LOCK:
            dense = [casadi.vec(casadi.densify(output)) for output in outputs]
            self._function = casadi.Function("mapped", list(inputs), dense)
        self._widths = [output.numel() for output in dense]

    def __call__(self, *arguments: Floats) -> list[Floats]:
        count = len(arguments[0])
        arrays = [np.require(argument, float, ["C", "W"]) for argument in arguments]
        results = [np.empty((count, width)) for width in self._widths]
        if not count:
            return results
        with CASADI_LOCK:
            buffer, run = self._function.map(count).buffer()
            for attach, group in ((buffer.set_arg, arrays), (buffer.set_res, results)):
                for position, array in enumerate(group):
                    if array.size:
                        attach(position, memoryview(array))  # type: ignore[arg-type]
            run()
        return results
