"""Raw pointers and SciPy's BLAS for kernels, in a form that Numba can cache on disk."""

from functools import cache
from typing import Any

from llvmlite import binding, ir
from numba import extending, types
from numba.core import cgutils

_PREFIX = "mixfem_"
intrinsic: Any = extending.intrinsic  # its callers leave out the first argument, which mypy cannot follow


@cache
def link_blas() -> None:
    """Make dgemm known by name, since its address changes from run to run. Call this before a kernel needs it."""
    binding.add_symbol(_PREFIX + "dgemm", extending.get_cython_function_address("scipy.linalg.cython_blas", "dgemm"))


@intrinsic(prefer_literal=True)
def blas(_: Any, name: Any, arguments: Any) -> Any:
    """Call a BLAS routine with a tuple of pointers, integers, floats and one-letter options."""
    if not isinstance(name, types.StringLiteral):
        return None

    def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
        references = []
        for kind, value in zip(arguments, cgutils.unpack_tuple(builder, values[1]), strict=True):
            if isinstance(kind, types.Integer) and kind != types.uint8:
                value = context.cast(builder, value, kind, types.int32)
            if not isinstance(kind, types.CPointer):
                value = cgutils.alloca_once_value(builder, value)
            references.append(builder.bitcast(value, cgutils.voidptr_t))
        signature = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(references))
        routine = cgutils.get_or_insert_function(builder.module, signature, _PREFIX + name.literal_value)
        builder.call(routine, references)

    return types.void(name, arguments), generate


@intrinsic
def pointer(_: Any, address: Any, kind: Any) -> Any:
    """A pointer from an integer address, to numbers of a type such as ``np.float64``."""
    result = types.CPointer(kind.dtype)

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.inttoptr(values[0], context.get_value_type(result))

    return result(types.int64, kind), generate


@intrinsic
def at(_: Any, start: Any, offset: Any) -> Any:
    """A pointer `offset` numbers on from a pointer, or from the start of a contiguous array.

    Loops over pointers vectorise, since no index wraps round, and compile much faster than loops over slices.
    """

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        base = context.make_array(start)(context, builder, values[0]).data if is_array else values[0]
        return builder.gep(base, [values[1]])

    is_array = isinstance(start, types.Array)
    return types.CPointer(start.dtype)(start, types.int64), generate
