"""The decorators that every kernel uses."""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parent.parent
_IMPORT = re.compile(r"^from qubolab\.([\w.]+) import (\w*)", re.MULTILINE)


def kernel(function: Function) -> Function:
    """Compile a serial, GIL-free function and keep the machine code on disk."""
    dispatcher = numba.njit(nogil=True, error_model="numpy")(function)
    if not numba.config.DISABLE_JIT:
        dispatcher._cache = _ImportAwareCache(function)
    return cast(Function, dispatcher)


def inlined(function: Function) -> Function:
    """A helper that is compiled into each kernel that calls it."""
    return cast(Function, numba.njit(error_model="numpy", inline="always")(function))


class _ImportAwareCache(FunctionCache):
    """numba's own cache watches one file, so it keeps stale copies of imported helpers."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file._source_stamp = source_stamp(Path(function.__code__.co_filename))


def source_stamp(path: Path, package: Path = _PACKAGE) -> str:
    """A digest of a file and of all the compiled code that it imports, however indirectly."""
    seen, waiting = {path}, [path]
    while waiting:
        for module, name in _IMPORT.findall(_source(waiting.pop())):
            base = package.joinpath(*module.split("."))
            for imported in {base.with_suffix(".py"), base / f"{name}.py"} - seen:
                if re.search(r"@(kernel|inlined|intrinsic)|njit", _source(imported)):
                    seen.add(imported)
                    waiting.append(imported)
    return hashlib.sha256("".join(map(_source, sorted(seen))).encode()).hexdigest()


@cache
def _source(path: Path) -> str:
    return path.read_text(encoding="utf-8") if path.is_file() else ""
