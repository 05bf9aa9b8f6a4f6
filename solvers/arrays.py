"""Names for the array types that the solvers pass around."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

# The element type is left open: NumPy's stubs lose it in most operations, so the names are for the reader.
Floats: TypeAlias = NDArray[Any]
Ints: TypeAlias = NDArray[Any]
Mask: TypeAlias = NDArray[Any]
Sparse: TypeAlias = sparse.csr_array


def read_only(values: Any, kind: type = np.float64) -> NDArray[Any]:
    """Numba compiles once for each mix of writable and read-only arguments. This view makes them one, for free."""
    view: NDArray[Any] = np.ascontiguousarray(values, dtype=kind).view()
    view.flags.writeable = False
    return view
