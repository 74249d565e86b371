"""Public names that load on first use, so that nobody waits for libraries they do not need."""

import sys
from importlib import import_module
from typing import Any


def load_name(module: str, name: str, homes: dict[str, str]) -> Any:
    """For a module's `__getattr__`. `homes` gives the submodule that defines each name."""
    if name not in homes:
        raise AttributeError(f"module {module!r} has no attribute {name!r}")
    value = getattr(import_module(f"qubolab.{homes[name]}"), name)
    setattr(sys.modules[module], name, value)
    return value
