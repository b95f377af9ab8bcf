"""Vector registers as values in kernels: `LANES` numbers that add, subtract and multiply together.

A compiler's own loops leave up to thirty numbers to scalar code, and most rows and columns are hardly longer.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from fem.runtime.jit import kernel
from fem.runtime.native import at, intrinsic

LANES = 8
AHEAD = 4096  # bytes; a loop that does more than stream leaves the processor too little room to look ahead itself
_INT, _SHORT = ir.IntType(32), ir.VectorType(ir.IntType(16), LANES)


class Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


@extending.register_model(Lanes)
class _Model(extending.models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), LANES))


def _splat(builder: Any, value: Any) -> Any:
    empty = ir.Constant(ir.VectorType(value.type, LANES), None)
    return builder.shuffle_vector(
        builder.insert_element(empty, value, _INT(0)), empty, ir.Constant(ir.VectorType(_INT, LANES), None)
    )


def _mask(builder: Any, start: Any, stop: Any) -> Any:
    lanes = ir.Constant(ir.VectorType(_INT, LANES), list(range(LANES)))
    start, stop = (_splat(builder, builder.trunc(end, _INT)) for end in (start, stop))
    return builder.and_(builder.icmp_signed(">=", lanes, start), builder.icmp_signed("<", lanes, stop))


def _call(builder: Any, name: str, vector: Any, arguments: list, suffix: str = "") -> Any:
    signature = ir.FunctionType(vector, [argument.type for argument in arguments])
    name = f"llvm.{name}.v{LANES}{vector.element.intrinsic_name}{suffix}"
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), arguments)


def _as(context: Any, builder: Any, value: Any, kind: Any, wanted: Lanes) -> Any:
    """A number in every lane, or lanes in another precision."""
    if not isinstance(kind, Lanes):
        return _splat(builder, context.cast(builder, value, kind, wanted.dtype))
    convert = builder.fpext if kind.dtype.bitwidth < wanted.dtype.bitwidth else builder.fptrunc
    return convert(value, context.get_value_type(wanted))


def _place(builder: Any, pointer: Any, vector: Any) -> Any:
    """The pointer, through an empty instruction that keeps the compiler from unrolling the short loop around it."""
    same = ir.InlineAsm(ir.FunctionType(pointer.type, [pointer.type]), "", "=r,0")
    pointer = builder.call(same, [pointer], attrs=("convergent", "nounwind", "readnone"))
    return builder.bitcast(pointer, vector.as_pointer())


def _load(builder: Any, pointer: Any, vector: Any) -> Any:
    place = _place(builder, pointer, vector)
    # Older versions of llvmlite take the type from the pointer.
    return builder.load(place, align=2, **({"typ": vector} if hasattr(place.type, "is_opaque") else {}))


@intrinsic
def load(_: Any, source: Any) -> Any:
    """From a pointer."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _load(builder, values[0], context.get_value_type(signature.return_type))

    return Lanes(source.dtype)(source), generate


@intrinsic
def load_part(_: Any, source: Any, start: Any, stop: Any) -> Any:
    """The lanes from `start` to `stop`. The others are zero, and their memory is not touched."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = context.get_value_type(signature.return_type)
        place, mask = _place(builder, values[0], vector), _mask(builder, *values[1:])
        return _call(builder, "masked.load", vector, [place, _INT(4), mask, ir.Constant(vector, None)], ".p0")

    return Lanes(source.dtype)(source, types.int64, types.int64), generate


@intrinsic
def store(_: Any, target: Any, value: Any) -> Any:
    """All the lanes, or one number as often, in the pointer's precision."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
        lanes = _as(context, builder, values[1], value, Lanes(target.dtype))
        builder.store(lanes, builder.bitcast(values[0], lanes.type.as_pointer()), align=4)

    return types.void(target, value), generate


@intrinsic
def fetch(_: Any, source: Any, distance: Any) -> Any:
    """Ask for the memory that lies so many bytes beyond a pointer. Any address is harmless."""

    def generate(_: Any, builder: Any, __: Any, values: Any) -> None:
        place = builder.gep(builder.bitcast(values[0], cgutils.voidptr_t), [values[1]])
        signature = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT, _INT, _INT])
        fetch = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
        builder.call(fetch, [place, _INT(0), _INT(3), _INT(1)])  # data to read, into the nearest cache

    return types.void(source, types.int64), generate


@intrinsic
def lane(_: Any, lanes: Any, index: Any) -> Any:
    return lanes.dtype(lanes, types.int64), lambda _, builder, __, values: builder.extract_element(*values)


