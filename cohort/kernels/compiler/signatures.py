"""Remembers the signatures of operators, which numba seeks among all its templates at each use."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba.core.types.functions import BaseFunction

_found: dict[tuple[Any, ...], Any] = {}
_search = BaseFunction.get_call_type


def _recalled(function: Any, context: Any, arguments: Any, keywords: Any) -> Any:
    if keywords or getattr(function.typing_key, "__module__", None) != "_operator":
        return _search(function, context, arguments, keywords)
    if (signature := _found.get(key := (function, *arguments))) is None:
        signature = _search(function, context, arguments, keywords)
        # An operator that is written in Python is compiled under its caller's options.
        if signature is not None and function.get_impl_key(signature) is function.typing_key:
            _found[key] = signature
    return signature


@contextmanager
def recalling_signatures() -> Iterator[None]:
    """Use it under numba's compiler lock, so that other code never meets it."""
    before = BaseFunction.get_call_type
    BaseFunction.get_call_type = _recalled  # type: ignore[assignment, method-assign]
    try:
        yield
    finally:
        BaseFunction.get_call_type = before  # type: ignore[method-assign]
