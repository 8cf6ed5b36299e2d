"""Float32 values side by side in the processor's vector registers, for kernels.

numba vectorises only a simple innermost loop, and keeps its sums in memory. Lanes stay in
registers, take ``+``, ``-`` and ``*`` with each other and with numbers, and round alike wherever
they lie in a signal. A width is a constant power of two. Arrays are float32 and C-contiguous, and
``at`` counts from their first value. Nothing checks that the lanes lie inside the array.
"""

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model

from cohort.kernels.compiler.instructions import declare, instruction

#: One register, and enough of them to keep the processor busy with one running sum.
NARROW, WIDE = 8, 32

_FLOAT, _PLACE = ir.FloatType(), ir.IntType(32)


class _Lanes(types.Type):
    def __init__(self, width: int) -> None:
        if width.bit_count() != 1:  # LLVM would take the lanes apart, and move each alone
            raise ValueError(f"The width of lanes must be a power of two, not {width}.")
        self.width = width
        super().__init__(f"lanes{width}")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, ir.VectorType(_FLOAT, kind.width))


def _of_width(_: Any, *kinds: Any) -> Any:
    return _Lanes(kinds[-1].literal_value) if isinstance(kinds[-1], types.IntegerLiteral) else None


def _like_operands(_: Any, *kinds: Any) -> Any:
    lanes = {kind for kind in kinds if not isinstance(kind, types.Number)}
    return kind if len(lanes) == 1 and isinstance(kind := lanes.pop(), _Lanes) else None


def _is_floats(kind: Any) -> bool:
    return isinstance(kind, types.Array) and (kind.dtype, kind.layout) == (types.float32, "C")


def _loaded(context: Any, array: Any, *kinds: Any) -> Any:
    return _of_width(context, *kinds) if _is_floats(array) else None


def _stored(_: Any, array: Any, *kinds: Any) -> Any:
    return types.none if _is_floats(array) and array.mutable else None


def _one_number(_: Any, lanes: Any) -> Any:
    return types.float32 if isinstance(lanes, _Lanes) else None


def _pick(builder: Any, first: Any, second: Any, places: Any) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_PLACE, len(places))(list(places)))


def _repeated(builder: Any, value: Any, width: int) -> Any:
    one = builder.insert_element(ir.VectorType(value.type, 1)(ir.Undefined), value, _PLACE(0))
    return _pick(builder, one, one, [0] * width)


def _as_lanes(context: Any, builder: Any, call: Any, values: Any) -> list[Any]:
    width = call.return_type.width
    return [
        value
        if isinstance(kind, _Lanes)
        else _repeated(builder, context.cast(builder, value, kind, types.float32), width)
        for value, kind in zip(values, call.args, strict=False)
    ]


def _address(context: Any, builder: Any, call: Any, values: Any, vector: Any) -> Any:
    array = context.make_array(call.args[0])(context, builder, values[0])
    at = context.cast(builder, values[1], call.args[1], types.intp)
    return builder.bitcast(builder.gep(array.data, [at]), vector.as_pointer())


def _first_lanes(context: Any, builder: Any, call: Any, values: Any, width: int) -> Any:
    count = context.cast(builder, values[2], call.args[2], types.int32)
    places = ir.VectorType(_PLACE, width)(list(range(width)))
    return builder.icmp_signed("<", places, _repeated(builder, count, width))


