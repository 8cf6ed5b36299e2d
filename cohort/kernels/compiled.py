"""The two decorators that compile a function.

Under both, division by zero gives infinity or NaN, as in numpy. ``min`` and ``max`` take numbers,
not arrays, and ``np.empty`` and ``np.zeros`` take no keywords. A function may return arrays that it
made, but no part of an argument. No branch may depend on a type, and no function may hold another
or a comprehension.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from numba import njit, types

from cohort.kernels.cache import KernelCache
from cohort.kernels.compiler.pipeline import KernelCompiler

# Without a fastmath of its own, a function would take that of whichever caller came first.
_compile = partial(
    njit, pipeline_class=KernelCompiler, error_model="numpy", fastmath=False, no_cfunc_wrapper=True
)


def kernel(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Compile a function that Python calls, and cache it. ``options`` are those of ``njit``."""

    def decorate(function: Callable[..., Any]) -> Any:
        compiled = _for_any_constant(_compile(nogil=True, **options)(function))
        compiled._cache = KernelCache(function)
        return compiled

    return decorate


def inner(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Compile a function into the kernels that call it. ``options`` are those of ``njit``.

    Calling it from Python crashes.
    """
    inlined = _compile(forceinline=True, no_cpython_wrapper=True, **options)
    return lambda function: _for_any_constant(inlined(function))


def _for_any_constant(compiled: Any) -> Any:
    """Compile once for all integers, where numba would do so for each constant that is passed."""
    typed_call = compiled.get_call_template
    compiled.get_call_template = lambda kinds, named: typed_call(
        tuple(map(types.unliteral, kinds)), named
    )
    return compiled
