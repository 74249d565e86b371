"""The decorators that every kernel uses."""

import hashlib
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parent.parent
_IMPORT = re.compile(r"^from qubolab\.([\w.]+) import (\([^)]*|.*)", re.MULTILINE)


def kernel(function: Function, counts_references: bool = True) -> Function:
    """Compile a serial, GIL-free function and keep the machine code on disk."""
    dispatcher = numba.njit(nogil=True, error_model="numpy", _nrt=counts_references)(function)
    if not numba.config.DISABLE_JIT:
        dispatcher._cache = _Cache(function)
    return cast(Function, dispatcher)


def kernel_without_allocation(function: Function) -> Function:
    """For hot loops that pass many arrays around: numba then skips its atomic reference counts."""
    return kernel(function, counts_references=False)


def inlined(function: Function) -> Function:
    """A helper that is compiled into each kernel that calls it."""
    return cast(Function, numba.njit(error_model="numpy", inline="always")(function))


class _Cache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = source_stamp(Path(function.__code__.co_filename))
        self._cache_file = _CacheFiles(self._cache_path, self._impl.filename_base, stamp)


class _CacheFiles(IndexDataCacheFile):
    """Files named by a digest of their sources and signature.

    numba's own cache watches one source file, so it keeps stale copies of imported helpers; and
    its shared index can pair a signature with the wrong code when two processes compile at once.
    """

    def __init__(self, folder: str, base: str, stamp: str) -> None:
        super().__init__(folder, base, stamp)
        function, python = base.partition("-")[0], base.rpartition(".")[2]
        self._family = f"{function}-{python}-"
        self._prefix = self._family + _digest(stamp + numba.__version__)

    def _name(self, key: Any) -> str:
        return f"{self._prefix}-{_digest(repr(key[:2]))}.nbc"

    def load(self, key: Any) -> Any:
        try:
            return self._load_data(self._name(key))
        except OSError:
            return None

    def save(self, key: Any, data: Any) -> None:
        self._save_data(self._name(key), data)
        for path in Path(self._cache_path).glob(f"{self._family}*.nbc"):
            if not path.name.startswith(self._prefix):
                path.unlink(missing_ok=True)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


def source_stamp(path: Path, package: Path = _PACKAGE) -> str:
    """A digest of a file and of all the compiled code that it imports, however indirectly."""
    seen, waiting = {path}, [path]
    while waiting:
        for module, names in _IMPORT.findall(_source(waiting.pop())):
            base = package.joinpath(*module.split("."))
            submodules = {base / f"{name}.py" for name in re.findall(r"\w+", names)}
            for imported in {base.with_suffix(".py"), *submodules} - seen:
                if re.search(r"@(kernel|inlined|intrinsic)|njit", _source(imported)):
                    seen.add(imported)
                    waiting.append(imported)
    return _digest("".join(map(_source, sorted(seen))))


@cache
def _source(path: Path) -> str:
    return path.read_text(encoding="utf-8") if path.is_file() else ""
