"""The kernels that each analysis calls, with their argument types, for compiling them ahead.

``python -m tests.kernels.list_calls`` writes the list. A call that it lacks compiles when made.
"""

import json
from collections.abc import Collection
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numba import from_dtype, types
from numba.np.numpy_support import as_dtype

LISTED = Path(__file__).with_suffix(".jsonl")


class Call(NamedTuple):
    kernel: str
    """Its dotted name."""
    analyses: list[str]
    arguments: list[Any]
    """The types, as ``described`` gives them."""

    def is_compiled(self) -> bool:
        """Return whether a cache holds it, for this source and this processor."""
        return bool(_named(self.kernel)._cache.n_bytes(tuple(map(_type_of, self.arguments))))

    def can_be_stored(self) -> bool:
        return bool(_named(self.kernel)._cache.is_writable())

    def compile(self) -> None:
        _named(self.kernel).compile(tuple(map(_type_of, self.arguments)))


def listed_calls(analyses: Collection[str] | None = None) -> list[Call]:
    """Return the calls of some ``analyses``, or of all. Those that compile slowest come first."""
    calls = [Call(*json.loads(line)) for line in LISTED.read_text("utf-8").splitlines()]
    return [call for call in calls if analyses is None or set(call.analyses) & set(analyses)]


def described(kind: Any) -> Any:
    """Return numba's type ``kind`` as texts, lists and dictionaries."""
    if isinstance(kind, types.Array):
        return {"array": [described(kind.dtype), kind.ndim, kind.layout, not kind.mutable]}
    if isinstance(kind, types.Record):
        return {
            "record": [[name, described(own)] for name, own in kind.members],
            "aligned": kind.aligned,
        }
    if named := getattr(kind, "instance_class", None):
        return {
            "named": f"{named.__module__}.{named.__name__}",
            "fields": list(map(described, kind)),
        }
    return list(map(described, kind)) if hasattr(kind, "types") else as_dtype(kind).name


def _type_of(description: Any) -> Any:
    match description:
        case {"array": [element, n_axes, layout, is_readonly]}:
            return types.Array(_type_of(element), n_axes, layout, readonly=is_readonly)
        case {"record": fields, "aligned": is_aligned}:
            return from_dtype(np.dtype(list(map(tuple, fields)), align=is_aligned))
        case {"named": name, "fields": fields}:
            return types.BaseTuple.from_types(list(map(_type_of, fields)), _named(name))
        case list():
            return types.BaseTuple.from_types(list(map(_type_of, description)))
    return from_dtype(np.dtype(description))


def _named(dotted: str) -> Any:
    module, _, name = dotted.rpartition(".")
    return getattr(import_module(module), name)
