"""Functions that compile to a few instructions in place, with no compilation of their own."""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.core.typing.npydecl import parse_dtype, parse_shape
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.cpython.builtins import do_minmax
from numba.extending import lower_builtin
from numba.np.arrayobj import _empty_nd_impl, _parse_empty_args


def declare(function: Any, result: Callable[..., Any]) -> None:
    """Tell numba that ``function`` returns ``result`` of its argument types, if not None."""

    class Template(AbstractTemplate):
        key, prefer_literal = function, True

        def generic(self, arguments: Any, keywords: Any) -> Any:
            returned = None if keywords else result(self.context, *arguments)
            return None if returned is None else signature(returned, *arguments)

    infer_global(function, types.Function(Template))


def instruction(result: Callable[..., Any]) -> Callable[[Callable[..., Any]], Any]:
    """Turn a generator of LLVM code into a function for kernels, which Python cannot call.

    ``result`` takes numba's typing context and the argument types, and gives the returned type.
    """

    def decorate(generate: Callable[..., Any]) -> Any:
        declare(generate, result)
        lower_builtin(generate, types.VarArg(types.Any))(generate)
        return generate

    return decorate


def _common_number(context: Any, *kinds: Any) -> Any:
    if len(kinds) > 1 and all(isinstance(kind, types.Number | types.Boolean) for kind in kinds):
        return context.unify_types(*map(types.unliteral, kinds))
    return None


@instruction(_common_number)
def _least(context: Any, builder: Any, call: Any, values: Any) -> Any:
    return _extreme(context, builder, call, values, operator.lt)


@instruction(_common_number)
def _most(context: Any, builder: Any, call: Any, values: Any) -> Any:
    return _extreme(context, builder, call, values, operator.gt)


def _extreme(context: Any, builder: Any, call: Any, values: Any, beats: Any) -> Any:
    kind = call.return_type
    alike = [context.cast(builder, *own, kind) for own in zip(values, call.args, strict=True)]
    return do_minmax(context, builder, [kind] * len(alike), alike, beats)


def _whole_number(_: Any, kind: Any) -> Any:
    if isinstance(kind, types.Integer):
        return types.unliteral(kind)
    return types.intp if isinstance(kind, types.Float | types.Boolean) else None


@instruction(_whole_number)
def _truncated(context: Any, builder: Any, call: Any, values: Any) -> Any:
    return context.cast(builder, values[0], call.args[0], call.return_type)


def _new_array(_: Any, shape: Any, dtype: Any = None) -> Any:
    element, n_axes = types.float64 if dtype is None else parse_dtype(dtype), parse_shape(shape)
    return None if element is None or n_axes is None else types.Array(element, n_axes, "C")


@instruction(_new_array)
def _empty(context: Any, builder: Any, call: Any, values: Any) -> Any:
    kind, shape = _parse_empty_args(context, builder, call, values)
    return _empty_nd_impl(context, builder, kind, shape)._getvalue()


@instruction(_new_array)
def _zeros(context: Any, builder: Any, call: Any, values: Any) -> Any:
    array = _empty_nd_impl(context, builder, *_parse_empty_args(context, builder, call, values))
    cgutils.memset(builder, array.data, builder.mul(array.itemsize, array.nitems), 0)
    return array._getvalue()


#: numba would compile these anew for each combination of types.
REPLACEMENTS = (
    (min, _least),
    (max, _most),
    (int, _truncated),
    (np.empty, _empty),
    (np.zeros, _zeros),
)
