"""Reading problems from files."""

import inspect
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

from qubolab._files import StrPath
from qubolab.formats.detect import candidates
from qubolab.formats.format import Format
from qubolab.formats.source import Source
from qubolab.model.options import unknown

_FORMATS = ("biqmac", "rudy", "orlib", "bqpjson")
_ALIASES = {"gset": "rudy"}


def format_names() -> list[str]:
    return list(_FORMATS)


def _find(name: str) -> Format:
    name = _ALIASES.get(name, name)
    if name not in _FORMATS:
        raise ValueError(unknown("format", name, [*_FORMATS, *_ALIASES]))
    return import_module(f"qubolab.formats.{name}").FORMAT


def read(
    path: StrPath, format: str | None = None, *, encoding: str | None = None, **options: Any
) -> Any:
    """The problem in a file, which may be gzipped.

    Without `format` it is detected; a file that could mean several things is refused with a list
    of them. `options` are the format's own, such as `problem=3` for an OR-Library file.
    """
    source = Source(Path(path).expanduser(), encoding)
    readings = [_find(name) for name in ([format] if format else candidates(source))]
    if len(readings) > 1:
        listed = "; ".join(f"format={one.name!r} for {one.reading}" for one in readings)
        raise source.error(f"it can be read in more than one way. Pass {listed}")
    chosen = readings[0]
    valid = list(inspect.signature(chosen.read).parameters)[1:]
    for name in options:
        if name not in valid:
            raise TypeError(unknown(f"option of the {chosen.name} format", name, valid))
    problem = chosen.read(source, **options)
    account = "; ".join(
        [f"{source.path.name}, read as {chosen.name}: {chosen.reading}", *source.notes]
    )
    return replace(problem, name=source.name, source=account)
