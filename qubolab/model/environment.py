"""The software and hardware that a result came from."""

import os
import platform
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

from qubolab._version import __version__


@cache
def versions() -> dict[str, str]:
    found = {"qubolab": __version__, "python": platform.python_version()}
    return found | {
        name: metadata.version(name) for name in ("numpy", "numba", "scipy", "dimod", "plotly")
    }


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@cache
def machine() -> dict[str, Any]:
    details, processor = Path("/proc/cpuinfo"), platform.machine()
    for line in details.read_text().splitlines() if details.is_file() else []:
        if line.startswith("model name"):
            processor = line.partition(":")[2].strip()
            break
    return {"system": platform.system(), "processor": processor, "cores": available_cores()}
