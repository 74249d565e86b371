"""The decorators that every kernel uses."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Every kernel that has been defined, so that `qubolab compile` can be checked against their use.
KERNELS: list[Any] = []


def kernel(function: Function, counts_references: bool = True) -> Function:
    """Compile a serial, GIL-free function and keep the machine code on disk."""
    options = {"nogil": True, "error_model": "numpy", "_nrt": counts_references}
    dispatcher = numba.njit(**options)(function)
    if not numba.config.DISABLE_JIT:
        try:
            from qubolab.kernels.cache import attach

            attach(dispatcher, function)
        except (ImportError, AttributeError, TypeError):
            dispatcher = numba.njit(cache=True, **options)(function)
        KERNELS.append(dispatcher)
    return cast(Function, dispatcher)


def kernel_without_allocation(function: Function) -> Function:
    """For hot loops that pass many arrays around: numba then skips its atomic reference counts."""
    return kernel(function, counts_references=False)


def inlined(function: Function) -> Function:
    """A helper that is compiled into each kernel that calls it."""
    return cast(Function, numba.njit(error_model="numpy", inline="always")(function))