def _call(builder: Any, name: str, returned: Any, *values: Any) -> Any:
    kind = ir.FunctionType(returned, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


def _folded(builder: Any, lanes: Any, width: int, combine: Any) -> Any:
    while (half := lanes.type.count // 2) >= width:
        halves = range(half), range(half, 2 * half)
        lanes = combine(*(_pick(builder, lanes, lanes, places) for places in halves))
    return lanes


def _choose(builder: Any, order: str, first: Any, second: Any) -> Any:
    return builder.select(builder.fcmp_ordered(order, first, second), first, second)


@instruction(_of_width)
def filled(context: Any, builder: Any, call: Any, values: Any) -> Any:
    """``filled(number, width)``."""
    return _as_lanes(context, builder, call, values[:1])[0]


@instruction(_of_width)
def places(context: Any, builder: Any, call: Any, values: Any) -> Any:
    """``places(width)``: 0, 1, 2 and so on."""
    width = call.return_type.width
    return ir.VectorType(_FLOAT, width)([float(place) for place in range(width)])


@instruction(_loaded)
def load(context: Any, builder: Any, call: Any, values: Any) -> Any:
    """``load(array, at, width)``."""
    vector = context.get_value_type(call.return_type)
    return builder.load(_address(context, builder, call, values, vector), align=4, typ=vector)


@instruction(_loaded)
def load_part(context: Any, builder: Any, call: Any, values: Any) -> Any:
    """``load_part(array, at, count, width)`` reads at most ``count`` values. The rest are 0."""
    vector = context.get_value_type(call.return_type)
    address = _address(context, builder, call, values, vector)
    wanted = _first_lanes(context, builder, call, values, vector.count)
    name = f"llvm.masked.load.v{vector.count}f32.p0"
    return _call(builder, name, vector, address, _PLACE(4), wanted, vector(None))


@instruction(_stored)
def store(context: Any, builder: Any, call: Any, values: Any) -> Any:
    """``store(array, at, lanes)``."""
    builder.store(values[2], _address(context, builder, call, values, values[2].type), align=4)
    return context.get_dummy_value()


@instruction(_stored)
def store_part(context: Any, builder: Any, call: Any, values: Any) -> Any:
    """``store_part(array, at, count, lanes)`` writes at most ``count`` values."""
    lanes, width = values[3], values[3].type.count
    address = _address(context, builder, call, values, lanes.type)
    is_whole = builder.icmp_signed(">=", values[2], values[2].type(width))
    with builder.if_else(is_whole, likely=True) as (whole, part):
        with whole:  # a masked store is many times slower
            builder.store(lanes, address, align=4)
        with part:
            wanted = _first_lanes(context, builder, call, values, width)
            name = f"llvm.masked.store.v{width}f32.p0"
            _call(builder, name, ir.VoidType(), lanes, address, _PLACE(4), wanted)
    return context.get_dummy_value()


@instruction(_like_operands)
def lesser(context: Any, builder: Any, call: Any, values: Any) -> Any:
    """``lesser(a, b)``, which is ``b`` where either is NaN."""
    return _choose(builder, "<", *_as_lanes(context, builder, call, values))


@instruction(_like_operands)
def greater(context: Any, builder: Any, call: Any, values: Any) -> Any:
    """``greater(a, b)``, which is ``b`` where either is NaN."""
    return _choose(builder, ">", *_as_lanes(context, builder, call, values))


@instruction(_like_operands)
def where_less(context: Any, builder: Any, call: Any, values: Any) -> Any:
    """``where_less(a, b, x, y)`` is ``x`` where ``a < b``, and otherwise ``y``."""
    a, b, x, y = _as_lanes(context, builder, call, values)
    return builder.select(builder.fcmp_ordered("<", a, b), x, y)


@instruction(_like_operands)
def magnitude(context: Any, builder: Any, call: Any, values: Any) -> Any:
    """``magnitude(lanes)``: the absolute values."""
    return _call(builder, f"llvm.fabs.v{call.return_type.width}f32", values[0].type, values[0])


@instruction(_like_operands)
def pair_sums(context: Any, builder: Any, call: Any, values: Any) -> Any:
    """``pair_sums(a, b)``: the sums of neighbours in ``a``, followed by those in ``b``."""
    both = range(2 * call.return_type.width)
    return builder.fadd(*(_pick(builder, values[0], values[1], both[first::2]) for first in (0, 1)))


@instruction(_like_operands)
def evens(context: Any, builder: Any, call: Any, values: Any) -> Any:
    """``evens(a, b)``: every second lane of ``a``, followed by those of ``b``."""
    return _pick(builder, values[0], values[1], range(0, 2 * call.return_type.width, 2))


@instruction(_of_width)
def narrowed(context: Any, builder: Any, call: Any, values: Any) -> Any:
    """``narrowed(lanes, width)`` adds their halves until so few are left."""
    return _folded(builder, values[0], call.return_type.width, builder.fadd)


@instruction(_one_number)
def sum_of(context: Any, builder: Any, call: Any, values: Any) -> Any:
    """``sum_of(lanes)``."""
    return builder.extract_element(_folded(builder, values[0], 1, builder.fadd), _PLACE(0))


@instruction(_one_number)
def highest(context: Any, builder: Any, call: Any, values: Any) -> Any:
    """``highest(lanes)``, which hold no NaN."""
    top = _folded(builder, values[0], 1, lambda a, b: _choose(builder, ">", a, b))
    return builder.extract_element(top, _PLACE(0))


def _define(name: str, *operators: Any) -> None:
    def generate(context: Any, builder: Any, call: Any, values: Any) -> Any:
        operands = _as_lanes(context, builder, call, values)
        return getattr(builder, name)(*operands, flags=("contract",))

    for each in operators:
        declare(each, _like_operands)
        for kinds in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
            lower_builtin(each, *kinds)(generate)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
