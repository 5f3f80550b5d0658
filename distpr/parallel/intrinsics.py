"""Processor instructions that Numba does not expose. They work only inside kernels."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_BYTES, _INT = ir.IntType(8).as_pointer(), ir.IntType(32)


@intrinsic
def prefer_wide_vectors(typing_context: Any) -> Any:
    """Let the calling kernel use AVX-512, where LLVM would by default keep to half its width."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        # llvmlite's own `add` takes only the attributes that have no value.
        set.add(builder.function.attributes, '"prefer-vector-width"="512"')
        return context.get_dummy_value()

    return types.void(), generate


@intrinsic
def prefetch(typing_context: Any, array: Any, index: Any) -> Any:
    """Begin to load the cache line of a contiguous array's element. Any index is harmless."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), _BYTES)
        kind = ir.FunctionType(ir.VoidType(), [_BYTES, _INT, _INT, _INT])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, _INT(0), _INT(3), _INT(1)])
        return context.get_dummy_value()

    return types.void(array, types.int64), generate


@intrinsic(prefer_literal=True)
def copy_run(
    typing_context: Any, target: Any, place: Any, source: Any, origin: Any, count: Any
) -> Any:
    """Copy a constant `count` of elements between contiguous arrays, by flat, unchecked indices.

    That is one or two vector moves, where indexing would move each real number on its own.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        size = count.literal_value * source.dtype.bitwidth // 32
        run = ir.VectorType(_INT, size).as_pointer()

        def address(array: Any, value: Any, index: Any) -> Any:
            data = context.make_array(array)(context, builder, value).data
            return builder.bitcast(builder.gep(data, [index]), run)

        values = builder.load(address(source, *arguments[2:4]), align=4)
        builder.store(values, address(target, *arguments[:2]), align=4)
        return context.get_dummy_value()

    return types.void(target, types.int64, source, types.int64, count), generate


@intrinsic(prefer_literal=True)
def copy_transposed(
    typing_context: Any,
    target: Any,
    place: Any,
    target_step: Any,
    source: Any,
    origin: Any,
    source_step: Any,
    count: Any,
) -> Any:
    """Copy a square of `count` runs, each a step from the last, transposing it in registers.

    The indices are flat and unchecked, as in `copy_run`.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        n, words = count.literal_value, source.dtype.bitwidth // 64
        run = ir.VectorType(ir.DoubleType(), n * words).as_pointer()

        def addresses(array: Any, value: Any, index: Any, step: Any) -> list[Any]:
            data = context.make_array(array)(context, builder, value).data
            starts = [builder.add(index, builder.mul(step, step.type(k))) for k in range(n)]
            return [builder.bitcast(builder.gep(data, [start]), run) for start in starts]

        def interleave(first: Any, second: Any, half: int) -> Any:
            elements = [half * n // 2 + k // 2 + k % 2 * n for k in range(n)]
            mask = [element * words + word for element in elements for word in range(words)]
            return builder.shuffle_vector(first, second, ir.VectorType(_INT, len(mask))(mask))

        runs = [builder.load(each, align=4) for each in addresses(source, *arguments[3:6])]
        for _ in range(n.bit_length() - 1):  # As many perfect shuffles make a transposition.
            runs = [interleave(runs[k // 2], runs[k // 2 + n // 2], k % 2) for k in range(n)]
        for values, address in zip(runs, addresses(target, *arguments[:3]), strict=True):
            builder.store(values, address, align=4)
        return context.get_dummy_value()

    index = types.int64
    return types.void(target, index, index, source, index, index, count), generate


def _layout(kind: Any) -> tuple[Any, int, int]:
    """The integer type as wide as a float, the float's mantissa bits, and its exponent's bias."""
    return (ir.IntType(64), 52, 1023) if kind.bitwidth == 64 else (_INT, 23, 127)


@intrinsic
def split_exponent(typing_context: Any, value: Any) -> Any:
    """Split a normal float into `(m, k)`: `value = m 2^k`, with `m` from sqrt(1/2) to sqrt(2)."""
    bits, places, bias = _layout(value)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        real, root_half = arguments[0].type, round(2**places * (bias - 2 + 2**0.5))
        moved = builder.add(builder.bitcast(arguments[0], bits), bits((bias << places) - root_half))
        fraction = builder.and_(moved, bits((1 << places) - 1))
        mantissa = builder.bitcast(builder.add(fraction, bits(root_half)), real)
        exponent = builder.sub(builder.trunc(builder.lshr(moved, bits(places)), _INT), _INT(bias))
        parts = mantissa, builder.sitofp(exponent, real)
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(value, 2)(value), generate


@intrinsic
def rough_cube_root(typing_context: Any, value: Any) -> Any:
    """Return the cube root within 3.2%, from a third of the exponent. The value is not negative."""
    bits, places, bias = _layout(value)
    low = bits.width - 32

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        high = builder.trunc(builder.lshr(builder.bitcast(arguments[0], bits), bits(low)), _INT)
        offset = round(2 ** (places - low) * (2 * bias / 3 - 0.0331))
        third = builder.add(builder.udiv(high, _INT(3)), _INT(offset))
        return builder.bitcast(builder.shl(builder.zext(third, bits), bits(low)), arguments[0].type)

    return value(value), generate


@intrinsic
def rough_inverse_root(typing_context: Any, value: Any) -> Any:
    """Return `1 / sqrt(value)` within 3.5%, from the exponent. The value is not negative."""
    bits, places, bias = _layout(value)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        half = builder.lshr(builder.bitcast(arguments[0], bits), bits(1))
        offset = round(2**places * 1.5 * (bias - 0.045))
        return builder.bitcast(builder.sub(bits(offset), half), arguments[0].type)

    return value(value), generate
