"""Names for the array types that the solvers pass around."""

from typing import Any, TypeAlias

from numpy.typing import NDArray
from scipy import sparse

# The element type is left open: NumPy's stubs lose it in most operations, so the names are for the reader.
Floats: TypeAlias = NDArray[Any]
Ints: TypeAlias = NDArray[Any]
Mask: TypeAlias = NDArray[Any]
Sparse: TypeAlias = sparse.csr_array
