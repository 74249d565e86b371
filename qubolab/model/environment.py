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


def available_memory() -> int:
    """Bytes that can still be used, within the limits of a container or of `ulimit -v`."""
    import psutil

    free, process = psutil.virtual_memory().available, psutil.Process()
    for file in ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes"):
        if Path(file).is_file() and (limit := Path(file).read_text().strip()).isdigit():
            free = min(free, int(limit) - process.memory_info().rss)
    if hasattr(process, "rlimit") and (cap := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        free = min(free, cap - process.memory_info().vms)
    return max(free, 0)


def require_memory(needed: float, what: str) -> None:
    """Refuse before allocating, since the system would rather kill the process than say no."""
    if needed > 2**28 and needed > (free := available_memory()):
        raise MemoryError(
            f"{what} needs about {needed / 1e9:.3g} GB, and {free / 1e9:.3g} GB are free"
        )


@cache
def machine() -> dict[str, Any]:
    details, processor = Path("/proc/cpuinfo"), platform.machine()
    for line in details.read_text().splitlines() if details.is_file() else []:
        if line.startswith("model name"):
            processor = line.partition(":")[2].strip()
            break
    return {"system": platform.system(), "processor": processor, "cores": available_cores()}
