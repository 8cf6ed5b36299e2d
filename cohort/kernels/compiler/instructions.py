"""Functions that compile to a few instructions in place, with no compilation of their own."""

import operator
from collections.abc import Callable
from typing import Any

from numba import types
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.cpython.builtins import do_minmax
from numba.extending import lower_builtin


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


#: numba would compile these anew for each combination of types. They take two numbers or more.
BUILTINS = {"min": _least, "max": _most}
