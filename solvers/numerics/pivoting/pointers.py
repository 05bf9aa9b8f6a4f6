"""Numba kernels on bare pointers, for code with many arrays and short loops.

An array is seven words and a reference count, and each access tests for a negative index. Passing fifty of them down a
few calls costs more, in compilation and in running, than the arithmetic. A pointer has no length, slices or checks.
"""

from typing import Any

from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic

_BARE = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}  # they cannot allocate
entry_kernel = njit(cache=True, nogil=True, **_BARE)
kernel = njit(no_cpython_wrapper=True, **_BARE)
"""Called only by other kernels, into whose cached code it goes."""
summing_kernel = njit(no_cpython_wrapper=True, fastmath={"reassoc"}, **_BARE)


def _bare_type(kind: Any) -> Any:
    if isinstance(kind, types.Array):
        if kind.layout != "C":
            raise TypeError("only a contiguous array can become a pointer")
        return types.CPointer(kind.dtype)
    return types.BaseTuple.from_types([_bare_type(part) for part in kind], getattr(kind, "instance_class", None))


@intrinsic
def bare(_: Any, arrays: Any) -> Any:
    """An array, or nested tuples of them, as pointers. The caller's arguments keep them alive."""

    def convert(context: Any, builder: Any, kind: Any, value: Any) -> Any:
        if isinstance(kind, types.Array):
            return context.make_array(kind)(context, builder, value).data
        values = zip(kind, cgutils.unpack_tuple(builder, value, len(kind)), strict=True)
        return context.make_tuple(builder, _bare_type(kind), [convert(context, builder, *pair) for pair in values])

    return _bare_type(arrays)(arrays), lambda context, builder, _, values: convert(context, builder, arrays, values[0])


@intrinsic
def past(_: Any, pointer: Any, count: Any) -> Any:
    """The pointer to the entry after the first `count`."""
    return pointer(pointer, types.intp), lambda _, builder, __, values: builder.gep(values[0], [values[1]])
