"""Eight doubles as one value, for kernels: every operation on them is a vector instruction.

A compiler vectorises a plain loop only if it can prove that this is safe, and not at all around
a call of exp or log. With lanes there is nothing to prove, and state stays in registers. Where the
processor's vectors are shorter, LLVM uses several. Operators take lanes and numbers alike, and
comparisons give a mask. A product and a sum are fused where the processor can.

Only `total`, `largest` and `anywhere` mix lanes. Otherwise a value gives the same bits in any lane,
and beside any others.

A long chain of dependent steps leaves the processor idle, so two short loops often beat one.
"""

# mypy: disable-error-code="no-untyped-call"

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_jitable, register_model
from numba.extending import type_callable as typed

Lanes = Any
WIDTH = 8

# For functions whose bodies a kernel takes in. Only a kernel can pass them lanes.
inlined: Callable[[Callable[..., Any]], Any] = register_jitable(
    forceinline=True, error_model="numpy"
)

_DOUBLES, _INTEGERS, _FLAGS = (
    ir.VectorType(element, WIDTH) for element in (ir.DoubleType(), ir.IntType(64), ir.IntType(1))
)
_intrinsic: Callable[[Callable[..., Any]], Any] = intrinsic
_INT32 = ir.IntType(32)


class _Vector(types.Type):
    pass


_LANES, _MASK = _Vector("lanes"), _Vector("mask")


@register_model(_Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, _DOUBLES if kind == _LANES else _FLAGS)


def _shuffled(builder: Any, first: Any, second: Any, order: Any) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_INT32, len(order))(list(order)))


def _spread(builder: Any, value: Any) -> Any:
    one = builder.insert_element(ir.VectorType(value.type, 1)(None), value, _INT32(0))
    return _shuffled(builder, one, one, [0] * WIDTH)