def _reduced(builder: Any, lanes: Any, combine: Any) -> Any:
    for half in (LANES >> k for k in range(1, LANES.bit_length())):
        swapped = ir.Constant(ir.VectorType(_INT, LANES), [i ^ half for i in range(LANES)])
        lanes = combine(lanes, builder.shuffle_vector(lanes, lanes, swapped))
    return builder.extract_element(lanes, _INT(0))


@intrinsic
def total(_: Any, lanes: Any) -> Any:
    return lanes.dtype(lanes), lambda _, builder, __, values: _reduced(builder, values[0], builder.fadd)


@intrinsic
def largest(_: Any, lanes: Any) -> Any:
    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        return _reduced(builder, values[0], lambda a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))

    return lanes.dtype(lanes), generate


@intrinsic
def load_short(_: Any, source: Any) -> Any:
    """Integers of 16 bits, whatever the pointer's type."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.sitofp(_load(builder, values[0], _SHORT), context.get_value_type(signature.return_type))

    return Lanes(types.float64)(source), generate


@intrinsic
def load_as(_: Any, source: Any, like: Any) -> Any:
    """Integers or floats, as the pointer's type says, in the precision of other lanes."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
        lanes = _load(builder, values[0], ir.VectorType(context.get_value_type(source.dtype), LANES))
        convert = builder.sitofp if isinstance(source.dtype, types.Integer) else builder.fpext
        return convert(lanes, context.get_value_type(like))

    return like(source, like), generate


@intrinsic
def store_short(_: Any, target: Any, lanes: Any) -> Any:
    """The nearest such integers, which must exist."""

    def generate(_: Any, builder: Any, __: Any, values: Any) -> None:
        integers = builder.fptosi(_call(builder, "rint", values[1].type, [values[1]]), _SHORT)
        builder.store(integers, builder.bitcast(values[0], _SHORT.as_pointer()), align=4)

    return types.void(target, lanes), generate


@intrinsic
def nonzero(_: Any, lanes: Any) -> Any:
    """Whether any lane is."""

    def generate(_: Any, builder: Any, __: Any, values: Any) -> Any:
        bits = builder.fcmp_unordered("!=", values[0], ir.Constant(values[0].type, None))
        return builder.icmp_unsigned("!=", builder.bitcast(bits, ir.IntType(LANES)), ir.IntType(LANES)(0))

    return types.boolean(lanes), generate


@intrinsic
def absolute(_: Any, lanes: Any) -> Any:
    return lanes(lanes), lambda _, builder, __, values: _call(builder, "fabs", values[0].type, list(values))


def _arithmetic(instruction: str, *operators: Any) -> None:
    """Lanes combine with lanes or with a number, in the higher precision of the two."""

    def result(left: Any, right: Any) -> Lanes | None:
        if not (isinstance(left, Lanes) and isinstance(right, Lanes | types.Float)):
            return None
        return Lanes(types.float64 if types.float64 in (left.dtype, getattr(right, "dtype", right)) else left.dtype)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = signature.return_type
        both = (_as(context, builder, *pair, kind) for pair in zip(values, signature.args, strict=True))
        return getattr(builder, instruction)(*both, flags=["contract"])

    # Not an inlined overload: after those Numba removes dead code, and takes a last store through a pointer for dead.
    for symbol in operators:
        extending.type_callable(symbol)(lambda _: result)
        for kind in (Lanes, types.Float):
            extending.lower_builtin(symbol, Lanes, kind)(generate)


_arithmetic("fadd", operator.add, operator.iadd)
_arithmetic("fsub", operator.sub, operator.isub)
_arithmetic("fmul", operator.mul)


@kernel
def subtract_multiple(target: Any, source: Any, factor: float, start: int, stop: int) -> None:
    """target[start:stop] -= factor * source[start:stop]. The target needs room up to the next multiple of `LANES`."""
    # Blocks begin at such multiples, so that a load finds what the last pass stored.
    for i in range(start & -LANES, stop, LANES):
        store(at(target, i), load(at(target, i)) - load_part(at(source, i), start - i, stop - i) * factor)


@kernel
def squares(source: Any, start: int, stop: int) -> float:
    """The sum of those of source[start:stop]."""
    sums = load_part(source, 0, 0)
    for i in range(start & -LANES, stop, LANES):
        part = load_part(at(source, i), start - i, stop - i)
        sums += part * part
    return total(sums)
