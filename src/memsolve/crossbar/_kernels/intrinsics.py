"""Machine operations that Numba has no syntax for: bit casts, atomics and vector registers."""

import os
import sys
from typing import Any

from llvmlite import ir
from numba import extending, types
from numba.core import cgutils, codegen, config
from numba.extending import models, register_model

# Untyped, since callers do not pass the first parameter of an intrinsic.
intrinsic: Any = extending.intrinsic


def _has_wide_registers() -> bool:
    """Whether the processor that Numba compiles for, which need not be this one, has AVX-512."""
    features = config.CPU_FEATURES  # type: ignore[attr-defined]
    return "+avx512f" in (codegen.get_host_cpu_features() if features is None else features)


#: Floats in one `Lanes` value: two registers, so that six values and an operand fit in all.
LANES = 32 if _has_wide_registers() else 16
_CAN_YIELD = os.name == "posix"
#: All that compiled code takes from its surroundings, and so all that its cache must know.
BAKED_IN = LANES, _CAN_YIELD
_PAIR = ir.VectorType(ir.FloatType(), 2)


class _Lanes(types.Type):
    def __init__(self, count: int) -> None:
        super().__init__(name=f"Lanes{count}")
        self.vector = ir.VectorType(ir.FloatType(), count)


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, numba_type.vector)


def _address(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    """The address of flat element ``args[1]`` of the contiguous array ``args[0]``."""
    array = context.make_array(signature.args[0])(context, builder, args[0])
    return builder.gep(array.data, [args[1]])


def _bit_cast(source: Any, target: Any) -> Any:
    def typer(typing_context: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.bitcast(args[0], context.get_value_type(target))

        return target(source), generate

    return intrinsic(typer)


float_from_bits = _bit_cast(types.int32, types.float32)
bits_of_float = _bit_cast(types.float32, types.int32)
bits_of_double = _bit_cast(types.float64, types.int64)
double_from_bits = _bit_cast(types.int64, types.float64)


def _in_32_bits(operation: str) -> Any:
    def typer(typing_context: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return getattr(builder, operation)(*args)

        return types.int32(types.int32, types.int32), generate

    return intrinsic(typer)


# Numba widens all integer arithmetic to 64 bits, which halves the lanes of a vector.
add32, multiply32, xor32, shift_right32 = map(_in_32_bits, ("add", "mul", "xor", "lshr"))


@intrinsic
def pointer_to(typing_context: Any, address: Any) -> Any:
    """Turn an integer address into what `numba.carray` takes."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.inttoptr(args[0], cgutils.voidptr_t)

    return types.voidptr(types.int64), generate


@intrinsic
def prefetch(typing_context: Any, address: Any) -> Any:
    """Ask for the cache line at an integer address, without waiting. No address can fault."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] + [cgutils.int32_t] * 3)
        function = builder.module.declare_intrinsic("llvm.prefetch", [cgutils.voidptr_t], kind)
        to_read_data_into_l2 = map(cgutils.int32_t, (0, 2, 1))
        builder.call(
            function, [builder.inttoptr(args[0], cgutils.voidptr_t), *to_read_data_into_l2]
        )

    return types.none(types.int64), generate


@intrinsic
def fetch_add(typing_context: Any, counters: Any, index: Any, amount: Any) -> Any:
    """Add to ``counters[index]`` atomically, and return what it held before."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, signature, args)
        return builder.atomic_rmw("add", address, args[2], "seq_cst")

    return types.int64(counters, types.intp, types.int64), generate


@intrinsic
def yield_core(typing_context: Any) -> Any:
    """Offer the core to any other thread that wants it, where the system has a call for that."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        if _CAN_YIELD:
            kind = ir.FunctionType(cgutils.int32_t, [])
            builder.call(cgutils.get_or_insert_function(builder.module, kind, "sched_yield"), [])

    return types.none(), generate


def lane_operations(count: int) -> tuple[Any, Any]:
    """Return ``zero()`` and ``load(array, row)``, for float32 arrays of shape (rows, `count`)."""
    kind = _Lanes(count)

    def zero(typing_context: Any) -> Any:
        return kind(), lambda *_: ir.Constant(kind.vector, None)

    def load(typing_context: Any, array: Any, row: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            address = _row_address(context, builder, signature, args, kind.vector)
            return builder.load(address, align=4)

        return kind(array, types.intp), generate

    return intrinsic(zero), intrinsic(load)


zero_lanes, load_lanes = lane_operations(LANES)
#: For a mean and a variance, side by side in one register.
zero_pair, load_pair = lane_operations(2)


@intrinsic
def store_lanes(typing_context: Any, array: Any, row: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = _row_address(context, builder, signature, args, lanes.vector)
        builder.store(args[2], address, align=4)

    return types.none(array, types.intp, lanes), generate


def _row_address(context: Any, builder: Any, signature: Any, args: Any, row: Any) -> Any:
    start = builder.mul(args[1], ir.Constant(args[1].type, row.count))
    address = _address(context, builder, signature, (args[0], start))
    return builder.bitcast(address, row.as_pointer())


@intrinsic
def add_scaled(typing_context: Any, total: Any, factor: Any, lanes: Any) -> Any:
    """Return ``total + factor * lanes``."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = builder.insert_element(ir.Constant(total.vector, None), args[1], cgutils.int32_t(0))
        everywhere = ir.Constant(ir.VectorType(cgutils.int32_t, total.vector.count), None)
        factors = builder.shuffle_vector(first, first, everywhere)
        product = builder.fmul(factors, args[2], flags=["contract"])
        return builder.fadd(args[0], product, flags=["contract"])

    return total(total, types.float32, lanes), generate


@intrinsic
def split_pair(typing_context: Any, pair: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        halves = [builder.extract_element(args[0], cgutils.int32_t(lane)) for lane in range(2)]
        return context.make_tuple(builder, signature.return_type, halves)

    return types.UniTuple(types.float32, 2)(pair), generate


@intrinsic
def add_moments(typing_context: Any, total: Any, mean: Any, variance: Any, drive: Any) -> Any:
    """Return the pair ``total + (mean, variance) * drive``, for the top half of a variance."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        pair = builder.insert_element(ir.Constant(_PAIR, None), args[1], cgutils.int32_t(0))
        halves = builder.bitcast(pair, ir.VectorType(ir.IntType(16), 4))
        top = cgutils.int32_t(3 if sys.byteorder == "little" else 2)
        moments = builder.bitcast(builder.insert_element(halves, args[2], top), _PAIR)
        product = builder.fmul(moments, args[3], flags=["contract"])
        return builder.fadd(args[0], product, flags=["contract"])

    return total(total, types.float32, types.uint16, drive), generate
