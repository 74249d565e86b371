"""Machine code on disk, under a digest of a kernel's source and of all that it imports.

numba's own cache watches one source file, so it keeps stale copies of imported helpers; and its
shared index can pair a signature with the wrong code when two processes compile at once. This one
is built on classes that numba keeps private, so `jit.py` falls back on numba's if they change.
"""

import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile

from qubolab.kernels.stamps import source_stamp

# What is overridden or called here, with its parameters.
_RELIED_ON = {
    "load": ["self", "key"],
    "save": ["self", "key", "data"],
    "_load_data": ["self", "name"],
    "_save_data": ["self", "name", "data"],
}
for _name, _parameters in _RELIED_ON.items():
    if list(inspect.signature(getattr(IndexDataCacheFile, _name)).parameters) != _parameters:
        raise ImportError(f"numba's IndexDataCacheFile.{_name} has changed")


def attach(dispatcher: Any, function: Callable[..., Any]) -> None:
    """Raises AttributeError or TypeError if numba's classes are no longer as expected."""
    cache = FunctionCache(function)
    if not hasattr(dispatcher, "_cache") or not hasattr(cache, "_cache_file"):
        raise AttributeError("numba keeps its cache elsewhere")
    stamp = source_stamp(Path(function.__code__.co_filename))
    cache._cache_file = _CacheFiles(cache._cache_path, cache._impl.filename_base, stamp)
    dispatcher._cache = cache


class _CacheFiles(IndexDataCacheFile):
    def __init__(self, folder: str, base: str, stamp: str) -> None:
        super().__init__(folder, base, stamp)
        self._folder = Path(folder)
        function = base.partition("-")[0]
        python = base.rpartition(".")[2]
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
        for path in self._folder.glob(f"{self._family}*.nbc"):
            if not path.name.startswith(self._prefix):
                path.unlink(missing_ok=True)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]
