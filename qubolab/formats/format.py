"""What a format's module publishes."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Format:
    """`read` takes a Source and keyword options. `reading` says how the numbers are understood."""

    name: str
    reading: str
    read: Callable[..., Any]
