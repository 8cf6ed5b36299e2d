"""Keeps compiled kernels between runs, under a hash of their module and all that it imports.

numba's own cache looks only at a function's own file, so it misses a change to a function or
constant in another one. It also fails where it cannot write.
"""

import hashlib
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core.caching import IndexDataCacheFile, NullCache
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target
from numba.misc.appdirs import user_cache_dir

_KERNELS = Path(__file__).parent
_IN_PACKAGE = _KERNELS / "__pycache__"
_PREFIX = "cohort-kernels-"
#: Parsing every module would add a tenth of a second to the start of each process.
_IMPORT = re.compile(r"^[ \t]*(?:from +([\w.]+) +)?import +(\([^)]*\)|.*)", re.MULTILINE)


def _digest(value: object) -> str:
    return hashlib.sha256(repr(value).encode()).hexdigest()[:16]


def _read_sources() -> dict[str, bytes]:
    """Return the text of each module by dotted name. That of a package ends in ``__init__``."""
    sources = {}
    for folder, subfolders, names in os.walk(_KERNELS):
        # Another process may be clearing the cache.
        subfolders[:] = [name for name in subfolders if name != _IN_PACKAGE.name]
        for path in (Path(folder, name) for name in names if name.endswith(".py")):
            if path.is_file() and path != Path(__file__):  # this one shapes no compiled code
                parts = path.relative_to(_KERNELS.parents[1]).with_suffix("").parts
                sources[".".join(parts)] = path.read_bytes()
    return sources


_IMPORTED_SOURCES = _read_sources()


@cache
def _imported_by(module: str) -> set[str]:
    """Return the modules of kernels that one imports. A package stands for all that it holds."""
    names = []
    for origin, listed in _IMPORT.findall(_IMPORTED_SOURCES[module].decode()):
        imported = re.findall(r"[\w.]+", listed)
        if origin:
            origin = resolve_name(origin, module.rpartition(".")[0])
            names += [f"{origin}.{name}" for name in imported or ["*"]]
        else:  # this binds the top package, through which any module can be reached
            names += [name.partition(".")[0] for name in imported]
    found = set()
    for name in [module, *names]:
        if name.partition(".")[0] == "cohort":
            parts = name.split(".")
            leading = [".".join(parts[: n + 1]) for n in range(len(parts))]
            found |= {*leading, *(f"{package}.__init__" for package in leading)}
            found |= {other for other in _IMPORTED_SOURCES if other.startswith(f"{name}.")}
    return found & _IMPORTED_SOURCES.keys()


@cache
def _needed_by(module: str) -> list[str]:
    """Return a module and all that it imports, directly or through others."""
    needed, waiting = set(), {module}
    while waiting:
        needed |= waiting
        waiting = {other for name in waiting for other in _imported_by(name)} - needed
    return sorted(needed)


def _source_digest(module: str, sources: dict[str, bytes]) -> str:
    hashed = hashlib.sha256()
    for name in _needed_by(module):
        hashed.update(name.encode() + hashlib.sha256(sources.get(name, b"")).digest())
    return hashed.hexdigest()[:16]


@cache
def _subfolder(module: str) -> Path:
    processor = cpu_target.target_context.codegen().magic_tuple()
    platform = (processor, sys.implementation.cache_tag, numba.__version__, np.__version__)
    name = module.removeprefix("cohort.kernels.")
    return Path(f"{_PREFIX}{name}-{_source_digest(module, _IMPORTED_SOURCES)}", _digest(platform))


def _folders(module: str) -> Iterator[Path]:
    """Yield the places for the cache. All are read, and the first that allows it is written."""
    if chosen := vars(numba.config)["CACHE_DIR"]:
        yield chosen / _subfolder(module)
    yield _IN_PACKAGE / _subfolder(module)
    yield user_cache_dir("numba", appauthor=False) / _subfolder(module)
    if sys.platform != "win32":
        with suppress(OSError):
            temporary = Path(tempfile.gettempdir(), f"cohort-{os.getuid()}")
            if _make_private_folder(temporary):
                yield temporary / _subfolder(module)


def _make_private_folder(path: Path) -> bool:
    """Return whether only this user can write there: a cache holds code that will be run."""
    path.mkdir(mode=0o700, exist_ok=True)
    status = path.lstat()
    return status.st_uid == os.getuid() and not status.st_mode & 0o022


class KernelCache(NullCache):
    """The cache of one function, which takes the place of numba's."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._module, self._name = function.__module__, function.__qualname__

    def _stem(self, signature: Any) -> str:
        # A file for each signature: processes that share one can overwrite each other's code.
        return f"{self._name}-{_digest(signature)}"

    def _file(self, folder: Path, signature: Any) -> IndexDataCacheFile:
        return IndexDataCacheFile(str(folder), self._stem(signature), folder.parent.name)

    def n_bytes(self, signature: Any) -> int:
        """Return the size of what is stored for these argument types, or 0 if nothing is."""
        for folder in _folders(self._module):
            with suppress(OSError):
                return (folder / f"{self._stem(signature)}.1.nbc").stat().st_size
        return 0

    def is_writable(self) -> bool:
        """Return whether any of the folders can be written."""
        for folder in _folders(self._module):
            with suppress(OSError):
                nearest = next(
                    path for path in (folder, *folder.absolute().parents) if path.exists()
                )
                if os.access(nearest, os.W_OK):
                    return True
        return False

    def load_overload(self, sig: Any, target_context: Any) -> CompileResult | None:
        """Return the compiled function for these argument types, if any folder has it."""
        target_context.refresh()
        for folder in _folders(self._module):
            with suppress(OSError):
                if stored := self._file(folder, sig).load(sig):
                    return CompileResult._rebuild(target_context, *stored)
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        """Store the compiled function. Where nothing can be written, it is only kept in memory."""
        # Such code holds addresses of this process, or may mix old and newly edited files.
        now, imported = (
            _source_digest(self._module, s) for s in (_read_sources(), _IMPORTED_SOURCES)
        )
        if cres.library.has_dynamic_globals or now != imported:
            return
        for folder in _folders(self._module):
            with suppress(OSError):
                if folder.is_relative_to(_IN_PACKAGE) and not folder.parent.exists():
                    _remove_outdated()
                folder.mkdir(parents=True, exist_ok=True)
                self._file(folder, sig).save(sig, cres._replace(type_annotation="")._reduce())
                return


def _remove_outdated() -> None:
    """Clear the package's folder only: other installs may share the others."""
    current = {_subfolder(module).parent.name for module in _IMPORTED_SOURCES}
    for folder in _IN_PACKAGE.glob(f"{_PREFIX}*"):
        if folder.name not in current:
            shutil.rmtree(folder, ignore_errors=True)
