"""Telling when a kernel's source, or that of a helper in another file, has changed."""

import hashlib
import re
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).parent.parent
_IMPORT = re.compile(r"^from qubolab\.([\w.]+) import (\([^)]*|.*)", re.MULTILINE)


def source_stamp(path: Path, package: Path = _PACKAGE) -> str:
    """A digest of a file and of all the compiled code that it imports, however indirectly."""
    seen = {path}
    waiting = [path]
    while waiting:
        for module, names in _IMPORT.findall(_source(waiting.pop())):
            base = package.joinpath(*module.split("."))
            submodules = {base / f"{name}.py" for name in re.findall(r"\w+", names)}
            for imported in {base.with_suffix(".py"), *submodules} - seen:
                if re.search(r"@(kernel|inlined|intrinsic)|njit", _source(imported)):
                    seen.add(imported)
                    waiting.append(imported)
    return hashlib.sha256("".join(map(_source, sorted(seen))).encode()).hexdigest()[:16]


@cache
def _source(path: Path) -> str:
    return path.read_text(encoding="utf-8") if path.is_file() else ""