def _lowered(emit: Callable[..., Any]) -> Callable[..., Any]:
    """`emit` gets the builder and the arguments, with each number spread over all lanes."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def vector(value: Any, kind: Any) -> Any:
            if isinstance(kind, _Vector):
                return value
            return _spread(builder, context.cast(builder, value, kind, types.float64))

        return emit(builder, *map(vector, values, signature.args))

    return lower


def _define(function: Any, result: Any, emit: Callable[..., Any], *signatures: Any) -> Any:
    def typer(*given: Any) -> Any:
        kinds = tuple(types.Number if isinstance(k, types.Number) else k for k in given)
        return result if kinds in signatures else None

    typers = lambda a: typer(a), lambda a, b: typer(a, b), lambda a, b, c: typer(a, b, c)
    typed(function)(lambda _: typers[len(signatures[0]) - 1])
    for signature in signatures:
        classes = (_Vector if isinstance(kind, _Vector) else kind for kind in signature)
        lower_builtin(function, *classes)(_lowered(emit))
    return function


def _operation(result: Any, *signatures: Any) -> Callable[[Callable[..., Any]], Any]:
    return lambda emit: _define(emit, result, emit, *signatures)


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _of_llvm(name: str) -> Callable[..., Any]:
    return lambda builder, *values: _call(builder, f"llvm.{name}.v{WIDTH}f64", _DOUBLES, *values)


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, *values: getattr(builder, name)(*values, flags=["contract"])


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(sign, a, b)


_ONE = (_LANES,)
_TWO = (_LANES, _LANES), (_LANES, types.Number), (types.Number, _LANES)

for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), _LANES, _arithmetic(_instruction), *_TWO)
    _define(getattr(operator, f"i{_name}"), _LANES, _arithmetic(_instruction), *_TWO)
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _define(getattr(operator, _name), _MASK, _comparison(_sign), *_TWO)
_define(operator.and_, _MASK, ir.IRBuilder.and_, (_MASK, _MASK))
_define(operator.neg, _LANES, _arithmetic("fneg"), _ONE)
_define(abs, _LANES, _of_llvm("fabs"), _ONE)
sqrt = _operation(_LANES, _ONE)(_of_llvm("sqrt"))
floor = _operation(_LANES, _ONE)(_of_llvm("floor"))
copysign = _operation(_LANES, *_TWO)(_of_llvm("copysign"))


@_operation(_LANES, (types.Number,))
def filled(builder: Any, number: Any) -> Any:
    return number


@_operation(_LANES, *((_MASK, *pair) for pair in (*_TWO, (types.Number, types.Number))))
def where(builder: Any, mask: Any, yes: Any, no: Any) -> Any:
    return builder.select(mask, yes, no)


@_operation(_LANES, *_TWO)
def at_least(builder: Any, x: Any, lowest: Any) -> Any:
    """An x that is NaN stays so, here and in `at_most`."""
    return builder.select(builder.fcmp_ordered("<", x, lowest), lowest, x)


@_operation(_LANES, *_TWO)
def at_most(builder: Any, x: Any, highest: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", x, highest), highest, x)


@_operation(_MASK, _ONE)
def is_nan(builder: Any, x: Any) -> Any:
    return builder.fcmp_unordered("uno", x, x)


@_operation(types.float64, _ONE)
def total(builder: Any, x: Any) -> Any:
    """Of all lanes, added in their order."""
    zero = ir.DoubleType()(0.0)
    return _call(builder, f"llvm.vector.reduce.fadd.v{WIDTH}f64", zero.type, zero, x)


@_operation(types.float64, _ONE)
def largest(builder: Any, x: Any) -> Any:
    """Of all lanes, or NaN if one is."""
    found = _call(builder, f"llvm.vector.reduce.fmax.v{WIDTH}f64", ir.DoubleType(), x)
    return builder.select(anywhere(builder, is_nan(builder, x)), found.type(float("nan")), found)


@_operation(types.boolean, (_MASK,))
def anywhere(builder: Any, mask: Any) -> Any:
    return _call(builder, f"llvm.vector.reduce.or.v{WIDTH}i1", ir.IntType(1), mask)


@_operation(_LANES, _ONE)
def power_of_two(builder: Any, whole: Any) -> Any:
    """For whole numbers from -1022 to 1023."""
    bits = builder.bitcast(builder.fadd(whole, _DOUBLES(2.0**52 + 1023)), _INTEGERS)
    return builder.bitcast(builder.shl(bits, _INTEGERS(52)), _DOUBLES)


@_operation(_LANES, _ONE)
def exponent(builder: Any, x: Any) -> Any:
    """floor(log2(x)), for a positive x that is not subnormal."""
    bits = builder.lshr(builder.bitcast(x, _INTEGERS), _INTEGERS(52))
    shifted = builder.or_(bits, builder.bitcast(_DOUBLES(2.0**52), _INTEGERS))
    return builder.fsub(builder.bitcast(shifted, _DOUBLES), _DOUBLES(2.0**52 + 1023))


@_intrinsic
def polynomial(_: Any, coefficients: Any, x: Any) -> Any:
    """From a tuple, constant first. Estrin's scheme waits for fewer results than Horner's."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        terms = [_spread(builder, c) for c in cgutils.unpack_tuple(builder, values[0])]
        power = values[1]
        while len(terms) > 1:
            pairs = zip(terms[::2], terms[1::2], strict=False)
            odd_one = terms[len(terms) // 2 * 2 :]
            terms = [_of_llvm("fmuladd")(builder, b, power, a) for a, b in pairs] + odd_one
            power = builder.fmul(power, power)
        return terms[0]

    return _LANES(coefficients, x), lower


def _holds_doubles(array: Any) -> bool:
    return isinstance(array, types.Array) and (array.dtype, array.layout) == (types.float64, "C")


def _place(context: Any, builder: Any, signature: Any, values: Any) -> tuple[Any, Any, Any]:
    """The address of an entry, whether a whole vector follows in its row, and which lanes do."""
    kind, index_kind = signature.args[:2]
    array = context.make_array(kind)(context, builder, values[0])
    given = [(values[1], index_kind)]
    if isinstance(index_kind, types.Tuple | types.UniTuple):
        given = list(zip(cgutils.unpack_tuple(builder, values[1]), index_kind, strict=True))
    index = [context.cast(builder, value, its_kind, types.intp) for value, its_kind in given]
    address = cgutils.get_item_pointer(context, builder, kind, array, index)
    left = builder.sub(builder.extract_value(array.shape, kind.ndim - 1), index[-1])
    inside = builder.icmp_signed("<", _INTEGERS(list(range(WIDTH))), _spread(builder, left))
    is_whole = builder.icmp_signed(">=", left, left.type(WIDTH))
    return builder.bitcast(address, _DOUBLES.as_pointer()), is_whole, inside


@_intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The entries from `index` on, along the last axis. Beyond its end the lanes hold 0."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, is_whole, inside = _place(context, builder, signature, values)
        result = cgutils.alloca_once(builder, _DOUBLES)
        with builder.if_else(is_whole, likely=True) as (whole, part):
            with whole:
                builder.store(builder.load(address, align=8), result)
            with part:
                name, rest = f"llvm.masked.load.v{WIDTH}f64.p0", (_INT32(8), inside, _DOUBLES(0.0))
                builder.store(_call(builder, name, _DOUBLES, address, *rest), result)
        return builder.load(result)

    return (_LANES(array, index), lower) if _holds_doubles(array) else None


@_intrinsic
def store(_: Any, array: Any, index: Any, lanes: Any) -> Any:
    """The reverse of `load`. Lanes beyond the end are not written."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address, is_whole, inside = _place(context, builder, signature, values)
        with builder.if_else(is_whole, likely=True) as (whole, part):
            with whole:
                builder.store(values[2], address, align=8)
            with part:
                name = f"llvm.masked.store.v{WIDTH}f64.p0"
                _call(builder, name, ir.VoidType(), values[2], address, _INT32(8), inside)

    return (types.void(array, index, _LANES), lower) if _holds_doubles(array) else None


@_intrinsic
def four_from(_: Any, array: Any, positions: Any) -> Any:
    """For each lane, four successive entries of the flat array, which must all exist.

    It reads rows and transposes them: on many processors the gather instruction is far slower.
    """

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(array)(context, builder, values[0]).data
        starts = builder.fptosi(values[1], ir.VectorType(_INT32, WIDTH))
        row = ir.VectorType(ir.DoubleType(), 4).as_pointer()
        addresses = (
            builder.gep(data, [builder.extract_element(starts, _INT32(i))]) for i in range(WIDTH)
        )
        rows = [builder.load(builder.bitcast(address, row), align=8) for address in addresses]
        while len(rows) > 2:
            order, pairs = range(2 * rows[0].type.count), zip(rows[::2], rows[1::2], strict=True)
            rows = [_shuffled(builder, *pair, order) for pair in pairs]
        columns = [_shuffled(builder, rows[0], rows[1], range(k, 4 * WIDTH, 4)) for k in range(4)]
        return context.make_tuple(builder, signature.return_type, columns)

    return (types.UniTuple(_LANES, 4)(array, _LANES), lower) if _holds_doubles(array) else None
